/* The copy is static.
 * expect: kept
 * says: mylib_rwlock_rlock is static
 * variant 1: force: kept
 * variant 2: inline
 * variant 3: only: c++ */
#if VARIANT == 1
#define LINKAGE static
#elif VARIANT == 2
#define LINKAGE static inline
#else
#include <pthread.h>
namespace {
#endif
#include "rwlock.c"
#if VARIANT == 3
}
#endif
#include "rwlock_main.c"
