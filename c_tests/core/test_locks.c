/* What all the locks promise, and the order in which ticket and MCS serve. */
#include "core.h"

static const int thread_counts[] = {1, 2, 7, 300};

TEST_OVER(owners_exclude_each_other, kinds, EXCLUSIVE_KINDS, kind) {
    any_lock_t lock = {0};
    for (int i = 0; i < COUNT_OF(thread_counts); i++)
        contend(kind, &lock, thread_counts[i]);
}

static void check_ready(const struct kind *kind, any_lock_t *lock) {
    mylib_mcs_node_t node;
    CHECK(stranger_can_take(rival_of(kind), lock));
    kind->lock(lock, &node);
    CHECK(!stranger_can_take(rival_of(kind), lock));
    kind->unlock(lock, &node);
    CHECK(stranger_can_take(rival_of(kind), lock));
}

TEST_KINDS(zeroed_memory_is_ready_and_needs_no_destroy) {
    any_lock_t lock;
    for (int life = 0; life < 2; life++) {
        memset(&lock, 0, sizeof lock);
        check_ready(kind, &lock);
    }
}

TEST_KINDS(init_readies_garbage_and_stays_within_the_lock) {
    /* The lock lies across a cache line, as it may inside a user's struct. */
    _Alignas(64) struct {
        unsigned char before[56];
        any_lock_t lock;
        unsigned char after[56];
    } frame, garbage;
    memset(&garbage, 0xa5, sizeof garbage);
    for (int life = 0; life < 2; life++) {
        frame = garbage;
        kind->init(&frame.lock);
        check_ready(kind, &frame.lock);
        kind->destroy(&frame.lock);
        CHECK(memcmp(frame.before, garbage.before, sizeof frame.before) == 0);
        CHECK(memcmp(frame.after, garbage.after, sizeof frame.after) == 0);
    }
}

#define CHECK_SMALL_AND_ZERO(type, initializer)                                                    \
    do {                                                                                           \
        static const type object = initializer;                                                    \
        CHECK(sizeof object <= 32 && _Alignof(type) <= 8);                                         \
        CHECK(memcmp(&object, zeros, sizeof object) == 0);                                         \
    } while (0)

TEST(objects_are_small_and_initializers_spell_zero) {
    static const char zeros[sizeof(mylog_logbarrier_t)];
    CHECK_SMALL_AND_ZERO(mylib_rwlock_t, MYLIB_RWLOCK_INITIALIZER);
    CHECK_SMALL_AND_ZERO(mylib_barrier_t, MYLIB_BARRIER_INITIALIZER);
    CHECK_SMALL_AND_ZERO(mylib_ticket_t, MYLIB_TICKET_INITIALIZER);
    CHECK_SMALL_AND_ZERO(mylib_mcs_t, MYLIB_MCS_INITIALIZER);
    CHECK_SMALL_AND_ZERO(mylib_mutex_t, MYLIB_MUTEX_INITIALIZER);
    CHECK_SMALL_AND_ZERO(mylib_cond_t, MYLIB_COND_INITIALIZER);
    static const mylog_logbarrier_t tree = MYLIB_LOGBARRIER_INITIALIZER;
    CHECK_EQ(sizeof tree[0], 144);
    CHECK_EQ(COUNT_OF(tree), 256);
    CHECK(memcmp(tree, zeros, sizeof tree) == 0);
}

struct claim {
    const struct kind *kind;
    any_lock_t *lock;
    mylib_mcs_node_t node;
};

static void take(void *arg) {
    struct claim *claim = arg;
    claim->kind->lock(claim->lock, &claim->node);
}

static void release(void *arg) {
    struct claim *claim = arg;
    claim->kind->unlock(claim->lock, &claim->node);
}

TEST_KINDS(another_thread_may_release) {
    any_lock_t lock = {0};
    struct claim claim = {.kind = kind, .lock = &lock};
    for (int round = 0; round < 3; round++) {
        take(&claim);
        join(spawn(release, &claim));
        check_ready(kind, &lock);
    }
}

