/* The program has structs and prototypes, but no code for them.
 * expect: cured
 * variant 1: says: took mylib_rwlock_
 * variant 2: says: mylib_barrier_init
 * variant 3: says: mylib_logbarrier
 * variant 4: only: c */
#if VARIANT == 1
#include "rwlock_main.c"
#elif VARIANT == 2
#include "barrier.h"
int mylib_barrier_init(mylib_barrier_t *, int);
int mylib_barrier(mylib_barrier_t *, unsigned), mylib_destroy_barrier(mylib_barrier_t *);
#define INIT if (mylib_barrier_init(&the_barrier, threads)) exit(1)
#define FINISH return mylib_destroy_barrier(&the_barrier)
#include "barrier_main.c"
#elif VARIANT == 3
#include "tree.h"
typedef struct barrier_node mylob_logbarrier_t[6];
void mylib_init_barrier(mylob_logbarrier_t), mylib_logbarrier(mylob_logbarrier_t, int, int);
mylob_logbarrier_t tree;
#define INIT mylib_init_barrier(tree)
#define WAIT mylib_logbarrier(tree, threads, id)
#include "barrier_main.c"
#else
#include "barrier.h"
void mylib_init_barrier(), mylib_barrier();
#include "barrier_main.c"
#endif
