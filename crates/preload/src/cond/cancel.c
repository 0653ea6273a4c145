/* The part of a condition wait in which a thread can be cancelled.
 *
 * glibc cancels a thread by unwinding its stack, which Rust does not allow through its frames. So
 * the exported waits jump here, and each call from here to Rust returns before a cancellation can
 * act. The Rust halves are in wait.rs and proxy.rs. */
#include <errno.h>
#include <linux/futex.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/syscall.h>

/* This also keeps the Rust functions that are declared here from being exported. */
#pragma GCC visibility push(hidden)

enum form { UNTIMED, TIMED, CLOCKED };

/* The program's call. */
struct call {
    pthread_cond_t *cond;
    pthread_mutex_t *mutex;
    const struct timespec *time; /* unless UNTIMED */
    clockid_t clock;             /* if CLOCKED */
    enum form form;
};

/* Room for Rust's `Wait`. */
struct wait {
    _Alignas(64) uint64_t words[32];
};

enum step { SIGNALLED, LOOK_AGAIN, SLEEP };

struct sleep {
    const uint32_t *word;
    uint32_t expected;
    clockid_t clock;
};

struct glibc_wait {
    void (*wait)(void); /* glibc's function for the call's form */
    pthread_mutex_t *mutex;
    uint64_t rest[3]; /* for Rust alone */
};

bool preload_cond_is_ours(pthread_cond_t *);
int preload_wait_begin(struct wait *, const struct call *);
enum step preload_wait_step(struct wait *, struct sleep *);
int preload_wait_end(struct wait *, bool is_signalled);
void preload_wait_cancelled(void *wait);
int preload_glibc_wait_begin(const struct call *, struct glibc_wait *);
void preload_glibc_wait_end(void *glibc_wait);
int preload_c11_result(int);
int preload_sem_clockwait(sem_t *, clockid_t, const struct timespec *);
int (*preload_next_cancel(void))(pthread_t);

/* ---- Sleeping ---- */

static atomic_bool program_cancels;

int preload_pthread_cancel(pthread_t thread) {
    atomic_store(&program_cancels, true);
    return preload_next_cancel()(thread);
}

/* A cancellation that began during a sleep comes as a signal, which may still be on its way. If it
 * arrived in a later system call it would act there, even with cancellation disabled. Each of
 * glibc's own cancellation points waits for such a signal, so this passes through one. */
static void await_cancel_signal(void) {
    /* Orders the load after the change of cancellation type, which the canceller reads to decide
     * whether to send the signal. */
#ifndef __x86_64__
    atomic_thread_fence(memory_order_seq_cst);
#endif
    if (!atomic_load(&program_cancels))
        return;
    const int saved = errno;
    /* Zeros are an empty semaphore. The program may have a sem_init of its own. */
    preload_sem_clockwait(&(sem_t){0}, CLOCK_MONOTONIC, &(struct timespec){0, 0});
    errno = saved;
}

/* Not through `syscall`, which sets errno, and which a program may have replaced. */
static long futex_wait(const uint32_t *word, long operation, long expected,
                       const struct timespec *time) {
    const long mask = FUTEX_BITSET_MATCH_ANY;
#ifdef __x86_64__
    register long result __asm__("rax") = SYS_futex;
    register long r10 __asm__("r10") = (long)time, r9 __asm__("r9") = mask;
    __asm__ volatile("syscall"
                     : "+r"(result)
                     : "D"(word), "S"(operation), "d"(expected), "r"(r10), "r"(r9)
                     : "rcx", "r11", "memory");
#else
    register long result __asm__("x0") = (long)word, x1 __asm__("x1") = operation;
    register long x2 __asm__("x2") = expected, x3 __asm__("x3") = (long)time;
    register long x5 __asm__("x5") = mask, x8 __asm__("x8") = SYS_futex;
    __asm__ volatile("svc 0" : "+r"(result) : "r"(x1), "r"(x2), "r"(x3), "r"(x5), "r"(x8) : "memory");
#endif
    return result;
}

/* Returns false if the time has come. A clean-up handler runs only if the unwinding passes through
 * a call, so this must not be inlined. */
__attribute__((noinline)) static bool sleep_until(const struct sleep *sleep,
                                                  const struct timespec *time) {
    if (time && time->tv_sec < 0)
        return false;
    const int clock = sleep->clock == CLOCK_REALTIME ? FUTEX_CLOCK_REALTIME : 0;
    int type;
    pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, &type);
    long result = futex_wait(sleep->word, FUTEX_WAIT_BITSET_PRIVATE | clock, sleep->expected, time);
    pthread_setcanceltype(type, &type);
    await_cancel_signal();
    return result != -ETIMEDOUT;
}

/* ---- Waiting ---- */

static bool await_signal(struct wait *wait, const struct timespec *time) {
    for (;;) {
        /* A thread that is always signalled before it sleeps must still notice a cancellation. */
        pthread_testcancel();
        struct sleep sleep;
        const enum step step = preload_wait_step(wait, &sleep);
        if (step == SIGNALLED)
            return true;
        if (step == SLEEP && !sleep_until(&sleep, time))
            return false;
    }
}

static int wait_on_ours(const struct call *call) {
    struct wait wait;
    const int error = preload_wait_begin(&wait, call);
    if (error)
        return error;
    bool is_signalled;
    pthread_cleanup_push(preload_wait_cancelled, &wait);
    is_signalled = await_signal(&wait, call->time);
    pthread_cleanup_pop(false);
    return preload_wait_end(&wait, is_signalled);
}

static int call_glibc(const struct call *call, const struct glibc_wait *to) {
    if (call->form == UNTIMED)
        return ((__typeof__(&pthread_cond_wait))to->wait)(call->cond, to->mutex);
    if (call->form == TIMED)
        return ((__typeof__(&pthread_cond_timedwait))to->wait)(call->cond, to->mutex, call->time);
    return ((__typeof__(&pthread_cond_clockwait))to->wait)(call->cond, to->mutex, call->clock, call->time);
}

static int wait_on_glibcs(const struct call *call) {
    struct glibc_wait glibc_wait;
    int result = preload_glibc_wait_begin(call, &glibc_wait);
    if (result)
        return result;
    pthread_cleanup_push(preload_glibc_wait_end, &glibc_wait);
    result = call_glibc(call, &glibc_wait);
    pthread_cleanup_pop(true);
    return result;
}

static int wait_on_either(struct call call) {
    return preload_cond_is_ours(call.cond) ? wait_on_ours(&call) : wait_on_glibcs(&call);
}

int preload_pthread_cond_wait(pthread_cond_t *cond, pthread_mutex_t *mutex) {
    return wait_on_either((struct call){cond, mutex, .form = UNTIMED});
}

int preload_pthread_cond_timedwait(pthread_cond_t *cond, pthread_mutex_t *mutex,
                                   const struct timespec *time) {
    return wait_on_either((struct call){cond, mutex, time, .form = TIMED});
}

int preload_pthread_cond_clockwait(pthread_cond_t *cond, pthread_mutex_t *mutex, clockid_t clock,
                                   const struct timespec *time) {
    return wait_on_either((struct call){cond, mutex, time, clock, CLOCKED});
}

int preload_cnd_wait(pthread_cond_t *cond, pthread_mutex_t *mutex) {
    return preload_c11_result(preload_pthread_cond_wait(cond, mutex));
}

int preload_cnd_timedwait(pthread_cond_t *cond, pthread_mutex_t *mutex, const struct timespec *time) {
    return preload_c11_result(preload_pthread_cond_timedwait(cond, mutex, time));
}
