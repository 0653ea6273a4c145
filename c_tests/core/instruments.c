/* Ways to watch and disturb the library from outside. */
#include "core.h"

#include <dlfcn.h>
#include <limits.h>
#include <malloc.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

/* ---- Guarded memory ---- */

static size_t whole_pages(size_t bytes) {
    size_t page = (size_t)getpagesize();
    return (bytes + page - 1) / page * page;
}

static char *first_page(void *memory, size_t bytes) {
    return (char *)memory + bytes - whole_pages(bytes);
}

void *map(size_t bytes) {
    size_t usable = whole_pages(bytes);
    char *pages = mmap(NULL, usable + whole_pages(1), PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(pages != MAP_FAILED);
    set_writable(pages, usable, true);
    return pages + usable - bytes;
}

void unmap(void *memory, size_t bytes) {
    CHECK_EQ(munmap(first_page(memory, bytes), whole_pages(bytes) + whole_pages(1)), 0);
}

void set_writable(void *memory, size_t bytes, bool writable) {
    int protection = PROT_READ | (writable ? PROT_WRITE : 0);
    CHECK_EQ(mprotect(first_page(memory, bytes), whole_pages(bytes), protection), 0);
}

/* ---- The allocator, which these definitions replace for libc and the library alike ---- */

_Thread_local bool counting_calls;
_Thread_local int allocations, clock_readings;

/* Only glibc has other names for its allocator. */
#ifdef __GLIBC__
void *__libc_malloc(size_t), *__libc_calloc(size_t, size_t), *__libc_realloc(void *, size_t),
    *__libc_memalign(size_t, size_t);

static void *counted(void *block) {
    allocations += counting_calls;
    return block;
}

void *malloc(size_t size) { return counted(__libc_malloc(size)); }
void *calloc(size_t count, size_t size) { return counted(__libc_calloc(count, size)); }
void *realloc(void *block, size_t size) { return counted(__libc_realloc(block, size)); }
void *memalign(size_t align, size_t size) { return counted(__libc_memalign(align, size)); }
void *aligned_alloc(size_t align, size_t size) { return memalign(align, size); }
int posix_memalign(void **block, size_t align, size_t size) {
    return (*block = memalign(align, size)) ? 0 : ENOMEM;
}
#endif

TEST(allocations_inside_a_shared_library_are_counted) {
    skip_without_glibc("no test counts allocations");
    char *(*volatile copy)(const char *) = strdup;
    counting_calls = true;
    free(copy("text"));
    CHECK_EQ(allocations, 1);
}

/* ---- The clock, likewise ---- */

static int (*libc_clock_gettime)(clockid_t, struct timespec *);

__attribute__((constructor)) static void find_clock(void) {
    bool is_widened = sizeof(time_t) > sizeof(long);
    libc_clock_gettime = dlsym(RTLD_NEXT, is_widened ? "__clock_gettime64" : "clock_gettime");
}

int clock_gettime(clockid_t clock, struct timespec *time) {
    clock_readings += counting_calls;
    return libc_clock_gettime ? libc_clock_gettime(clock, time)
                              : (int)syscall(SYS_clock_gettime, clock, time);
}

/* ---- Signals; none of the handlers asks for SA_RESTART ---- */

enum { HOLD_UP_US = 5000 };

static void do_nothing(int signal) { (void)signal; }

void interrupt(const test_thread_t *thread) {
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = do_nothing}, NULL);
    pthread_kill(pthread_of(thread), SIGUSR1);
}

static atomic_int times_held_up;

static void dawdle(int signal) {
    (void)signal;
    times_held_up++;
    sleep_us(HOLD_UP_US);
}

void hold_up(const test_thread_t *thread) {
    int before = times_held_up;
    sigaction(SIGUSR2, &(struct sigaction){.sa_handler = dawdle}, NULL);
    pthread_kill(pthread_of(thread), SIGUSR2);
    WAIT_UNTIL(times_held_up > before);
}

static atomic_bool is_suspended;

static void stay(int signal) {
    (void)signal;
    is_suspended = true;
    WAIT_UNTIL(!is_suspended);
}

void suspend(const test_thread_t *thread) {
    sigaction(SIGUSR2, &(struct sigaction){.sa_handler = stay}, NULL);
    pthread_kill(pthread_of(thread), SIGUSR2);
    WAIT_UNTIL(is_suspended);
}

void resume(void) { is_suspended = false; }

/* ---- CPUs ---- */

/* In the environment after `start_again`. */
#define STARTED_AGAIN "CORE_STARTED_AGAIN"

static cpu_set_t usable;

/* A test that starts the program again may have pinned it, but not the runner. */
__attribute__((constructor)) static void find_cpus(void) {
    pid_t source = getenv(STARTED_AGAIN) ? getppid() : 0;
    CHECK_EQ(sched_getaffinity(source, sizeof usable, &usable), 0);
}

int cpu_count(void) { return CPU_COUNT(&usable); }

void pin(int index) {
    skip_if_cores_are_pretended("a thread cannot be pinned to a pretended CPU");
    cpu_set_t one;
    CPU_ZERO(&one);
    for (int cpu = 0; cpu < CPU_SETSIZE; cpu++)
        if (CPU_ISSET(cpu, &usable) && index-- == 0)
            CPU_SET(cpu, &one);
    CHECK_EQ(sched_setaffinity(0, sizeof one, &one), 0);
}

/* ---- The program ---- */

void start_again(const char *test) {
    if (getenv(STARTED_AGAIN))
        return;
    setenv(STARTED_AGAIN, "1", 1);
    CHECK(freopen("/dev/null", "w", stdout));
    become(own_path(), test);
}

const char *own_path(void) {
    static char path[PATH_MAX];
    CHECK(readlink("/proc/self/exe", path, sizeof path - 1) > 0);
    return path;
}

const char *beside_program(const char *name) {
    static char path[PATH_MAX + NAME_MAX];
    strcpy(strrchr(strcpy(path, own_path()), '/') + 1, name);
    return path;
}
