/* Loading further copies of the library. */
#include "core.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <unistd.h>

/* The loader would take the same file, or the same name, for the same plug-in. So each is a file in
 * memory, whose descriptor stays open. */
struct copy load_copy(void) {
    int original = open(beside_program("core-plugin.so"), O_RDONLY);
    int file = memfd_create("plugin", 0);
    CHECK(original >= 0 && file >= 0);
    while (sendfile(file, original, NULL, 1 << 30) > 0) {
    }
    close(original);

    char path[32];
    snprintf(path, sizeof path, "/proc/self/fd/%d", file);
    void *handle = dlopen(path, RTLD_NOW);
    if (!handle)
        FAIL("%s", dlerror());
    struct copy copy = {handle, dlsym(handle, "kinds"), dlsym(handle, "waits"),
                        dlsym(handle, "barrier_kinds")};
    CHECK(copy.kinds && copy.kinds != kinds && copy.waits && copy.barrier_kinds);
    return copy;
}
