/* The lock-free list beside a sorted list under glibc's mutex, and under its rwlock.
 * Keys are uniform, half of them are present, and updates are half insertions and half removals. */
#include "../loops.h"

#include <mylib.h>
#include <stdlib.h>

enum access { CONTAINS, INSERT, REMOVE };

struct node {
    int64_t key;
    struct node *next;
};

struct sets {
    mylib_list_t *lock_free;
    _Alignas(APART) pthread_mutex_t mutex;
    _Alignas(APART) pthread_rwlock_t rwlock;
    _Alignas(APART) struct node *head;
};

static bool apply_unlocked(struct sets *sets, enum access access, int64_t key) {
    struct node **link = &sets->head, *node;
    while ((node = *link) && node->key < key)
        link = &node->next;
    bool found = node && node->key == key;
    if (access == INSERT && !found) {
        *link = resize(NULL, 1, sizeof *node);
        **link = (struct node){key, node};
    } else if (access == REMOVE && found) {
        *link = node->next;
        free(node);
    }
    return access == INSERT ? !found : found;
}

static bool apply_with_mutex(struct sets *sets, enum access access, int64_t key) {
    pthread_mutex_lock(&sets->mutex);
    bool result = apply_unlocked(sets, access, key);
    pthread_mutex_unlock(&sets->mutex);
    return result;
}

static bool apply_with_rwlock(struct sets *sets, enum access access, int64_t key) {
    if (access == CONTAINS)
        pthread_rwlock_rdlock(&sets->rwlock);
    else
        pthread_rwlock_wrlock(&sets->rwlock);
    bool result = apply_unlocked(sets, access, key);
    pthread_rwlock_unlock(&sets->rwlock);
    return result;
}

static bool apply_lock_free(struct sets *sets, enum access access, int64_t key) {
    return access == CONTAINS ? mylib_list_contains(sets->lock_free, key)
           : access == INSERT ? mylib_list_insert(sets->lock_free, key)
                              : mylib_list_remove(sets->lock_free, key);
}

struct set {
    struct contender contender;
    bool (*apply)(struct sets *, enum access, int64_t key);
};

static bool init_sets(void *object, int threads) {
    struct sets *sets = object;
    (void)threads;
    pthread_mutex_init(&sets->mutex, NULL);
    pthread_rwlock_init(&sets->rwlock, NULL);
    return (sets->lock_free = mylib_list_create()) != NULL;
}

/* The row's A is the number of keys. */
static int64_t draw_key(uint64_t *random, const struct row *row) {
    return (int64_t)(draw(random) * (uint64_t)row->a >> 32);
}

/* A worker's `writes` is the sum of key + 1 over its insertions, less that over its removals. */
INLINE bool apply(struct worker *me, const struct run *run, enum access access, int64_t key) {
    bool done = ((const struct set *)run->contender)->apply(run->objects, access, key);
    if (done && access != CONTAINS)
        me->writes += access == INSERT ? key + 1 : -(key + 1);
    return done;
}

/* In random order, so that no list starts with its nodes laid out in a row. */
static void fill_half(struct run *run) {
    uint64_t random = 1;
    for (int present = 0; present < run->row.a / 2;)
        present += apply(run->workers, run, INSERT, draw_key(&random, &run->row));
}

static uint64_t sum_keys(const struct run *run) {
    uint64_t sum = 0;
    for (int key = 0; key < run->row.a; key++)
        sum += apply(run->workers, run, CONTAINS, key) ? key + 1 : 0;
    return sum;
}

static void use_list(struct worker *me) {
    const struct run *run = me->run;
    const uint64_t update_below = (uint64_t)(run->row.writes / 100 * 0x1p32);
    uint64_t random = me->random;
    take_core(me->id, me->threads);
    for (enum phase phase = WARM_UP; phase < DONE; phase++) {
        uint64_t operations = 0;
        if (phase == COUNT)
            start_count(me);
        for (; LOAD(run->phase) == phase; operations++) {
            uint32_t choice = draw(&random);
            enum access access = choice >= update_below ? CONTAINS : choice % 2 ? INSERT : REMOVE;
            uint64_t asked_ns = phase == TIME_WAITS ? now_ns() : 0;
            apply(me, run, access, draw_key(&random, &run->row));
            if (phase == TIME_WAITS)
                note_wait(me, asked_ns);
        }
        if (phase == COUNT)
            end_count(me, operations);
    }
}

#define SET(library, apply)                                                                        \
    {{library, "list", STRUCTURE, sizeof(struct sets), init_sets, use_list, .furnish = fill_half,  \
      .count_writes = sum_keys},                                                                   \
     apply}

__attribute__((constructor)) static void add_lists(void) {
    static struct set sets[] = {SET("mylib", apply_lock_free), SET("glibc_mutex", apply_with_mutex),
                                SET("glibc_rwlock", apply_with_rwlock)};
    for (size_t i = 0; i < COUNT_OF(sets); i++)
        add_contender(&sets[i].contender);
}
