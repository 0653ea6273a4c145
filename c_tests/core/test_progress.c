/* Who may hold up whom, at the locks that promise no strict order and at the condition. */
#include "core.h"

#include <sched.h>
#include <semaphore.h>

static any_lock_t lock;

/* The header's millisecond, with room for the coarseness of the lock's clock. */
enum { PATIENCE_US = 2000 };

/* A waiter that has been woken in vain, and is owed the next turn. */
static test_thread_t *spawn_overdue(const struct kind *kind) {
    test_thread_t *waiter = spawn_visitor(kind, &lock);
    for (int i = 0; i < 2; i++) {
        interrupt(waiter);
        wait_until_asleep(waiter);
        sleep_us(PATIENCE_US);
    }
    return waiter;
}

TEST_PAIRINGS(a_suspended_waiter_blocks_no_newcomer) {
    const struct kind *holder = &kinds[pairing->holder], *waiter = &kinds[pairing->waiter];
    for (int round = 0; round < 4; round++) {
        const struct kind *newcomer = round % 2 ? holder : waiter;
        holder->lock(&lock, NULL);
        test_thread_t *absent = round < 2 ? spawn_visitor(waiter, &lock) : spawn_overdue(waiter);
        suspend(absent);
        holder->unlock(&lock, NULL);
        visit(newcomer, &lock);
        WAIT_UNTIL(stranger_can_take(holder, &lock));
        resume();
        join(absent);
    }
}

TEST_PAIRINGS(a_suspended_waiter_blocks_nobody_who_sleeps_behind_it) {
    const struct kind *holder = &kinds[pairing->holder], *waiter = &kinds[pairing->waiter];
    holder->lock(&lock, NULL);
    test_thread_t *absent = spawn_overdue(waiter);
    test_thread_t *behind[] = {spawn_visitor(waiter, &lock),
                               spawn_visitor(holder == &kinds[MUTEX] ? holder : &kinds[READ], &lock)};
    suspend(absent);
    holder->unlock(&lock, NULL);
    join(behind[0]);
    join(behind[1]);
    resume();
    join(absent);
}

/* It waits alone behind a writer, which is suspended while it waits for a reader. */
TEST_OVER(a_thread_that_sleeps_behind_a_suspended_writer_enters, (&kinds[WRITE]), 2, kind) {
    mylib_rwlock_rlock(&lock.rwlock);
    test_thread_t *absent = spawn_visitor(&kinds[WRITE], &lock);
    suspend(absent);
    test_thread_t *behind = spawn_visitor(kind, &lock);
    mylib_rwlock_unlock(&lock.rwlock);
    join(behind);
    resume();
    join(absent);
}

TEST(a_reader_that_passes_writers_gets_past_a_suspended_one) {
    mylib_rwlock_rlock(&lock.rwlock);
    test_thread_t *absent = spawn_visitor(&kinds[WRITE], &lock);
    suspend(absent);
    mylib_rwlock_unlock(&lock.rwlock);
    mylib_rwlock_rlock_past_writers(&lock.rwlock);
    resume();
    mylib_rwlock_unlock(&lock.rwlock);
    join(absent);
}

static void read_briefly(void *unused) {
    (void)unused;
    struct timespec deadline = deadline_in_us(CLOCK_REALTIME, 2000);
    if (mylib_rwlock_timedrlock(&lock.rwlock, &deadline) == 0)
        mylib_rwlock_unlock(&lock.rwlock);
}

static sem_t readers_turn;

static void read_briefly_when_told(void *unused) {
    sem_wait(&readers_turn);
    read_briefly(unused);
}

static void let_the_reader_come(void) {
    sem_post(&readers_turn);
    sleep_us(700);
}

static void write_without_hurry(void *unused) {
    (void)unused;
    visit(&kinds[WRITE], &lock);
}

static void unlock_rwlock(void) { mylib_rwlock_unlock(&lock.rwlock); }

