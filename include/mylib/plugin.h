/* A lock of your own, under every mutex of an unmodified pthreads program:
 *
 *     mylib explore --lock mine.c
 *     cc -O2 -shared -fPIC $(pkg-config --cflags mylib) mine.c -o mine.so
 *     mylib run --mutex ./mine.so -- ./program
 *
 * Each function gets one mutex's MYLIB_PLUGIN_SIZE bytes, which start as zeros and are aligned to 8.
 * mylib adds mutex types, timed calls, conditions and cancellation, and keeps errno.
 *
 * - Call no pthread lock, and no cancellation point such as nanosleep; sched_yield and syscall are
 *   fine. Call malloc only if the program's allocator takes no pthread locks, as glibc's does not.
 * - Once another thread can take the lock, an unlock must leave the bytes alone: they may be freed.
 * - A thread may hold many locks and release them in any order. A few programs release a lock in
 *   another thread than took it.
 * - In the child of a fork each lock's bytes are zeros again, and a lock that was held at the fork
 *   is released without a call. State that you keep elsewhere is yours to mend, with pthread_atfork.
 */
#ifndef MYLIB_PLUGIN_H
#define MYLIB_PLUGIN_H

#define MYLIB_PLUGIN_SIZE 16

#ifdef __cplusplus
extern "C" {
#endif
#pragma GCC visibility push(default)

/* Returns once the caller holds the lock. */
void mylib_plugin_lock(void *lock);

/* Releases the lock, which is held. */
void mylib_plugin_unlock(void *lock);

/* Takes the lock if it is free, and never waits. Returns 0 or EBUSY. */
int mylib_plugin_trylock(void *lock);

/* Optional. pthread_mutex_destroy calls it on a free lock, which may never have been taken.
 * Many mutexes are never destroyed, std::mutex among them. */
void mylib_plugin_destroy(void *lock);

#pragma GCC visibility pop
#ifdef __cplusplus
}
#endif

#endif
