/* What the threads of a shape share, and the steps that several shapes take.
 *
 * A library's file first defines the types mutex_t, cond_t, rwlock_t and barrier_t, and the calls
 * on them that are used here and in workloads.h. So each library has its own copy of every shape,
 * which calls it directly. */
#include "../loops.h"
#include "latency.h"

#include <string.h>

enum { QUEUE_SLOTS = 64 };

/* Both fields count the writes, and differ only during one. */
struct record {
    volatile uint32_t begun, finished;
};

struct bucket {
    rwlock_t lock;
    struct record record;
};

struct scene {
    _Alignas(APART) mutex_t mutex;
    _Alignas(APART) cond_t filled;
    _Alignas(APART) cond_t emptied;
    _Alignas(APART) rwlock_t rwlock;
    _Alignas(APART) barrier_t barrier;
    _Alignas(APART) struct bucket *buckets;

    _Alignas(APART) struct guarded data;
    uint64_t puts, gets, generation;
    int present, retired_producers;
    bool closed;
    uint64_t slots[QUEUE_SLOTS];
};

static bool init_scene(void *object, int threads) {
    struct scene *scene = object;
    (void)threads;
    mutex_init(&scene->mutex);
    cond_init(&scene->filled);
    cond_init(&scene->emptied);
    rwlock_init(&scene->rwlock);
    barrier_init(&scene->barrier, threads);
    return true;
}

static int bucket_count(const struct run *run) {
    return strcmp(run->row.family, "buckets") == 0 ? run->row.a : 0;
}

static void furnish_scene(struct run *run) {
    struct scene *scene = run->objects;
    const int count = bucket_count(run);
    if (count)
        scene->buckets = zeroed(count, sizeof *scene->buckets);
    for (int i = 0; i < count; i++)
        rwlock_init(&scene->buckets[i].lock);
}

static uint64_t count_scene_writes(const struct run *run) {
    const struct scene *scene = run->objects;
    uint64_t writes = scene->data.finished;
    for (int i = 0, count = bucket_count(run); i < count; i++)
        writes += scene->buckets[i].record.finished;
    return writes;
}

INLINE bool goes_on(const struct worker *me) { return LOAD(me->run->phase) != DONE; }

INLINE void count_operation(struct worker *me) { STORE(me->progress, LOAD(me->progress) + 1); }

INLINE void compute(struct worker *me, int steps) { me->random = take_steps(me->random, steps); }

INLINE void sleep_us(int us) { sleep_ns(us * UINT64_C(1000)); }

/* A wait that outlasts the count is kept, or a starved thread would leave no trace. */
INLINE void note_latency(struct worker *me, uint64_t since_ns) {
    uint64_t wait_ns = now_ns() - since_ns;
    if (LOAD(me->run->phase) != WARM_UP)
        me->waits->counts[bin_of(wait_ns)]++;
}

INLINE void update(struct worker *me, struct guarded *data, int steps) {
    uint64_t next = data->finished + 1;
    data->begun = next;
    compute(me, steps);
    data->finished = next;
    me->writes++;
}

INLINE void inspect(struct worker *me, const struct guarded *data, int steps) {
    uint64_t seen = data->finished;
    compute(me, steps);
    if (data->begun != seen)
        me->violations++;
}

/* The items that are sent must add up to those received. */
INLINE void send_item(struct worker *me, struct scene *scene, uint64_t item) {
    mutex_lock(&scene->mutex);
    while (scene->puts >= scene->gets + QUEUE_SLOTS)
        cond_wait(&scene->emptied, &scene->mutex);
    scene->slots[scene->puts++ % QUEUE_SLOTS] = item;
    cond_signal(&scene->filled);
    mutex_unlock(&scene->mutex);
    me->writes += item;
}

/* False once the queue is closed and empty. */
INLINE bool receive_item(struct worker *me, struct scene *scene, uint64_t *item) {
    mutex_lock(&scene->mutex);
    while (scene->gets >= scene->puts) {
        if (scene->closed) {
            mutex_unlock(&scene->mutex);
            return false;
        }
        cond_wait(&scene->filled, &scene->mutex);
    }
    *item = scene->slots[scene->gets++ % QUEUE_SLOTS];
    cond_signal(&scene->emptied);
    mutex_unlock(&scene->mutex);
    me->received += *item;
    return true;
}

/* The last producer to go closes the queue. */
static void retire_producer(struct scene *scene, int producers) {
    mutex_lock(&scene->mutex);
    scene->closed = ++scene->retired_producers == producers;
    cond_broadcast(&scene->filled);
    mutex_unlock(&scene->mutex);
}
