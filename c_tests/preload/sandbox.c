/* The system calls that the locks make are those in the manual, and no others. */
#include "pthreads.h"

#include <linux/seccomp.h>
#include <semaphore.h>
#include <sys/syscall.h>

enum { MOST_CALLS = 16, THREADS = 4, ROUNDS = 200 };

static void allow_only_the_listed_calls(void) {
    /* The vDSO passes the time, and the CPU's number, on to the kernel on some machines. */
    int calls[MOST_CALLS] = {SYS_futex, SYS_clock_gettime}, count = 2;
    if (!is_chosen("MYLIB_WAIT", "sleep")) {
        calls[count++] = SYS_sched_yield;
        calls[count++] = SYS_getcpu;
    }
    filter_calls(calls, count, SECCOMP_RET_ALLOW, SECCOMP_RET_KILL_PROCESS);
}

static pthread_mutex_t recursive = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;
static pthread_mutex_t checked = PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP;
static pthread_mutex_t plain = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t cond = PTHREAD_COND_INITIALIZER;
static pthread_rwlock_t rwlock = PTHREAD_RWLOCK_INITIALIZER;
static pthread_barrier_t barrier;
static sem_t done, never;
static int turn;

static void use_everything(void *id) {
    allow_only_the_listed_calls();
    for (int round = 0; round < ROUNDS; round++) {
        lock_and_unlock(&plain);
        lock_and_unlock(&recursive);
        for (int i = 0; i < 100; i++)
            read_and_unlock(&rwlock);
        if (round % 50 == 49)
            write_and_unlock(&rwlock);
        OK(pthread_mutex_lock(&checked));
        while (turn % THREADS != (long)id)
            OK(pthread_cond_wait(&cond, &checked));
        turn++;
        OK(pthread_cond_broadcast(&cond));
        OK(pthread_mutex_unlock(&checked));
        pthread_barrier_wait(&barrier);
    }
    OK(sem_post(&done));
    /* Ending a thread takes other calls. */
    for (;;)
        sem_wait(&never);
}

/* Each lock is held at first, so that its first use by a thread is also a wait. */
TEST(sandbox_sees_only_the_listed_calls) {
    test_thread_t *threads[THREADS];
    OK(sem_init(&done, 0, 0) || sem_init(&never, 0, 0));
    init_barrier(&barrier, THREADS, PRIVATE);
    OK(pthread_mutex_lock(&plain) || pthread_mutex_lock(&recursive) || pthread_rwlock_wrlock(&rwlock));
    for (long id = 0; id < THREADS; id++)
        threads[id] = spawn_blocked(use_everything, (void *)id);
    OK(pthread_mutex_unlock(&plain));
    wait_until_asleep(threads[0]);
    OK(pthread_mutex_unlock(&recursive));
    wait_until_asleep(threads[0]);
    OK(pthread_rwlock_unlock(&rwlock));
    for (int id = 0; id < THREADS; id++)
        OK(sem_wait(&done));
    CHECK_EQ(turn, THREADS * ROUNDS);
}

TEST(sandbox_that_is_inherited_lets_the_program_start) {
    const int calls[] = {SYS_gettid,         SYS_getpid,      SYS_tgkill,
                         SYS_membarrier,     SYS_sched_yield, SYS_sched_getaffinity,
                         SYS_sched_getparam, SYS_getcpu,      SYS_sched_getscheduler};
    OK(setenv("MYLIB_WAIT", "sleep", true) || unsetenv("MYLIB_PROFILE_MEMORY"));
    filter_calls(calls, COUNT_OF(calls), SECCOMP_RET_KILL_PROCESS, SECCOMP_RET_ALLOW);
    execlp("true", "true", (char *)NULL);
    FAIL("exec: %s", strerror(errno));
}
