/* Locks and barriers make no system call but futex, and sched_yield unless they are told to sleep. */
#include "core.h"
#include "sandbox.h"

#include <dlfcn.h>
#include <semaphore.h>
#include <stdlib.h>
#include <sys/auxv.h>
#include <sys/prctl.h>
#include <unistd.h>

static const struct mode {
    const char *name;
    int how;
} modes[] = {{"adaptive", MYLIB_WAIT_ADAPTIVE}, {"sleep", MYLIB_WAIT_SLEEP}};

#define TEST_MODES(test) TEST_OVER(test, modes, COUNT_OF(modes), mode)

static void run_sandboxed_program(void *arg) {
    const struct mode *mode = arg;
    setenv("MYLIB_WAIT", mode->name, 1);
    /* The test build would open this file. */
    unsetenv("MYLIB_TEST_REACHED");
    bool is_shared = dlopen("libmylib.so.0", RTLD_NOW | RTLD_NOLOAD);
    const char *program = is_shared ? "core-sandboxed-shared" : "core-sandboxed-static";
    become(beside_program(program), mode->how == MYLIB_WAIT_SLEEP ? NULL : "yield");
}

TEST_MODES(the_library_starts_in_a_sandbox) {
    skip_without_glibc("nothing of the program's runs before the library starts");
    /* Skips the test where there are no filters. */
    filter_calls(NULL, 0, SECCOMP_RET_ALLOW, SECCOMP_RET_ALLOW);
    join_process(spawn_process(run_sandboxed_program, (void *)mode));
}

enum { THREADS = 5, ROUNDS = 30 };

static bool may_yield;
static any_lock_t locks[EXCLUSIVE_KINDS];
static mylog_logbarrier_t barriers[BARRIER_KINDS];
static mylib_cond_t cond;
static int turn, hold_us = 200;
static sem_t done, never;

static void take_a_turn(int id) {
    mylib_mutex_lock(&locks[MUTEX].mutex);
    while (turn % THREADS != id)
        mylib_cond_wait(&cond, &locks[MUTEX].mutex);
    turn++;
    mylib_cond_broadcast(&cond);
    mylib_mutex_unlock(&locks[MUTEX].mutex);
}

/* Each thread in turn holds the lock while the others arrive. */
static void crowd_round(const struct kind *kind, any_lock_t *lock, int round, int id) {
    bool holds = round % THREADS == id;
    mylib_mcs_node_t node;
    if (holds)
        kind->lock(lock, &node);
    barrier_kinds[CENTRAL].wait(barriers[CENTRAL], THREADS, id);
    if (holds) {
        struct timespec soon = deadline_in_us(may_yield ? CLOCK_REALTIME : CLOCK_REALTIME_COARSE, hold_us);
        sem_timedwait(&never, &soon);
        kind->unlock(lock, &node);
    }
    visit(rival_of(kind), lock);
    take_a_turn(id);
    barrier_kinds[TREE].wait(barriers[TREE], THREADS, id);
}

/* It cannot exit, since that takes other calls. */
static void work_in_sandbox(void *id) {
    allow_only_futex(may_yield);
    for (int round = 0; round < ROUNDS; round++)
        for (int i = 0; i < KINDS; i++)
            crowd_round(&kinds[i], &locks[i < WRITE ? i : WRITE], round, (int)(intptr_t)id);
    sem_post(&done);
    sem_wait(&never);
}

static void run_crowd_in_sandbox(const struct mode *mode) {
    mylib_set_wait(mode->how);
    may_yield = mode->how != MYLIB_WAIT_SLEEP;
    sem_init(&done, 0, 0);
    sem_init(&never, 0, 0);
    for (intptr_t id = 0; id < THREADS; id++)
        spawn(work_in_sandbox, (void *)id);
    for (int id = 0; id < THREADS; id++)
        sem_wait(&done);
    CHECK_EQ(turn, THREADS * ROUNDS * KINDS);
}

TEST_MODES(a_crowd_works_in_a_sandbox_after_the_choice_is_made) { run_crowd_in_sandbox(mode); }

/* Reading the counter is then a segmentation fault. The holds are long enough to pass waiters over. */
TEST(sleeping_needs_no_time_stamp_counter) {
    skip_if_emulated("the emulator reads the counter");
    mylib_set_wait(MYLIB_WAIT_SLEEP);
    if (prctl(PR_SET_TSC, PR_TSC_SIGSEGV) != 0)
        skip("the counter cannot be turned off");
    hold_us = 6000;
    run_crowd_in_sandbox(&modes[1]);
    mylib_mutex_lock(&locks[MUTEX].mutex);
    struct timespec soon = deadline_in_us(CLOCK_REALTIME_COARSE, 20000);
    CHECK_EQ(mylib_mutex_timedlock(&locks[MUTEX].mutex, &soon), ETIMEDOUT);
    mylib_rwlock_rlock(&locks[WRITE].rwlock);
    soon = deadline_in_us(CLOCK_REALTIME_COARSE, 20000);
    CHECK_EQ(mylib_rwlock_timedwlock(&locks[WRITE].rwlock, &soon), ETIMEDOUT);
}

#ifdef __GLIBC__
static bool has_vdso = true;

/* The library finds the vDSO through this, and without one it asks libc for the CPU. */
unsigned long getauxval(unsigned long key) {
    unsigned long __getauxval(unsigned long);
    return key == AT_SYSINFO_EHDR && !has_vdso ? 0 : __getauxval(key);
}

int sched_getcpu(void) {
    unsigned cpu = 0;
    syscall(SYS_getcpu, &cpu, NULL, NULL);
    return (int)cpu;
}

TEST(sleeping_needs_no_getcpu_where_the_vdso_lacks_it) {
    has_vdso = false;
    run_crowd_in_sandbox(&modes[1]);
}
#endif

static void visit_each_lock(void *unused) {
    (void)unused;
    for (int i = 0; i < KINDS; i++)
        visit(&kinds[i], &locks[i < WRITE ? i : WRITE]);
}

TEST(a_fork_is_noticed_without_asking_for_an_id) {
    skip_without_glibc("the C library does not count forks");
    const int calls[] = {SYS_getpid, SYS_gettid, SYS_tgkill, SYS_membarrier};
    filter_calls(calls, COUNT_OF(calls), SECCOMP_RET_KILL_PROCESS, SECCOMP_RET_ALLOW);
    visit_each_lock(NULL);
    join_process(spawn_process(visit_each_lock, NULL));
}

TEST(everything_works_where_membarrier_kills) {
    skip_without_glibc("musl calls membarrier itself");
    filter_calls((int[]){SYS_membarrier}, 1, SECCOMP_RET_KILL_PROCESS, SECCOMP_RET_ALLOW);
    start_again(__func__);
    use_everything();
}

TEST(everything_works_on_one_core) {
    pin(0);
    start_again(__func__);
    use_everything();
}
