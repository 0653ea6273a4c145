/* The copy is static or inline, and lies in an included file.
 * expect: cured
 * says: replaced mylib_rwlock_init
 * variant 1: static
 * variant 2: static inline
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
