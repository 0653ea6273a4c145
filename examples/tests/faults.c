/* Preloaded into external_sort, this stands in for a system in trouble, and measures memory.
 *
 *   NO_TMPFILE=1      the file system has no O_TMPFILE
 *   FAULT_AT=N        the Nth write to a file fails with ENOSPC...
 *   FAULT_SIGNAL=N    ...or raises this signal instead
 *   REPORT_MEMORY=1   prints `peak_kib N` on exit: the most anonymous memory seen at a write */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define NEXT(function) ((__typeof__(function) *)dlsym(RTLD_NEXT, #function))

/* Reading /proc is slow, and memory changes only from one pass to the next. */
enum { WRITES_PER_LOOK = 128 };

static atomic_long writes, peak_kib;

static long setting(const char *name) { return getenv(name) ? atol(getenv(name)) : 0; }

/* A test run in the background inherits an ignored SIGINT. */
__attribute__((constructor)) static void allow_interrupts(void) { signal(SIGINT, SIG_DFL); }

static void look_at_memory(void) {
    FILE *file = fopen("/proc/self/smaps_rollup", "r");
    char line[128];
    long kib;
    while (file && fgets(line, sizeof line, file))
        if (sscanf(line, "Anonymous: %ld", &kib) == 1 && kib > peak_kib)
            peak_kib = kib;
    if (file)
        fclose(file);
}

__attribute__((destructor)) static void report_memory(void) {
    if (setting("REPORT_MEMORY"))
        printf("peak_kib %ld\n", (long)peak_kib);
}

static bool write_fails(void) {
    long nth = ++writes;
    if (setting("REPORT_MEMORY") && nth % WRITES_PER_LOOK == 1)
        look_at_memory();
    if (nth != setting("FAULT_AT"))
        return false;
    if (setting("FAULT_SIGNAL"))
        return raise((int)setting("FAULT_SIGNAL")) != 0;
    errno = ENOSPC;
    return true;
}

ssize_t write(int fd, const void *data, size_t bytes) {
    return write_fails() ? -1 : NEXT(write)(fd, data, bytes);
}

ssize_t pwrite(int fd, const void *data, size_t bytes, off_t offset) {
    return write_fails() ? -1 : NEXT(pwrite)(fd, data, bytes, offset);
}

int open(const char *path, int flags, ...) {
    bool nameless = (flags & O_TMPFILE) == O_TMPFILE;
    va_list arguments;
    va_start(arguments, flags);
    mode_t mode = nameless || flags & O_CREAT ? va_arg(arguments, mode_t) : 0;
    va_end(arguments);
    if (nameless && setting("NO_TMPFILE")) {
        errno = EOPNOTSUPP;
        return -1;
    }
    return NEXT(open)(path, flags, mode);
}