TEST_KINDS(another_thread_may_release_after_the_first_has_exited) {
    any_lock_t lock = {0};
    struct claim claim = {.kind = kind, .lock = &lock};
    join(spawn(take, &claim));
    /* Later threads get the first one's stack and thread-local storage. */
    check_ready(kind, &(any_lock_t){0});
    CHECK(!stranger_can_take(rival_of(kind), &lock));
    release(&claim);
    check_ready(kind, &lock);
}

TEST_KINDS(a_release_for_an_exited_thread_wakes_the_waiter) {
    any_lock_t lock = {0};
    struct claim first = {.kind = kind, .lock = &lock};
    struct claim second = {.kind = rival_of(kind), .lock = &lock};
    join(spawn(take, &first));
    test_thread_t *waiter = spawn_blocked(take, &second);
    join(spawn(release, &first));
    join(waiter);
    CHECK(!stranger_can_take(kind, &lock));
    release(&second);
    check_ready(kind, &lock);
}

static pthread_key_t farewell;

static void use_lock_in_destructor(void *arg) {
    static _Thread_local int calls;
    release(arg);
    take(arg);
    /* Asks for one more round, which comes after any destructor of the library's. */
    if (++calls == 1)
        pthread_setspecific(farewell, arg);
}

static void take_and_exit(void *arg) {
    take(arg);
    pthread_setspecific(farewell, arg);
}

TEST_KINDS(locks_work_in_thread_destructors) {
    any_lock_t lock = {0};
    struct claim claim = {.kind = kind, .lock = &lock};
    CHECK_EQ(pthread_key_create(&farewell, use_lock_in_destructor), 0);
    join(spawn(take_and_exit, &claim));
    CHECK(!stranger_can_take(rival_of(kind), &lock));
    release(&claim);
    check_ready(kind, &lock);
}

/* Ticket and MCS. */
static const struct kind *const fair_kinds = &kinds[TICKET];
#define TEST_FAIR(test) TEST_OVER(test, fair_kinds, 2, kind)

static int served;

struct customer {
    struct claim claim;
    int place;
};

static void queue_up(void *arg) {
    struct customer *customer = arg;
    take(&customer->claim);
    CHECK_EQ(served++, customer->place);
    release(&customer->claim);
}

TEST_FAIR(waiters_are_served_in_order_of_arrival) {
    any_lock_t lock = {0};
    for (int i = 0; i < COUNT_OF(thread_counts); i++) {
        int count = thread_counts[i];
        struct customer customers[count];
        test_thread_t *threads[count];
        struct customer holder = {{.kind = kind, .lock = &lock}, count};
        served = 0;
        take(&holder.claim);
        for (int place = 0; place < count; place++) {
            customers[place] = (struct customer){{.kind = kind, .lock = &lock}, place};
            threads[place] = spawn_blocked(queue_up, &customers[place]);
        }
        /* The first in line is slow to respond, and the holder comes straight back: both must
         * still keep their places. */
        hold_up(threads[0]);
        release(&holder.claim);
        queue_up(&holder);
        for (int place = 0; place < count; place++)
            join(threads[place]);
    }
}

TEST_FAIR(a_failed_try_changes_nothing_and_overtakes_nobody) {
    any_lock_t lock = {0};
    struct claim holder = {.kind = kind, .lock = &lock}, next = holder;
    mylib_mcs_node_t node;
    take(&holder);
    test_thread_t *waiter = spawn_blocked(take, &next);
    any_lock_t before = lock;
    CHECK_EQ(kind->trylock(&lock, &node), EBUSY);
    CHECK(memcmp(&lock, &before, sizeof lock) == 0);
    hold_up(waiter);
    release(&holder);
    CHECK_EQ(kind->trylock(&lock, &node), EBUSY);
    join(waiter);
    release(&next);
    check_ready(kind, &lock);
}
