#include "pthreads.h"

#include <limits.h>

enum { EPISODES = 200 };

static pthread_barrier_t barrier;
static atomic_int arrivals, serials;

static bool is_serial(pthread_barrier_t *at) {
    int result = pthread_barrier_wait(at);
    CHECK(result == 0 || result == PTHREAD_BARRIER_SERIAL_THREAD);
    return result != 0;
}

static void meet(int id, void *threads) {
    (void)id;
    for (int episode = 1; episode <= EPISODES; episode++) {
        arrivals++;
        serials += is_serial(&barrier);
        CHECK(arrivals >= episode * (long)threads);
    }
}

TEST_EACH(barrier_holds_everyone_and_picks_one, 1, 2, 7) {
    init_barrier(&barrier, (unsigned)n, PRIVATE);
    run_threads(n, meet, (void *)(long)n);
    CHECK_EQ(serials, EPISODES);
    OK(pthread_barrier_destroy(&barrier));
}

static void meet_once(int id, void *unused) {
    (void)id, (void)unused;
    serials += is_serial(&barrier);
}

TEST(barrier_bears_more_threads_than_its_count) {
    OK(pthread_barrier_init(&barrier, NULL, 3));
    run_threads(30, meet_once, NULL);
    CHECK_EQ(serials, 10);
}

TEST(barrier_judges_its_count) {
    CHECK_EQ(pthread_barrier_init(&barrier, NULL, 0), EINVAL);
    CHECK_EQ(pthread_barrier_init(&barrier, NULL, UINT_MAX), EINVAL);
    OK(pthread_barrier_init(&barrier, NULL, INT_MAX - 1));
    OK(pthread_barrier_destroy(&barrier));
}

static void meet_and_free(int id, void *arg) {
    pthread_barrier_t **barriers = arg;
    for (int i = 0; i < EPISODES; i++) {
        is_serial(barriers[i]);
        if (id == i % 4) {
            OK(pthread_barrier_destroy(barriers[i]));
            drop_page(barriers[i]);
        }
    }
}

/* glibc bug 13065. */
TEST(barrier_may_be_freed_while_others_are_leaving) {
    pthread_barrier_t *barriers[EPISODES];
    for (int i = 0; i < EPISODES; i++)
        init_barrier(barriers[i] = new_page(), 4, PRIVATE);
    run_threads(4, meet_and_free, barriers);
}
