/* Clocks, cores, memory and fatal errors. */
#include "bench.h"

#include <errno.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { NS_PER_SECOND = 1000000000 };

void die(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    fputs("workloads: ", stderr);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    va_end(arguments);
    exit(2);
}

void *resize(void *array, size_t count, size_t size) {
    array = reallocarray(array, count, size);
    if (!array)
        die("out of memory");
    return array;
}

static uint64_t read_clock(clockid_t clock) {
    struct timespec time;
    clock_gettime(clock, &time);
    return (uint64_t)time.tv_sec * NS_PER_SECOND + (uint64_t)time.tv_nsec;
}

uint64_t now_ns(void) { return read_clock(CLOCK_MONOTONIC); }

uint64_t thread_cpu_ns(void) { return read_clock(CLOCK_THREAD_CPUTIME_ID); }

uint64_t process_cpu_ns(void) { return read_clock(CLOCK_PROCESS_CPUTIME_ID); }

void sleep_ns(uint64_t ns) {
    struct timespec left = {(time_t)(ns / NS_PER_SECOND), (long)(ns % NS_PER_SECOND)};
    while (nanosleep(&left, &left) != 0 && errno == EINTR)
        continue;
}

cpu_set_t affinity(void) {
    cpu_set_t set;
    if (sched_getaffinity(0, sizeof set, &set) != 0)
        die("cannot read the affinity mask: %s", strerror(errno));
    return set;
}

int usable_cores(void) {
    cpu_set_t usable = affinity();
    return CPU_COUNT(&usable);
}

void move_to_core(int nth, bool stay) {
    cpu_set_t usable = affinity(), one;
    int core = 0;
    for (nth %= CPU_COUNT(&usable); !CPU_ISSET(core, &usable) || nth-- > 0;)
        core++;
    CPU_ZERO(&one);
    CPU_SET(core, &one);
    /* Where this is denied the scheduler places the thread, which only takes longer. */
    if (sched_setaffinity(0, sizeof one, &one) == 0 && !stay)
        sched_setaffinity(0, sizeof usable, &usable);
}
