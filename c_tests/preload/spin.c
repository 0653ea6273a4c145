#include "pthreads.h"

static pthread_spinlock_t lock;
static long counter;

static void count(int id, void *unused) {
    (void)id, (void)unused;
    for (int round = 0; round < 5000; round++) {
        OK(pthread_spin_lock(&lock));
        long seen = counter;
        if (round % 1000 == 0)
            sleep_us(200);
        counter = seen + 1;
        OK(pthread_spin_unlock(&lock));
    }
}

TEST(spin_excludes) {
    OK(pthread_spin_init(&lock, PTHREAD_PROCESS_PRIVATE));
    run_threads(4, count, NULL);
    CHECK_EQ(counter, 4 * 5000);
    OK(pthread_spin_destroy(&lock));
}

TEST(spin_try_fails_only_while_held) {
    OK(pthread_spin_init(&lock, PTHREAD_PROCESS_PRIVATE));
    OK(pthread_spin_trylock(&lock));
    CHECK_EQ(pthread_spin_trylock(&lock), EBUSY);
    OK(pthread_spin_unlock(&lock));
    OK(pthread_spin_trylock(&lock));
}
