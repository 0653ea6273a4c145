#include "pthreads.h"

#include <signal.h>

enum { GARBAGE = 0xa5, PAGE = 4096 };

static int sharing(enum flavour flavour) {
    return flavour == SHARED ? PTHREAD_PROCESS_SHARED : PTHREAD_PROCESS_PRIVATE;
}

void init_mutex(pthread_mutex_t *mutex, int type, enum flavour flavour) {
    if (flavour == ROBUST)
        skip_if_emulated("the emulator has no robust mutexes");
    pthread_mutexattr_t attributes;
    OK(pthread_mutexattr_init(&attributes));
    OK(pthread_mutexattr_settype(&attributes, type));
    OK(pthread_mutexattr_setpshared(&attributes, sharing(flavour)));
    if (flavour == ROBUST)
        OK(pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST));
    if (flavour == INHERITING)
        OK(pthread_mutexattr_setprotocol(&attributes, PTHREAD_PRIO_INHERIT));
    int result = pthread_mutex_init(memset(mutex, GARBAGE, sizeof *mutex), &attributes);
    if (result == ENOTSUP)
        skip("this kernel lacks that kind of mutex");
    OK(result);
}

void init_cond(pthread_cond_t *cond, clockid_t clock, enum flavour flavour) {
    pthread_condattr_t attributes;
    OK(pthread_condattr_init(&attributes));
    OK(pthread_condattr_setclock(&attributes, clock));
    OK(pthread_condattr_setpshared(&attributes, sharing(flavour)));
    OK(pthread_cond_init(memset(cond, GARBAGE, sizeof *cond), &attributes));
}

void init_rwlock(pthread_rwlock_t *lock, int kind, enum flavour flavour) {
    pthread_rwlockattr_t attributes;
    OK(pthread_rwlockattr_init(&attributes));
    OK(pthread_rwlockattr_setkind_np(&attributes, kind));
    OK(pthread_rwlockattr_setpshared(&attributes, sharing(flavour)));
    OK(pthread_rwlock_init(memset(lock, GARBAGE, sizeof *lock), &attributes));
}

void init_barrier(pthread_barrier_t *barrier, unsigned count, enum flavour flavour) {
    pthread_barrierattr_t attributes;
    OK(pthread_barrierattr_init(&attributes));
    OK(pthread_barrierattr_setpshared(&attributes, sharing(flavour)));
    OK(pthread_barrier_init(memset(barrier, GARBAGE, sizeof *barrier), &attributes, count));
}

bool is_chosen(const char *variable, const char *value) {
    return getenv(variable) && strcmp(getenv(variable), value) == 0;
}

void lock_and_unlock(void *mutex) {
    OK(pthread_mutex_lock(mutex));
    OK(pthread_mutex_unlock(mutex));
}

void read_and_unlock(void *rwlock) {
    OK(pthread_rwlock_rdlock(rwlock));
    OK(pthread_rwlock_unlock(rwlock));
}

void write_and_unlock(void *rwlock) {
    OK(pthread_rwlock_wrlock(rwlock));
    OK(pthread_rwlock_unlock(rwlock));
}

struct errand {
    int (*call)(void *);
    void *object;
    int result;
};

static void run_errand(void *arg) {
    struct errand *errand = arg;
    errand->result = errand->call(errand->object);
}

int elsewhere(int (*call)(void *), void *object) {
    struct errand errand = {call, object, -1};
    join(spawn(run_errand, &errand));
    return errand.result;
}

void *new_page(void) {
    void *page = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    CHECK(page != MAP_FAILED);
    return page;
}

/* Unmapping would let the next page take the address. */
void drop_page(void *page) { OK(mprotect(page, PAGE, PROT_NONE)); }

static atomic_bool is_frozen;

static void stay_frozen(int signal) {
    (void)signal;
    int saved = errno;
    is_frozen = true;
    WAIT_UNTIL(!is_frozen);
    errno = saved;
}

void freeze(const test_thread_t *thread) {
    OK(sigaction(SIGUSR2, &(struct sigaction){.sa_handler = stay_frozen}, NULL));
    OK(pthread_kill(pthread_of(thread), SIGUSR2));
    WAIT_UNTIL(is_frozen);
}

void thaw(void) { is_frozen = false; }
