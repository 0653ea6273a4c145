/* The textbook's types or fields are there, but not under functions that could be replaced.
 * expect: kept
 * says: looks like the textbook's
 * variant 1: says: rwlock not replaced: mylib_rwlock_t | says: -Dfinish=mylib_rwlock_unlock
 * variant 2: says: barriers not replaced: mylib_barrier_t | says: mylib_barrier(b, num_threads)
 * variant 3: says: barriers not replaced: gate
 * variant 4: says: barriers not replaced: ok_to_proceed */
#if VARIANT == 1
#define mylib_rwlock_init open_lock
#define mylib_rwlock_rlock start_reading
#define mylib_rwlock_wlock start_writing
#define mylib_rwlock_unlock finish
#include "rwlock.c"
#include "rwlock_main.c"
#else

#if VARIANT > 2
#define mylib_barrier_t gate
#endif
#if VARIANT == 3
#define released ok_to_proceed
#endif
#include "barrier.h"
#if VARIANT == 4
pthread_cond_t ok_to_proceed;
#endif

mylib_barrier_t the_barrier;
#define INIT SET_UP(&the_barrier)
#define WAIT do { MEET(&the_barrier, ++the_barrier.count == threads, ); } while (0)
#include "barrier_main.c"
#endif
