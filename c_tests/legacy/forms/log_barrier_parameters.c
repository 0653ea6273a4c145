/* The log barrier's integers have the library's types, but another meaning.
 * expect: kept
 * variant 1: says: `a` is not used as the thread count
 * variant 2: says: `thread_id` counts from 1 */
#define MAX_THREADS 8
#define TREE struct barrier_node *
#define mylib_logbarrier static inner
#include "tree.c"
#undef mylib_logbarrier

#if VARIANT == 1
void mylib_logbarrier(TREE nodes, int a, int b) { inner(&nodes[a % 1], b, a); }
#define WAIT mylib_logbarrier(tree, id, threads)
#else
void mylib_logbarrier(TREE nodes, int num_threads, int thread_id) {
    thread_id--;
    if (1 < num_threads) inner(nodes + 0, num_threads, thread_id);
}
#define WAIT mylib_logbarrier(tree, threads, id + 1)
#endif

struct barrier_node tree[MAX_THREADS];
#define INIT mylib_init_barrier(tree)
#include "barrier_main.c"
