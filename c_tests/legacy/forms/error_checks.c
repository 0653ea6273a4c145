/* Error checks are not work: the library's functions cannot fail.
 * expect: cured
 * variant 1: perror and exit
 * variant 2: assert
 * variant 3: a helper that takes the status
 * variant 4: checks of the arguments
 * variant 5: logging that is compiled out
 * variant 6: a sanity check that dies */
#include <assert.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include "barrier.h"

static void die(const char *why) { fprintf(stderr, "%s\n", why); exit(EXIT_FAILURE); }
static void check(int status, const char *call) { if (status != 0) die(call); }
int i, status;

int mylib_init_barrier(mylib_barrier_t *b) {
    int status = pthread_mutex_init(&b->guard, NULL);
    if (status) return status;
    if ((status = pthread_cond_init(&b->released, NULL)) != 0) {
        fprintf(stderr, "%s\n", strerror(status));
        return -1;
    }
    b->count = b->round = 0;
    return 0;
}

void mylib_barrier(mylib_barrier_t *b, int num_threads) {
#if VARIANT == 1
    if (pthread_cond_signal(&b->released) != 0) { perror("signal"); exit(1); }
#elif VARIANT == 2
    int i = pthread_cond_signal(&b->released);
    assert(i == 0 && b->count < num_threads);
#elif VARIANT == 3
    check(pthread_cond_signal(&b->released), "signal");
#elif VARIANT == 4
    if (b == NULL || num_threads <= 0) { puts("bad barrier"); return; }
    if (num_threads == 1) return;
#elif VARIANT == 5
    if (0) printf("waiting\n");
#else
    if (b->count > num_threads) die("too many threads");
#endif
    MEET(b, ++b->count == num_threads, );
}

#define INIT if (mylib_init_barrier(&the_barrier)) return 1
#include "barrier_main.c"
