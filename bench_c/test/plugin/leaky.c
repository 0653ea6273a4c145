/* A plug-in whose lock holds nobody back. */
#include <mylib/plugin.h>

void mylib_plugin_lock(void *bytes) { (void)bytes; }

void mylib_plugin_unlock(void *bytes) { (void)bytes; }

int mylib_plugin_trylock(void *bytes) {
    (void)bytes;
    return 0;
}
