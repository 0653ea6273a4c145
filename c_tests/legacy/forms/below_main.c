/* The rwlock is pasted below its callers, and its lock is a zeroed global that nobody initialises.
 * expect: cured */
#define INIT
#include "rwlock_main.c"

#include "rwlock.c"
