/* The log barrier under each of its type names, and with MAX_THREADS as a variable.
 * expect: cured
 * says: replaced mylib_init_barrier, mylib_logbarrier
 * variant 1: mylog_logbarrier_t
 * variant 2: mylob_logbarrier_t
 * variant 3: mylib_logbarrier_t
 * variant 4: a variable, and nodes from malloc */
#include <stdlib.h>
#include "tree.h"

#if VARIANT == 1
#define TREE mylog_logbarrier_t
#elif VARIANT == 3
#define TREE mylib_logbarrier_t
#else
#define TREE mylob_logbarrier_t
#endif

#if VARIANT == 4
int MAX_THREADS = 8;
typedef struct barrier_node *TREE;
#define INIT mylib_init_barrier(tree = (TREE)malloc(MAX_THREADS * sizeof *tree))
#else
#define MAX_THREADS 8
typedef struct barrier_node TREE[MAX_THREADS];
#define INIT mylib_init_barrier(tree)
#endif
#include "tree.c"

TREE tree;
#define WAIT mylib_logbarrier(tree, threads, id)
#include "barrier_main.c"
