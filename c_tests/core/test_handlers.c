/* Calls from a signal handler that has interrupted another call, at each of its instructions. The
 * handler also stands for a second thread that runs while the first has lost its core: if it waits
 * for the first, it hangs. */
#include "core.h"

static any_lock_t locks[2];
/* The handler's lock, which is the interrupted call's or the other one. */
static mylib_rwlock_t *target;

static void renew_locks(const struct kind *kind) {
    for (int i = 0; i < COUNT_OF(locks); i++) {
        mylib_rwlock_init(&locks[i].rwlock);
        visit(kind, &locks[i]);
    }
}

static void check_read_locks(mylib_rwlock_t *lock, int held) {
    for (; held > 0; held--) {
        CHECK_EQ(mylib_rwlock_trywlock(lock), EBUSY);
        mylib_rwlock_unlock(lock);
    }
    CHECK_EQ(mylib_rwlock_trywlock(lock), 0);
    mylib_rwlock_unlock(lock);
}

/* The interrupted thread ends with `kept` read locks on the first lock. */
static void at_each_step(const struct kind *kind, void (*body)(void), int kept,
                         void (*handler)(void), int kept_by_handler) {
    for (int same = 0; same < 2; same++) {
        target = &locks[!same].rwlock;
        for (int steps = 1, was_reached = true; was_reached; steps++) {
            renew_locks(kind);
            was_reached = interrupt_after(steps, body, handler);
            int extra = was_reached ? kept_by_handler : 0;
            check_read_locks(&locks[0].rwlock, kept + (same ? extra : 0));
            check_read_locks(&locks[1].rwlock, same ? 0 : extra);
        }
    }
}

static void read_and_keep_the_second(void) {
    mylib_rwlock_rlock(&locks[0].rwlock);
    mylib_rwlock_unlock(&locks[0].rwlock);
    mylib_rwlock_rlock(&locks[0].rwlock);
}

static void take_read_lock(void) { mylib_rwlock_rlock(target); }

static void read_once(void) {
    mylib_rwlock_rlock(target);
    mylib_rwlock_unlock(target);
}

TEST_READS(a_handler_may_read_in_the_midst_of_a_read) {
    at_each_step(kind, read_and_keep_the_second, 1, read_once, 0);
}

TEST_READS(a_read_lock_that_a_handler_keeps_is_held) {
    at_each_step(kind, read_and_keep_the_second, 1, take_read_lock, 1);
}

static void write_once(void) { visit(&kinds[WRITE], &locks[0]); }

static void try_to_write(void) {
    int result = mylib_rwlock_trywlock(target);
    if (result == 0)
        mylib_rwlock_unlock(target);
    else
        CHECK(result == EBUSY && target == &locks[0].rwlock);
}

TEST_READS(a_try_to_write_waits_for_no_writer_of_any_lock) {
    at_each_step(kind, write_once, 0, try_to_write, 0);
}

TEST_READS(a_try_to_write_waits_for_no_reader_of_any_lock) {
    at_each_step(kind, read_and_keep_the_second, 1, try_to_write, 0);
}

static mylib_mutex_t mutex;
static mylib_cond_t cond;

static void await_signal(void *unused) {
    (void)unused;
    mylib_mutex_lock(&mutex);
    mylib_cond_wait(&cond, &mutex);
    mylib_mutex_unlock(&mutex);
}

static void join_the_queue_and_leave(void) {
    static mylib_mutex_t own;
    mylib_mutex_lock(&own);
    CHECK_EQ(mylib_cond_timedwait(&cond, &own, &(struct timespec){0, 0}), ETIMEDOUT);
    mylib_mutex_unlock(&own);
}

static void send_signal(void) { mylib_cond_signal(&cond); }

TEST(a_signal_waits_for_no_other_waiter_and_reaches_the_oldest) {
    mylib_set_wait(MYLIB_WAIT_SLEEP);
    for (int steps = 1, was_reached = true; was_reached; steps++) {
        test_thread_t *oldest = spawn_blocked(await_signal, NULL);
        was_reached = interrupt_after(steps, join_the_queue_and_leave, send_signal);
        if (!was_reached)
            send_signal();
        join(oldest);
    }
}
