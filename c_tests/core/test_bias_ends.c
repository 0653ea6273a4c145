/* Something else happens at each instruction of a call that ends the rwlock's bias. A signal handler
 * stands for the other thread, so if it waits for the interrupted call it hangs. */
#include "core.h"

#include <sys/mman.h>

static mylib_rwlock_t lock;
static bool has_written;

static void try_to_write(void) { has_written = mylib_rwlock_trywlock(&lock) == 0; }

static void check_read_locks(int held) {
    for (; held > 0; held--) {
        CHECK_EQ(mylib_rwlock_trywlock(&lock), EBUSY);
        mylib_rwlock_unlock(&lock);
    }
    CHECK_EQ(mylib_rwlock_trywlock(&lock), 0);
    mylib_rwlock_unlock(&lock);
}

static void bias_with_readers(int held) {
    mylib_rwlock_init(&lock);
    for (int i = 0; i < 3000; i++) {
        mylib_rwlock_rlock(&lock);
        mylib_rwlock_unlock(&lock);
    }
    for (int i = 0; i < held; i++)
        mylib_rwlock_rlock(&lock);
}

/* Runs `handler` at each step of a try to write, and then finds `left` of the `held` read locks. */
static void at_each_step(int held, void (*handler)(void), int left) {
    pin(0);
    for (int steps = 1, was_reached = true; was_reached; steps++) {
        bias_with_readers(held);
        was_reached = interrupt_after(steps, try_to_write, handler);
        if (has_written)
            mylib_rwlock_unlock(&lock);
        check_read_locks(was_reached ? left : held);
    }
}

static void release(void) { mylib_rwlock_unlock(&lock); }

TEST_EACH(a_release_during_a_move_takes_one_read_lock, 1, 2) { at_each_step(n, release, n - 1); }

static void release_twice_and_read(void) {
    if (mylib_rwlock_tryrlock(&lock) != 0)
        FAIL("a writer has entered beside a reader");
    for (int i = 0; i < 3; i++)
        mylib_rwlock_unlock(&lock);
    mylib_rwlock_rlock(&lock);
}

TEST(an_extra_unlock_during_a_move_loses_no_later_reader) {
    at_each_step(1, release_twice_and_read, 1);
}

static void check_in_child(void *unused) {
    (void)unused;
    check_read_locks(2);
    heat(&lock);
    check_read_locks(0);
}

static void fork_and_check(void) { join_process(spawn_process(check_in_child, NULL)); }

TEST(a_fork_during_a_move_loses_no_read_lock_and_doubles_none) {
    at_each_step(2, fork_and_check, 2);
}

static void release_and_write(void) {
    mylib_rwlock_unlock(&lock);
    if (mylib_rwlock_trywlock(&lock) == 0)
        mylib_rwlock_unlock(&lock);
}

TEST(two_unlocks_of_one_read_lock_leave_the_lock_free) {
    pin(0);
    for (int steps = 1, was_reached = true; was_reached; steps++) {
        bias_with_readers(1);
        was_reached = interrupt_after(steps, release, release_and_write);
        check_read_locks(0);
        mylib_rwlock_rlock(&lock);
        check_read_locks(1);
    }
}

static void read_and_keep(void) { mylib_rwlock_rlock(&lock); }

static void write_if_free(void) {
    if (mylib_rwlock_trywlock(&lock) == 0)
        mylib_rwlock_unlock(&lock);
}

TEST_EACH(a_reader_that_a_move_interrupts_holds_one_read_lock, 0, 1) {
    pin(0);
    for (int steps = 1, was_reached = true; was_reached; steps++) {
        bias_with_readers(n);
        was_reached = interrupt_after(steps, read_and_keep, write_if_free);
        check_read_locks(n + 1);
    }
}

static void read_once(void) {
    mylib_rwlock_rlock(&lock);
    mylib_rwlock_unlock(&lock);
}

struct attempt {
    int steps;
    bool was_reached;
};

static void read_within_a_read(void *argument) {
    struct attempt *attempt = argument;
    attempt->was_reached = interrupt_after(attempt->steps, read_once, read_once);
    check_read_locks(0);
}

/* The child's first read repairs the lock. */
TEST(a_handler_may_read_at_each_step_of_a_forked_childs_first_read) {
    struct attempt *shared =
        mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    /* This skips the test where there are no single steps. */
    trace(release);
    do {
        shared->steps++;
        join_process(spawn_process(read_within_a_read, shared));
    } while (shared->was_reached);
    CHECK(shared->steps > 20);
}
