/* The log barrier's root does the program's work.
 * expect: kept
 * says: mylib_logbarrier does work of its own: it uses swaps
 * force: cured */
int swaps;
#define WORK swaps++
#define MAX_THREADS 8
#define TREE struct barrier_node *
#include "tree.c"

struct barrier_node tree[MAX_THREADS];
#define INIT mylib_init_barrier(tree)
#define WAIT mylib_logbarrier(tree, threads, id)
#define FINISH return swaps != (argc > 1 ? 0 : ROUNDS)
#include "barrier_main.c"
