/* Each node of a log barrier holds data of the program's, where the library's tree would lie.
 * expect: cured */
#define OWN_FIELDS long tally;
#include "tree.h"

#define MAX_THREADS 8
typedef struct barrier_node TREE[MAX_THREADS];
#include "tree.c"

TREE tree;
#define INIT mylib_init_barrier(tree)
#define WAIT tree[id].tally++, mylib_logbarrier(tree, threads, id)
#define FINISH for (int id = 0; id < threads; id++) if (tree[id].tally != ROUNDS) return 1
#include "barrier_main.c"
