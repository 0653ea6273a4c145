/* Timed waits end when they are due by the program's own clocks, which may be faked. */
#include "harness.h"

#include <errno.h>

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t cond;
static bool is_ready;

static void make_ready(void *unused) {
    (void)unused;
    pthread_mutex_lock(&mutex);
    sleep_us(5000);
    is_ready = true;
    pthread_cond_signal(&cond);
    pthread_mutex_unlock(&mutex);
}

int main(void) {
    pthread_cond_init(&cond, NULL);
    pthread_mutex_lock(&mutex);
    const struct timespec soon = deadline_in_us(CLOCK_REALTIME, 5000);
    const struct timespec distant = deadline_in_us(CLOCK_REALTIME, 1000000000);
    while (pthread_cond_timedwait(&cond, &mutex, &soon) != ETIMEDOUT)
        continue;
    test_thread_t *peer = spawn(make_ready, NULL);
    /* A wait that took this for a time in the past would end before the peer has the mutex. */
    while (!is_ready)
        CHECK_EQ(pthread_cond_timedwait(&cond, &mutex, &distant), 0);
    pthread_mutex_unlock(&mutex);
    join(peer);
    return pthread_cond_destroy(&cond);
}
