/* Clocks, deadlines and sleeps. */
#include "harness.h"

#include <errno.h>

enum { NS_PER_US = 1000, NS_PER_S = 1000000000 };

static int64_t in_ns(struct timespec time) {
    return (int64_t)time.tv_sec * NS_PER_S + time.tv_nsec;
}

int64_t now_ns(clockid_t clock) {
    struct timespec now;
    CHECK_EQ(clock_gettime(clock, &now), 0);
    return in_ns(now);
}

struct timespec deadline_in_us(clockid_t clock, int64_t us) {
    int64_t ns = now_ns(clock) + us * NS_PER_US;
    return (struct timespec){.tv_sec = ns / NS_PER_S, .tv_nsec = ns % NS_PER_S};
}

bool has_passed(clockid_t clock, struct timespec deadline) {
    return now_ns(clock) >= in_ns(deadline);
}

void sleep_us(int64_t us) {
    struct timespec end = deadline_in_us(CLOCK_MONOTONIC, us);
    while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &end, NULL) == EINTR) {
    }
}
