/* Clocks, cores, memory and fatal errors. */
#include "bench.h"

#include <errno.h>
#include <sched.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <time.h>
#include <unistd.h>

enum { NS_PER_SECOND = 1000000000 };

void die(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    fputs("bench: ", stderr);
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

void sleep_ns(uint64_t ns) {
    struct timespec left = {(time_t)(ns / NS_PER_SECOND), (long)(ns % NS_PER_SECOND)};
    while (nanosleep(&left, &left) != 0 && errno == EINTR)
        continue;
}

static cpu_set_t affinity(void) {
    cpu_set_t set;
    if (sched_getaffinity(0, sizeof set, &set) != 0)
        die("cannot read the affinity mask: %s", strerror(errno));
    return set;
}

int usable_cores(void) {
    cpu_set_t usable = affinity();
    return CPU_COUNT(&usable);
}

/* Seconds for which the usable cores have been idle or with the hypervisor; 0 if unknown. */
static double unused_seconds(void) {
    cpu_set_t usable = affinity();
    FILE *stat = fopen("/proc/stat", "r");
    double ticks = 0, idle, io_wait, stolen;
    char line[256];
    int core;
    if (!stat)
        return 0;
    while (fgets(line, sizeof line, stat) && strncmp(line, "cpu", 3) == 0)
        if (line[3] != ' ' &&
            sscanf(line, "cpu%d %*f %*f %*f %lf %lf %*f %*f %lf", &core, &idle, &io_wait,
                   &stolen) == 4 &&
            CPU_ISSET(core, &usable))
            ticks += idle + io_wait + stolen;
    fclose(stat);
    return ticks / sysconf(_SC_CLK_TCK);
}

static double children_seconds(void) {
    struct rusage used;
    getrusage(RUSAGE_CHILDREN, &used);
    return used.ru_utime.tv_sec + used.ru_stime.tv_sec +
           (used.ru_utime.tv_usec + used.ru_stime.tv_usec) / 1e6;
}

double share_taken_by_others(void) {
    /* The kernel counts in hundredths of a second, so a shorter time says nothing. */
    const double least_seconds = 0.2;
    static double last_time, last_accounted;
    double time = (double)now_ns() / NS_PER_SECOND, unused = unused_seconds();
    double accounted = unused + children_seconds(), elapsed = time - last_time;
    double share = 1 - (accounted - last_accounted) / (elapsed * usable_cores());
    bool known = last_time && unused && elapsed >= least_seconds;
    last_time = time;
    last_accounted = accounted;
    return known ? share : 0;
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