/* One timed reader has come and gone, and another comes at each instruction of the unlock. */
TEST(a_timed_reader_does_not_take_the_wake_up_of_a_writer) {
    sem_init(&readers_turn, 0, 0);
    for (int steps = 1, was_reached = true; was_reached; steps++) {
        mylib_rwlock_init(&lock.rwlock);
        mylib_rwlock_wlock(&lock.rwlock);
        test_thread_t *writer = spawn_blocked(write_without_hurry, NULL);
        join(spawn(read_briefly, NULL));
        test_thread_t *reader = spawn_blocked(read_briefly_when_told, NULL);
        was_reached = interrupt_after(steps, unlock_rwlock, let_the_reader_come);
        if (!was_reached)
            sem_post(&readers_turn);
        join(reader);
        join(writer);
    }
}

static atomic_bool is_served;

static void wait_for_a_turn(void *unused) {
    (void)unused;
    /* So that the unlock which wakes this thread does not lose the CPU to it. */
    sched_setscheduler(0, SCHED_BATCH, &(struct sched_param){0});
    mylib_mutex_lock(&lock.mutex);
    is_served = true;
    mylib_mutex_unlock(&lock.mutex);
}

/* A turn lapses if the waiter does not come for it, so only a prompt try counts against it. */
TEST(the_mutex_gives_a_waiter_its_turn_beside_a_loop_of_tries) {
    pin(0);
    mylib_mutex_lock(&lock.mutex);
    test_thread_t *waiter = spawn_blocked(wait_for_a_turn, NULL);
    for (int prompt_tries = 0;;) {
        struct timespec prompt = deadline_in_us(CLOCK_MONOTONIC, PATIENCE_US);
        mylib_mutex_unlock(&lock.mutex);
        if (mylib_mutex_trylock(&lock.mutex) != 0 || is_served)
            break;
        /* The first passes the waiter over. */
        prompt_tries += !has_passed(CLOCK_MONOTONIC, prompt);
        CHECK(prompt_tries <= 1);
        wait_until_asleep(waiter);
        sleep_us(PATIENCE_US);
    }
    join(waiter);
}

static mylib_cond_t cond;

static void await_signal(void *unused) {
    (void)unused;
    mylib_mutex_lock(&lock.mutex);
    mylib_cond_wait(&cond, &lock.mutex);
    mylib_mutex_unlock(&lock.mutex);
}

TEST_EACH(a_broadcast_gets_past_a_suspended_waiter, 0, 1, 2) {
    test_thread_t *waiters[3];
    for (int i = 0; i < COUNT_OF(waiters); i++)
        waiters[i] = spawn_blocked(await_signal, NULL);
    suspend(waiters[n]);
    mylib_cond_broadcast(&cond);
    join(waiters[(n + 1) % 3]);
    join(waiters[(n + 2) % 3]);
    resume();
    join(waiters[n]);
}

static void await_signal_without_hurry(void *unused) {
    /* So that the broadcast which wakes this thread does not lose the CPU to it. */
    sched_setscheduler(0, SCHED_BATCH, &(struct sched_param){0});
    await_signal(unused);
}

/* The mutex is held until the waiter is suspended, so the waiter cannot be inside it. */
TEST_EACH(a_broadcast_gets_past_a_waiter_that_is_suspended_once_woken, 0, 1, 16) {
    pin(0);
    test_thread_t *waiters[20];
    for (int i = 0; i < COUNT_OF(waiters); i++)
        waiters[i] = spawn_blocked(await_signal_without_hurry, NULL);
    mylib_mutex_lock(&lock.mutex);
    mylib_cond_broadcast(&cond);
    suspend(waiters[n]);
    mylib_mutex_unlock(&lock.mutex);
    for (int i = 0; i < COUNT_OF(waiters); i++)
        if (i != n)
            join(waiters[i]);
    resume();
    join(waiters[n]);
}

static atomic_int reads_done;
static atomic_bool may_finish;

static void read_without_hurry(void *unused) {
    (void)unused;
    sched_setscheduler(0, SCHED_BATCH, &(struct sched_param){0});
    visit(&kinds[READ], &lock);
    reads_done++;
    WAIT_UNTIL(may_finish);
}

