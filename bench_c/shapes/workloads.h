/* The application shapes: one function each, which every thread of a run calls. catalogue.c says
 * what A and B mean, and scene.h what a library must define before it includes this. */
#include "scene.h"

enum {
    VISIT_EVERY_US = 100,
    CONFIG_WRITE_STEPS = 10,
    HASH_STEPS = 10,
    /* Seldom enough that the check's own calls do not show in the time. */
    OBJECTS_PER_CHECK = 1024,
};

/* Even threads produce and odd ones consume. An operation is an item received. */
static void play_queue(struct worker *me) {
    struct scene *scene = me->run->objects;
    const int steps = me->run->row.a;
    if (me->id % 2 == 0) {
        for (; goes_on(me); compute(me, steps))
            send_item(me, scene, me->random++);
        retire_producer(scene, (me->threads + 1) / 2);
        return;
    }
    for (uint64_t item; receive_item(me, scene, &item); compute(me, steps))
        count_operation(me);
}

/* Thread 0 sends the time. The latency runs from then until a server has it. */
static void play_pool(struct worker *me) {
    struct scene *scene = me->run->objects;
    const struct row *row = &me->run->row;
    if (me->id == 0) {
        do {
            sleep_us(row->a);
            send_item(me, scene, now_ns());
        } while (goes_on(me));
        retire_producer(scene, 1);
        return;
    }
    for (uint64_t sent_ns; receive_item(me, scene, &sent_ns); count_operation(me)) {
        note_latency(me, sent_ns);
        compute(me, row->b);
    }
}

/* An operation is a phase. Its last thread decides for all whether another follows. */
static void play_broadcast(struct worker *me) {
    struct scene *scene = me->run->objects;
    bool closed = false;
    for (uint64_t phase = 0; !closed; phase++) {
        compute(me, me->run->row.a);
        mutex_lock(&scene->mutex);
        update(me, &scene->data, 0);
        if (++scene->present >= me->threads) {
            scene->present = 0;
            scene->generation++;
            scene->closed = !goes_on(me);
            count_operation(me);
            cond_broadcast(&scene->filled);
        }
        while (scene->generation == phase && !scene->closed)
            cond_wait(&scene->filled, &scene->mutex);
        if (scene->generation != phase + 1)
            me->violations++;
        closed = scene->closed;
        mutex_unlock(&scene->mutex);
    }
}

/* An operation is a phase. Thread 0 names the last one before it arrives there. */
static __attribute__((unused)) void play_phases(struct worker *me) {
    struct run *run = me->run;
    struct scene *scene = run->objects;
    const struct worker *neighbour = &run->workers[(me->id + 1) % me->threads];
    for (uint64_t phase = 1; LOAD(run->last_episode[COUNT]) >= phase; phase++) {
        compute(me, run->row.a);
        if (me->id == 0) {
            if (run->row.b)
                sleep_us(run->row.b);
            if (!goes_on(me))
                STORE(run->last_episode[COUNT], phase);
            count_operation(me);
        }
        bool check = phase % EPISODES_PER_CHECK == 1;
        if (check)
            STORE(me->arrived_at, phase);
        barrier_wait(&scene->barrier, me->threads);
        if (check && LOAD(neighbour->arrived_at) < phase)
            me->violations++;
    }
}

/* The latency is every thread's wait for the mutex. */
static void play_blocking(struct worker *me) {
    struct scene *scene = me->run->objects;
    do {
        uint64_t asked_ns = now_ns();
        mutex_lock(&scene->mutex);
        note_latency(me, asked_ns);
        uint64_t seen = scene->data.finished;
        sleep_us(me->run->row.a);
        scene->data.finished = seen + 1;
        mutex_unlock(&scene->mutex);
        me->writes++;
        count_operation(me);
        sleep_us(me->run->row.b);
    } while (goes_on(me));
}

/* The latency is that of thread 0, the visitor. */
static void play_visitor(struct worker *me) {
    struct scene *scene = me->run->objects;
    const int inside = me->run->row.a, outside = me->run->row.b;
    do {
        if (me->id == 0) {
            sleep_us(VISIT_EVERY_US);
            uint64_t asked_ns = now_ns();
            mutex_lock(&scene->mutex);
            note_latency(me, asked_ns);
        } else {
            mutex_lock(&scene->mutex);
        }
        update(me, &scene->data, inside);
        mutex_unlock(&scene->mutex);
        count_operation(me);
        compute(me, outside);
    } while (goes_on(me));
}

