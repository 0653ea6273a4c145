/* C11's mutexes and conditions, alone and mixed with those of pthreads. */
#include "pthreads.h"

#include <threads.h>

enum { ROUNDS = 200 };

static union {
    mtx_t c11;
    pthread_mutex_t posix;
} mutex;
static union {
    cnd_t c11;
    pthread_cond_t posix;
} cond;

/* Which calls are C11's. */
enum { LOCKS = 1, WAITS = 2, SIGNALS = 4 };
static int families, turn;

static void take_turns(int id, void *unused) {
    (void)unused;
    _Static_assert(thrd_success == 0, "OK serves both families");
    for (int round = 0; round < ROUNDS; round++) {
        OK(families & LOCKS ? mtx_lock(&mutex.c11) : pthread_mutex_lock(&mutex.posix));
        while (turn % 2 != id)
            OK(families & WAITS ? cnd_wait(&cond.c11, &mutex.c11)
                                : pthread_cond_wait(&cond.posix, &mutex.posix));
        turn++;
        OK(families & SIGNALS ? cnd_signal(&cond.c11) : pthread_cond_signal(&cond.posix));
        OK(families & LOCKS ? mtx_unlock(&mutex.c11) : pthread_mutex_unlock(&mutex.posix));
    }
}

TEST_EACH(c11_and_pthreads_calls_mix_on_one_object, 1, 2, 3, 4, 5, 6, 7) {
    families = n;
    OK(mtx_init(memset(&mutex, 0xa5, sizeof mutex), mtx_plain));
    OK(cnd_init(memset(&cond, 0xa5, sizeof cond)));
    run_threads(2, take_turns, NULL);
    CHECK_EQ(turn, 2 * ROUNDS);
    cnd_destroy(&cond.c11);
    mtx_destroy(&mutex.c11);
}

TEST_EACH(c11_results_are_c11s, mtx_plain, mtx_timed) {
    OK(mtx_init(&mutex.c11, n | mtx_recursive));
    OK(cnd_init(&cond.c11));
    CHECK_EQ(mtx_unlock(&mutex.c11), thrd_error);
    OK(mtx_lock(&mutex.c11));
    CHECK_EQ(cnd_timedwait(&cond.c11, &mutex.c11, IN_US(CLOCK_REALTIME, SOON)), thrd_timedout);
    CHECK_EQ(cnd_timedwait(&cond.c11, &mutex.c11, &BAD_TIME), thrd_error);
    OK(mtx_trylock(&mutex.c11));
    CHECK_EQ(ELSEWHERE(mtx_trylock, &mutex.c11), thrd_busy);
    OK(mtx_init(&mutex.c11, n));
    OK(mtx_lock(&mutex.c11));
    CHECK_EQ(mtx_timedlock(&mutex.c11, IN_US(CLOCK_REALTIME, SOON)), thrd_timedout);
}
