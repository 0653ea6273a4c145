/* The measured loops, and the macros that add a lock to the harness.
 *
 * Each loop is inlined into one function for each lock, where its function arguments are constants:
 * the lock is called directly, or inlined if its own header does that. */
#ifndef BENCH_LOOPS_H
#define BENCH_LOOPS_H

#include "run.h"

#define INLINE static inline __attribute__((always_inline))
#define LOAD(atomic) atomic_load_explicit(&(atomic), memory_order_relaxed)
#define STORE(atomic, value) atomic_store_explicit(&(atomic), value, memory_order_relaxed)

enum {
    /* With fewer steps than this between sections, a look at the clock there would leave the lock
     * free for noticeably longer, and hide starvation. A wait then starts before the last unlock. */
    STEPS_THAT_HIDE_A_CLOCK = 100,
    /* Checking an episode moves a cache line, as much as a good barrier does; so, while counting,
     * only one in this many is checked. */
    EPISODES_PER_CHECK = 64,
};

typedef void operation(void *object, struct worker *me);

struct lock_calls {
    operation *read_lock, *read_unlock, *write_lock, *write_unlock;
    size_t size;
};

/* Constant for a loop, so that the cheapest workloads pay for no choice that they do not make. */
enum loop { BARE_READS, BARE_WRITES, GENERAL, GENERAL_TIMED };

/* One dependent multiply-add, which is also Knuth's 64-bit linear congruential generator. */
INLINE uint64_t step(uint64_t x) { return x * 6364136223846793005u + 1442695040888963407u; }

INLINE uint64_t take_steps(uint64_t x, int steps) {
    for (; steps > 0; steps--) {
        x = step(x);
        __asm__ volatile("" : "+r"(x));
    }
    return x;
}

INLINE uint32_t draw(uint64_t *random) { return (uint32_t)((*random = step(*random)) >> 32); }

INLINE void note_wait(struct worker *me, uint64_t since_ns) {
    uint64_t wait = now_ns() - since_ns;
    if (wait > me->longest_wait_ns)
        me->longest_wait_ns = wait;
}

INLINE void start_count(struct worker *me) {
    me->cpu_ns = thread_cpu_ns();
    me->wall_ns = now_ns();
}

INLINE void end_count(struct worker *me, uint64_t operations) {
    me->wall_ns = now_ns() - me->wall_ns;
    me->cpu_ns = thread_cpu_ns() - me->cpu_ns;
    me->operations = operations;
}

/* Passes through critical sections for as long as `phase` lasts, and returns how many. */
INLINE uint64_t lock_loop(struct worker *me, struct lock_calls calls, enum loop loop,
                          enum phase phase) {
    struct run *run = me->run;
    const bool general = loop >= GENERAL, timed = loop == GENERAL_TIMED;
    const int inside = general ? run->row.inside : 0, outside = general ? run->row.outside : 0;
    const uint64_t locks = general ? (uint64_t)run->row.locks : 1;
    const uint64_t write_below = (uint64_t)(run->row.writes / 100 * 0x1p32);
    const bool clock_outside = timed && outside >= STEPS_THAT_HIDE_A_CLOCK;
    const bool clock_inside = timed && !clock_outside;
    char *const objects = run->objects;
    struct guarded *const guarded = run->guarded;
    uint64_t random = me->random, x = random, operations = 0, writes = 0, asked_ns = 0;

    if (clock_inside) {
        /* A thread that has been shut out since the count ended must show, too. */
        uint64_t ended_ns = LOAD(run->count_ended_ns);
        if (ended_ns)
            note_wait(me, ended_ns);
        asked_ns = now_ns();
    }
    for (; LOAD(run->phase) == phase; operations++) {
        bool write = general ? draw(&random) < write_below : loop == BARE_WRITES;
        size_t index = locks > 1 ? draw(&random) * locks >> 32 : 0;
        void *lock = objects + index * calls.size;
        struct guarded *data = &guarded[index];

        if (clock_outside)
            asked_ns = now_ns();
        if (write)
            calls.write_lock(lock, me);
        else
            calls.read_lock(lock, me);
        if (timed)
            note_wait(me, asked_ns);

        uint64_t seen = data->finished;
        if (write)
            data->begun = seen + 1;
        x = take_steps(x + seen, inside);
        if (clock_inside)
            asked_ns = now_ns();

        if (write) {
            data->finished = seen + 1;
            calls.write_unlock(lock, me);
            writes++;
        } else {
            if (__builtin_expect(data->begun != seen, 0))
                me->violations++;
            calls.read_unlock(lock, me);
        }
        x = take_steps(x, outside);
    }
    me->random = random;
    me->writes += writes;
    return operations;
}

