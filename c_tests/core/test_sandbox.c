/* Everything works where membarrier is denied, and on a single core. */
#include "core.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sched.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Makes membarrier fail with `error` in all threads of this process, and in its descendants. */
static void deny_membarrier(int error) {
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_membarrier, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | (unsigned)error),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog program = {COUNT_OF(rules), rules};
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 ||
        syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_TSYNC, &program) != 0)
        skip("no seccomp filters");
    CHECK(!membarrier_works());
}

/* Starts this program again, so that the library's start-up code meets the restriction too. */
static void start_again(const char *test) {
    CHECK(freopen("/dev/null", "w", stdout));
    execl("/proc/self/exe", "core", test, (char *)NULL);
    FAIL("exec: %s", strerror(errno));
}

TEST(everything_works_with_membarrier_denied_from_the_start) {
    if (membarrier_works()) {
        deny_membarrier(ENOSYS);
        start_again(__func__);
    }
    use_everything();
}

static any_lock_t hot;

static void write_once(void *unused) {
    (void)unused;
    errno = EDOM;
    mylib_rwlock_wlock(&hot.rwlock);
    mylib_rwlock_unlock(&hot.rwlock);
    CHECK_EQ(errno, EDOM);
}

TEST(a_hot_reader_keeps_a_writer_out_after_membarrier_is_denied) {
    kinds[HOT_READ].lock(&hot, NULL);
    deny_membarrier(EPERM);
    test_thread_t *writer = spawn_blocked(write_once, NULL);
    mylib_rwlock_unlock(&hot.rwlock);
    join(writer);
    use_everything();
}

TEST(a_free_hot_lock_can_be_tried_after_membarrier_is_denied) {
    heat(&hot.rwlock);
    deny_membarrier(EPERM);
    CHECK(stranger_can_take(&kinds[WRITE], &hot));
}

static void deny_midway(test_thread_t *waiter, struct stage *stage) {
    (void)stage;
    deny_membarrier(EPERM);
    interrupt(waiter);
}

TEST_WAITS(membarrier_may_be_denied_during_a_wait) { play(wait, deny_midway); }

static void mostly_read(void *unused) {
    (void)unused;
    read_and_write(&hot.rwlock, 3, 20000);
}

TEST(membarrier_may_be_denied_while_threads_read_and_write) {
    heat(&hot.rwlock);
    test_thread_t *workload = spawn(mostly_read, NULL);
    sleep_us(2000);
    deny_membarrier(EPERM);
    join(workload);
}

TEST(everything_works_on_one_core) {
    cpu_set_t cores;
    CHECK_EQ(sched_getaffinity(0, sizeof cores, &cores), 0);
    if (CPU_COUNT(&cores) > 1) {
        CPU_ZERO(&cores);
        CPU_SET(sched_getcpu(), &cores);
        CHECK_EQ(sched_setaffinity(0, sizeof cores, &cores), 0);
        start_again(__func__);
    }
    use_everything();
}