/* The latency is that of thread 0, the writer. */
static void play_config(struct worker *me) {
    struct scene *scene = me->run->objects;
    const int steps = me->run->row.a;
    do {
        if (me->id == 0) {
            sleep_us(me->run->row.b);
            uint64_t asked_ns = now_ns();
            write_lock(&scene->rwlock);
            note_latency(me, asked_ns);
            update(me, &scene->data, CONFIG_WRITE_STEPS);
            write_unlock(&scene->rwlock);
        } else {
            read_lock(&scene->rwlock);
            inspect(me, &scene->data, steps);
            read_unlock(&scene->rwlock);
        }
        count_operation(me);
        compute(me, steps);
    } while (goes_on(me));
}

/* Unlike the saturated tables, this keeps each lock beside its data, as a hash table does. */
static void play_buckets(struct worker *me) {
    struct bucket *const buckets = ((struct scene *)me->run->objects)->buckets;
    const uint64_t count = me->run->row.a, write_below = ((uint64_t)me->run->row.b << 32) / 1000;
    for (uint64_t key = me->random; goes_on(me); count_operation(me)) {
        key = take_steps(key, HASH_STEPS - 2);
        struct bucket *bucket = &buckets[draw(&key) * count >> 32];
        if (draw(&key) < write_below) {
            write_lock(&bucket->lock);
            uint32_t next = bucket->record.finished + 1;
            bucket->record.begun = next;
            bucket->record.finished = next;
            write_unlock(&bucket->lock);
            me->writes++;
        } else {
            read_lock(&bucket->lock);
            if (bucket->record.begun != bucket->record.finished)
                me->violations++;
            read_unlock(&bucket->lock);
        }
    }
}

static void *serve_request(void *argument) {
    struct worker *parent = argument;
    struct scene *scene = parent->run->objects;
    for (int i = 0; i < parent->run->row.a; i++) {
        read_lock(&scene->rwlock);
        read_unlock(&scene->rwlock);
    }
    mutex_lock(&scene->mutex);
    update(parent, &scene->data, 0);
    mutex_unlock(&scene->mutex);
    return NULL;
}

/* An operation is a thread's whole life. */
static void play_churn(struct worker *me) {
    struct scene *scene = me->run->objects;
    for (; goes_on(me); count_operation(me)) {
        pthread_t server;
        int error = pthread_create(&server, NULL, serve_request, me);
        if (error)
            die("cannot start a thread for a request: %s", strerror(error));
        pthread_join(server, NULL);
    }
    /* This hangs if a thread that has ended still counts as a reader. */
    write_lock(&scene->rwlock);
    write_unlock(&scene->rwlock);
}

/* An operation is the life of a future: it is completed, and then read. */
static void play_objects(struct worker *me) {
    for (uint64_t made = 0; goes_on(me); made++) {
        mutex_t mutex;
        cond_t completed;
        mutex_init(&mutex);
        cond_init(&completed);
        mutex_lock(&mutex);
        cond_broadcast(&completed);
        mutex_unlock(&mutex);
        mutex_lock(&mutex);
        if (made % OBJECTS_PER_CHECK == 0 && mutex_trylock(&mutex))
            me->violations++;
        mutex_unlock(&mutex);
        cond_destroy(&completed);
        mutex_destroy(&mutex);
        count_operation(me);
    }
}

/* Any further arguments set fields of struct contender. */
#define ADD_SHAPE(lib, shape, ...)                                                                 \
    __attribute__((constructor)) static void add_##lib##_##shape(void) {                           \
        static struct contender it = {#lib, #shape, SHAPE, sizeof(struct scene), init_scene,       \
                                      play_##shape, .furnish = furnish_scene,                      \
                                      .count_writes = count_scene_writes, __VA_ARGS__};            \
        add_contender(&it);                                                                        \
    }

#define ADD_SHAPES_WITHOUT_BARRIER(lib, ...)                                                       \
    ADD_SHAPE(lib, queue, __VA_ARGS__)                                                             \
    ADD_SHAPE(lib, pool, __VA_ARGS__)                                                              \
    ADD_SHAPE(lib, broadcast, __VA_ARGS__)                                                         \
    ADD_SHAPE(lib, blocking, __VA_ARGS__)                                                          \
    ADD_SHAPE(lib, visitor, __VA_ARGS__)                                                           \
    ADD_SHAPE(lib, config, __VA_ARGS__)                                                            \
    ADD_SHAPE(lib, buckets, __VA_ARGS__)                                                           \
    ADD_SHAPE(lib, churn, __VA_ARGS__)                                                             \
    ADD_SHAPE(lib, objects, __VA_ARGS__)

#define ADD_SHAPES(lib, ...)                                                                       \
    ADD_SHAPES_WITHOUT_BARRIER(lib, __VA_ARGS__)                                                   \
    ADD_SHAPE(lib, phases, __VA_ARGS__)
