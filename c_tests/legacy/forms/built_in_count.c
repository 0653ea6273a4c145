/* The log barrier goes by MAX_THREADS, whatever it is given. With 6 of them, only 4 threads can meet.
 * expect: cured
 * variant 1: it is given a variable that holds MAX_THREADS
 * variant 2: MAX_THREADS is a variable too
 * variant 3: it is given some other number, and the program has the 4 threads that then work */
#if VARIANT == 2
int MAX_THREADS = 6;
#else
#define MAX_THREADS 6
#endif
#define TREE struct barrier_node *
#define CLIMBS(step) (2 * step <= MAX_THREADS)
#include "tree.c"

struct barrier_node tree[6];
#define INIT mylib_init_barrier(tree), threads = VARIANT == 3 ? 4 : threads
#define WAIT mylib_logbarrier(tree, VARIANT == 3 ? 99 : threads, id)
#include "barrier_main.c"
