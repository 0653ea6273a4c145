/* No thread may leave a round before all have entered it. There are 4 threads; with an argument, 6.
 * The includer defines INIT and WAIT, which may use `threads` and `id`, or gets a linear barrier. */
#include <pthread.h>
#include <stdlib.h>

#ifndef WAIT
mylib_barrier_t the_barrier;
#define WAIT mylib_barrier(&the_barrier, threads)
#endif
#ifndef INIT
#define INIT mylib_init_barrier(&the_barrier)
#endif
#ifndef FINISH
#define FINISH
#endif
#ifndef HAS_THREADS
int threads;
#endif

enum { ROUNDS = 10 };
static int entered;

static void *run_rounds(void *argument) {
    int id = (int)(long)argument;
    for (int round = 1; round <= ROUNDS; round++) {
        __atomic_add_fetch(&entered, 1, __ATOMIC_RELAXED);
        WAIT;
        if (__atomic_load_n(&entered, __ATOMIC_RELAXED) < round * threads)
            exit(1 + id);
    }
    return 0;
}

int main(int argc, char **argv) {
    pthread_t handles[6];
    (void)argv;
    threads = argc > 1 ? 6 : 4;
    INIT;
    for (long id = 0; id < threads; id++)
        pthread_create(&handles[id], 0, run_rounds, (void *)id);
    for (int id = 0; id < threads; id++)
        pthread_join(handles[id], 0);
    FINISH;
    return 0;
}
