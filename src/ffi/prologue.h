/* mylib: fast locks and barriers. SPDX-License-Identifier: MIT OR Apache-2.0
 * Generated from src/ffi by `make header`; do not edit.
 *
 * Build with `pkg-config --cflags --libs mylib`.
 *
 * For every lock and barrier that the caller allocates:
 *  - All-zero memory is a ready object. MYLIB_*_INITIALIZER spells it, and the init functions
 *    write it. None needs a destroy call.
 *  - Taking and releasing never call malloc, never change errno, and are not cancellation points.
 *    Signals and spurious wake-ups release nobody.
 *  - Any number of threads may use it. A long wait sleeps, unless MYLIB_WAIT is spin.
 *  - Any thread may release a lock, even after the thread that took it has exited.
 *  - Once an unlock has let the next owner in, it no longer touches the lock, so that owner may
 *    free it.
 *  - In the child of a fork, a lock that the forking thread held can be released and used,
 *    whoever was waiting for it in the parent.
 *  - It serves one process, through any number of copies of this release of the library, and must
 *    not be moved while in use. A copy of a free lock is a new lock.
 *
 * A call that cannot be right (a null pointer, num_threads below 1, a thread_id out of range)
 * prints one line to standard error and aborts.
 *
 * A deadline is an absolute time on CLOCK_REALTIME or, where a clock is passed, CLOCK_MONOTONIC.
 * EINVAL means another clock, or that the call had to wait and tv_nsec is out of range.
 */

#ifndef MYLIB_H
#define MYLIB_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>
#include <time.h>

/* Strict ISO C leaves it out of <time.h>. */
struct timespec;

/* Calls go straight through the GOT. A PLT stub would cost as much as an uncontended lock. */
#if defined __has_attribute
#if __has_attribute(__noplt__)
#define MYLIB_API __attribute__((__noplt__))
#endif
#endif
#ifndef MYLIB_API
#define MYLIB_API
#endif

/* The objects hold atomics of 64 bits, and 32-bit x86 would align those to 4. */
#ifdef __i386__
#define MYLIB_ALIGNED(bytes) __attribute__((__aligned__(bytes)))
#else
#define MYLIB_ALIGNED(bytes)
#endif

/* A 32-bit program with a 64-bit time_t has another struct timespec, and other functions for it. */
#if !defined __LP64__ && (defined __USE_TIME_BITS64 || defined _REDIR_TIME64)
#define mylib_cond_timedwait mylib_cond_timedwait64
#define mylib_cond_clockwait mylib_cond_clockwait64
#define mylib_mutex_timedlock mylib_mutex_timedlock64
#define mylib_mutex_clocklock mylib_mutex_clocklock64
#define mylib_rwlock_timedrlock mylib_rwlock_timedrlock64
#define mylib_rwlock_clockrlock mylib_rwlock_clockrlock64
#define mylib_rwlock_timedwlock mylib_rwlock_timedwlock64
#define mylib_rwlock_clockwlock mylib_rwlock_clockwlock64
#endif

#define MYLIB_RWLOCK_INITIALIZER {{0}}
#define MYLIB_BARRIER_INITIALIZER {{0}}
#define MYLIB_LOGBARRIER_INITIALIZER {{{0}}}
#define MYLIB_MUTEX_INITIALIZER {{0}}
#define MYLIB_COND_INITIALIZER {{0}}
#define MYLIB_TICKET_INITIALIZER {{0}}
#define MYLIB_MCS_INITIALIZER {{0}}

/* In gnu89, clang -pedantic would object to bool. */
#ifdef __clang__
#pragma clang diagnostic push
#pragma clang diagnostic ignored "-Wc99-extensions"
#endif

#ifdef __cplusplus
extern "C" {
#endif
#define MYLIB_WORKLIST_MAX_JOBS 4294967295u
#define MYLIB_WORKLIST_MAX_THREADS 65536

/* The arguments of mylib_set_wait. */
#define MYLIB_WAIT_ADAPTIVE 0
#define MYLIB_WAIT_SLEEP 1
#define MYLIB_WAIT_SPIN 2
