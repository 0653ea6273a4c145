/* How a test fails or is skipped. */
#include "harness.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

/* Neither function takes stdio's locks or runs exit handlers: other threads may be stuck in them. */

void fail_at(const char *file, int line, const char *format, ...) {
    char message[4096];
    va_list args;
    va_start(args, format);
    vsnprintf(message, sizeof message, format, args);
    va_end(args);
    dprintf(STDERR_FILENO, "%s:%d: %s\n", file, line, message);
    _exit(1);
}

void skip(const char *why) {
    dprintf(STDERR_FILENO, "cannot run here: %s\n", why);
    _exit(EXIT_SKIPPED);
}

void skip_if_emulated(const char *why) {
    if (getenv("EMULATOR"))
        skip(why);
}

void skip_if_cores_are_pretended(const char *why) {
    if (getenv("MYLIB_TEST_CORES"))
        skip(why);
}

void skip_without_glibc(const char *why) {
#ifdef __GLIBC__
    (void)why;
#else
    skip(why);
#endif
}