TEST(readers_get_past_one_that_is_suspended_once_woken) {
    pin(0);
    test_thread_t *readers[5];
    mylib_rwlock_wlock(&lock.rwlock);
    for (int i = 0; i < COUNT_OF(readers); i++)
        readers[i] = spawn_blocked(read_without_hurry, NULL);
    mylib_rwlock_unlock(&lock.rwlock);
    suspend(readers[0]);
    WAIT_UNTIL(reads_done >= COUNT_OF(readers) - 1);
    resume();
    may_finish = true;
    for (int i = 0; i < COUNT_OF(readers); i++)
        join(readers[i]);
}

static void broadcast(void) { mylib_cond_broadcast(&cond); }

/* It moves each sleeper to one futex. On many cores it then wakes them there four at a time. */
TEST(a_broadcast_makes_about_one_system_call_for_each_sleeper) {
    test_thread_t *waiters[64];
    for (int i = 0; i < COUNT_OF(waiters); i++)
        waiters[i] = spawn_blocked(await_signal, NULL);
    struct trace seen = trace(broadcast);
    CHECK(seen.futex_wakes > 0 && seen.futex_wakes <= COUNT_OF(waiters) * 5 / 4 + 2);
    CHECK_EQ(seen.futex_waits, 0);
    for (int i = 0; i < COUNT_OF(waiters); i++)
        join(waiters[i]);
}

static void release_mutex(void) { mylib_mutex_unlock(&lock.mutex); }

/* Only the first waiter is woken at once. If it sleeps on the mutex, the unlock wakes it too. */
TEST(a_broadcast_under_the_mutex_leaves_the_wake_up_to_the_unlock) {
    test_thread_t *waiters[8];
    for (int i = 0; i < COUNT_OF(waiters); i++)
        waiters[i] = spawn_blocked(await_signal, NULL);
    mylib_mutex_lock(&lock.mutex);
    mylib_cond_broadcast(&cond);
    wait_until_asleep(waiters[0]);
    CHECK(trace(release_mutex).futex_wakes >= 2);
    for (int i = 0; i < COUNT_OF(waiters); i++)
        join(waiters[i]);
}

static void read_again_often(void) {
    for (int i = 0; i < 3; i++)
        visit(&kinds[READ], &lock);
}

/* Before that, the thread has held more read locks at once than it can record. */
TEST_READS(a_nested_read_waits_for_nothing) {
    static any_lock_t others[50];
    for (int i = 0; i < COUNT_OF(others); i++)
        mylib_rwlock_rlock(&others[i].rwlock);
    for (int i = 0; i < COUNT_OF(others); i++)
        mylib_rwlock_unlock(&others[i].rwlock);
    kind->lock(&lock, NULL);
    test_thread_t *writer = spawn_visitor(&kinds[WRITE], &lock);
    struct trace seen = trace(read_again_often);
    CHECK_EQ(seen.futex_waits + seen.yields + seen.pauses, 0);
    kind->unlock(&lock, NULL);
    join(writer);
}

static pthread_barrier_t all_reading;

static void read_with_the_rest(int id, void *unused) {
    (void)id, (void)unused;
    mylib_rwlock_rlock(&lock.rwlock);
    pthread_barrier_wait(&all_reading);
    mylib_rwlock_unlock(&lock.rwlock);
}

static void write_once(void) { visit(&kinds[WRITE], &lock); }

static int instructions_for_a_write_after(int readers) {
    heat(&lock.rwlock);
    pthread_barrier_init(&all_reading, NULL, (unsigned)readers);
    run_threads(readers, read_with_the_rest, NULL);
    pthread_barrier_destroy(&all_reading);
    heat(&lock.rwlock);
    return trace(write_once).instructions;
}

TEST(a_burst_of_threads_leaves_writes_no_dearer) {
    pin(0);
    int before = instructions_for_a_write_after(50);
    int after = instructions_for_a_write_after(1500);
    if (after > 2 * before)
        FAIL("a write took %d instructions, and now takes %d", before, after);
}
