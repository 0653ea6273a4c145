/* The next owner may free a lock, and a barrier may be freed once destroyed. Objects here have
 * pages of their own, so a late access is a segmentation fault. */
#include "core.h"

struct doomed {
    const struct wait *wait;
    struct stage *stage;
};

static void pass_and_free(void *arg) {
    const struct doomed *doomed = arg;
    doomed->wait->pass(doomed->wait, doomed->stage);
    unmap(doomed->stage, sizeof *doomed->stage);
}

static test_thread_t *next_owner;

static void let_the_next_owner_look(void) {
    if (has_finished(next_owner)) {
        stop_stepping();
        return;
    }
    interrupt(next_owner);
    sleep_us(100);
}

/* After each instruction of the release, the waiter is woken to see whether it may go on. */
TEST_WAITS(a_woken_waiter_may_free_at_any_instruction) {
    struct doomed doomed = {wait, map(sizeof(struct stage))};
    wait->close(wait, doomed.stage);
    next_owner = spawn_blocked(pass_and_free, &doomed);
    start_stepping(let_the_next_owner_look);
    wait->open(wait, doomed.stage);
    stop_stepping();
    join(next_owner);
}

static struct {
    const struct kind *kind;
    any_lock_t *lock;
} wanted;

static void try_and_free(void *unused) {
    (void)unused;
    mylib_mcs_node_t node;
    while (wanted.kind->trylock(wanted.lock, &node) != 0)
        sleep_us(20);
    wanted.kind->unlock(wanted.lock, &node);
    unmap(wanted.lock, sizeof *wanted.lock);
}

TEST_KINDS(a_successful_try_may_free_at_any_instruction) {
    mylib_mcs_node_t node;
    wanted.kind = rival_of(kind);
    wanted.lock = map(sizeof(any_lock_t));
    kind->lock(wanted.lock, &node);
    next_owner = spawn(try_and_free, NULL);
    start_stepping(let_the_next_owner_look);
    kind->unlock(wanted.lock, &node);
    stop_stepping();
    join(next_owner);
}

enum { SHARERS = 3, OBJECTS = 500 };

struct counted {
    any_lock_t lock;
    int references;
};

struct heap {
    const struct kind *kind;
    struct counted *objects[OBJECTS];
    mylib_barrier_t in_step;
    atomic_int freed;
};

static void drop_references(int id, void *arg) {
    (void)id;
    struct heap *heap = arg;
    for (int i = 0; i < OBJECTS; i++) {
        struct counted *object = heap->objects[i];
        mylib_mcs_node_t node;
        mylib_barrier(&heap->in_step, SHARERS);
        heap->kind->lock(&object->lock, &node);
        bool last = --object->references == 0;
        heap->kind->unlock(&object->lock, &node);
        if (last) {
            unmap(object, sizeof *object);
            heap->freed++;
        }
    }
}

TEST_OVER(the_last_reference_frees_the_lock, kinds, EXCLUSIVE_KINDS, kind) {
    struct heap heap = {.kind = kind};
    for (int i = 0; i < OBJECTS; i++) {
        heap.objects[i] = map(sizeof(struct counted));
        heap.objects[i]->references = SHARERS;
    }
    run_threads(SHARERS, drop_references, &heap);
    CHECK_EQ(heap.freed, OBJECTS);
}

struct guest {
    const struct barrier_kind *kind;
    struct mylib_barrier_node *barrier;
    int count, id;
};

static void attend(void *arg) {
    const struct guest *guest = arg;
    guest->kind->wait(guest->barrier, guest->count, guest->id);
}

static void free_barrier_under_peers(const struct barrier_kind *kind, int count, int own_id) {
    struct mylib_barrier_node *barrier = map(sizeof(mylog_logbarrier_t));
    struct guest guests[count];
    test_thread_t *peers[count];
    for (int i = 0; i < count; i++) {
        guests[i] = (struct guest){kind, barrier, count, (own_id + i) % count};
        peers[i] = i > 0 ? spawn(attend, &guests[i]) : NULL;
    }
    wait_until_asleep(peers[count - 1]);
    hold_up(peers[count - 1]);
    attend(&guests[0]);
    mylib_barrier_destroy(barrier);
    unmap(barrier, sizeof(mylog_logbarrier_t));
    for (int i = 1; i < count; i++)
        join(peers[i]);
}

TEST_BARRIERS(a_destroyed_barrier_may_be_freed_while_peers_leave) {
    static const int counts[] = {2, 3, 7, 300};
    for (int i = 0; i < COUNT_OF(counts); i++) {
        free_barrier_under_peers(kind, counts[i], 0);
        free_barrier_under_peers(kind, counts[i], counts[i] - 1);
    }
}

struct notice {
    mylib_mutex_t mutex;
    mylib_cond_t *cond;
    bool posted;
};

static void await_notice(void *arg) {
    struct notice *notice = arg;
    mylib_mutex_lock(&notice->mutex);
    while (!notice->posted)
        mylib_cond_wait(notice->cond, &notice->mutex);
    mylib_mutex_unlock(&notice->mutex);
}

/* POSIX allows this of its own conditions, even with the mutex still held. */
TEST_EACH(a_condition_may_be_destroyed_and_freed_after_a_broadcast, 1, 2, 7) {
    struct notice notice = {.cond = map(sizeof(mylib_cond_t))};
    test_thread_t *waiters[n];
    for (int i = 0; i < n; i++)
        waiters[i] = spawn_blocked(await_notice, &notice);
    hold_up(waiters[0]);
    mylib_mutex_lock(&notice.mutex);
    notice.posted = true;
    mylib_cond_broadcast(notice.cond);
    mylib_cond_destroy(notice.cond);
    unmap(notice.cond, sizeof(mylib_cond_t));
    mylib_mutex_unlock(&notice.mutex);
    for (int i = 0; i < n; i++)
        join(waiters[i]);
}