INLINE void work_on_lock(struct worker *me, struct lock_calls calls) {
    const struct row *row = &me->run->row;
    bool bare = row->locks == 1 && row->inside == 0 && row->outside == 0;
    for (enum phase phase = WARM_UP; phase <= COUNT; phase++) {
        uint64_t operations;
        start_count(me);
        if (bare && row->writes == 0)
            operations = lock_loop(me, calls, BARE_READS, phase);
        else if (bare && row->writes == 100)
            operations = lock_loop(me, calls, BARE_WRITES, phase);
        else
            operations = lock_loop(me, calls, GENERAL, phase);
        end_count(me, operations);
    }
    lock_loop(me, calls, GENERAL_TIMED, TIME_WAITS);
}

/* All threads must end a phase on the same episode, so thread 0 names it before entering it. */
INLINE void work_on_barrier(struct worker *me, operation *wait) {
    struct run *run = me->run;
    void *const barrier = run->objects;
    const bool leads = me->id == 0;
    struct worker *other = &run->workers[(me->id + 1) % me->threads];
    uint64_t episode = 0;

    for (enum phase phase = WARM_UP; phase < DONE; phase++) {
        const uint64_t first = episode, fixed = phase == COUNT ? (uint64_t)run->row.episodes : 0;
        if (leads && phase != WARM_UP)
            sem_post(&run->phase_entered);
        if (phase == COUNT)
            start_count(me);
        do {
            episode++;
            if (leads && (fixed ? episode == first + fixed : LOAD(run->phase) > phase))
                STORE(run->last_episode[phase], episode);
            bool check = phase != COUNT || episode % EPISODES_PER_CHECK == 0;
            if (check)
                STORE(me->arrived_at, episode);
            uint64_t asked_ns = phase == TIME_WAITS ? now_ns() : 0;
            wait(barrier, me);
            if (phase == TIME_WAITS)
                note_wait(me, asked_ns);
            if (check && LOAD(other->arrived_at) < episode)
                me->violations++;
            /* Only a broken barrier lets a thread get past the last episode. */
        } while (LOAD(run->last_episode[phase]) > episode);
        if (phase == COUNT)
            end_count(me, episode - first);
    }
}

/* The macros below take statements, in which `l` points to the object and `me` to the worker.
 * `init` has `threads` instead of `me`, gets zeroed memory, and may `return false`. Any further
 * arguments set fields of struct contender. */

#define OPERATION(name, type, statement)                                                           \
    INLINE void name(void *object, struct worker *me) {                                            \
        type *l = object;                                                                          \
        (void)l, (void)me;                                                                         \
        statement;                                                                                 \
    }

#define CONTENDER(lib, fam, type, setup, loop, ...)                                                \
    static bool init_##lib##_##fam(void *object, int threads) {                                    \
        type *l = object;                                                                          \
        (void)l, (void)threads;                                                                    \
        setup;                                                                                     \
        return true;                                                                               \
    }                                                                                              \
    static void work_##lib##_##fam(struct worker *me) { loop; }                                    \
    __attribute__((constructor)) static void add_##lib##_##fam(void) {                             \
        static struct contender it = {#lib, #fam, .size = sizeof(type),                            \
                                      .init = init_##lib##_##fam, .work = work_##lib##_##fam,      \
                                      __VA_ARGS__};                                                \
        add_contender(&it);                                                                        \
    }

#define ADD_LOCK(lib, fam, type, init, lock, unlock, ...)                                          \
    OPERATION(take_##lib##_##fam, type, lock)                                                      \
    OPERATION(give_##lib##_##fam, type, unlock)                                                    \
    CONTENDER(lib, fam, type, init,                                                                \
              work_on_lock(me, (struct lock_calls){take_##lib##_##fam, give_##lib##_##fam,         \
                                                   take_##lib##_##fam, give_##lib##_##fam,         \
                                                   sizeof(type)}),                                 \
              .kind = EXCLUSIVE, __VA_ARGS__)

#define ADD_RWLOCK(lib, fam, type, init, read_lock, read_unlock, write_lock, write_unlock, ...)    \
    OPERATION(share_##lib##_##fam, type, read_lock)                                                \
    OPERATION(unshare_##lib##_##fam, type, read_unlock)                                            \
    OPERATION(take_##lib##_##fam, type, write_lock)                                                \
    OPERATION(give_##lib##_##fam, type, write_unlock)                                              \
    CONTENDER(lib, fam, type, init,                                                                \
              work_on_lock(me, (struct lock_calls){share_##lib##_##fam, unshare_##lib##_##fam,     \
                                                   take_##lib##_##fam, give_##lib##_##fam,         \
                                                   sizeof(type)}),                                 \
              .kind = READ_WRITE, __VA_ARGS__)

#define ADD_BARRIER(lib, fam, type, init, wait, ...)                                               \
    OPERATION(wait_##lib##_##fam, type, wait)                                                      \
    CONTENDER(lib, fam, type, init, work_on_barrier(me, wait_##lib##_##fam), .kind = BARRIER,      \
              __VA_ARGS__)

#endif
