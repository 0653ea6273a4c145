/* Programs with one fault each for --check to find, and their healthy neighbours. The first argument
 * names the scene; the tests find the lines by their trailing comments. */
#include "harness.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define LOCK(mutex) CHECK(pthread_mutex_lock(mutex) == 0)
#define UNLOCK(mutex) CHECK(pthread_mutex_unlock(mutex) == 0)

static pthread_mutex_t apple = PTHREAD_MUTEX_INITIALIZER, berry = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t cherry = PTHREAD_MUTEX_INITIALIZER;
static pthread_rwlock_t table = PTHREAD_RWLOCK_INITIALIZER;
static pthread_rwlock_t strict = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;
static pthread_cond_t cond = PTHREAD_COND_INITIALIZER;

__attribute__((noinline)) static void nest(pthread_mutex_t *outer, pthread_mutex_t *inner) {
    LOCK(outer); /* outer */
    LOCK(inner); /* inner */
    UNLOCK(outer), UNLOCK(inner);
}

static void berry_then_apple(void *unused) { (void)unused, nest(&berry, &apple); }
static void lock_apple(void *unused) { (void)unused, LOCK(&apple); /* keeps */ }
static void write_strict(void *unused) { (void)unused, pthread_rwlock_wrlock(&strict); }

static void keep_busy(void *unused) {
    for ((void)unused;;)
        sleep_us(1000);
}

static void deadlock(void) {
    spawn(keep_busy, NULL);
    LOCK(&apple); /* holds apple */
    spawn_blocked(berry_then_apple, NULL);
    LOCK(&berry); /* wants berry */
}

static void relock(void) {
    LOCK(&apple); /* first time */
    LOCK(&apple); /* second time */
}

static void spin_twice(void) {
    static pthread_spinlock_t spinlock;
    pthread_spin_init(&spinlock, PTHREAD_PROCESS_PRIVATE);
    pthread_spin_lock(&spinlock);
    pthread_spin_lock(&spinlock);
}

static void upgrade(void) {
    spawn(keep_busy, NULL);
    CHECK_EQ(pthread_rwlock_rdlock(&table), 0); /* reads */
    CHECK_EQ(pthread_rwlock_wrlock(&table), 0); /* writes */
}

static void read_behind_a_writer(void) {
    pthread_rwlock_rdlock(&strict);
    spawn_blocked(write_strict, NULL);
    pthread_rwlock_rdlock(&strict);
}

static void abandoned(void) {
    join(spawn(lock_apple, NULL));
    LOCK(&apple);
}

static void cycles(void) {
    pthread_mutex_t *heap = malloc(sizeof *heap);
    CHECK_EQ(pthread_mutex_init(heap, NULL), 0); /* makes */
    for (int round = 0; round < 3; round++) {
        nest(&apple, &berry); /* one way */
        join(spawn(berry_then_apple, NULL));
        nest(&berry, &cherry), nest(&cherry, heap), nest(heap, &berry);
    }
}

static void many_cycles(void) {
    static pthread_mutex_t accounts[40];
    for (int i = 0; i < COUNT_OF(accounts); i++)
        nest(&accounts[i], &accounts[i ^ 1]);
}

/* The wait takes apple back while it holds berry. */
static void wait_on_the_outer(void) {
    LOCK(&apple), LOCK(&berry);
    CHECK_EQ(pthread_cond_timedwait(&cond, &apple, &(struct timespec){0}), ETIMEDOUT);
}

static void tries_and_waits(void) {
    nest(&apple, &berry);
    LOCK(&berry);
    CHECK_EQ(pthread_mutex_trylock(&apple), 0);
    UNLOCK(&apple);
    CHECK_EQ(pthread_mutex_timedlock(&apple, &(struct timespec){0}), 0);
    CHECK_EQ(pthread_mutex_timedlock(&apple, &(struct timespec){0}), ETIMEDOUT);
    UNLOCK(&apple);
    CHECK_EQ(pthread_cond_timedwait(&cond, &berry, &(struct timespec){0}), ETIMEDOUT);
    UNLOCK(&berry);
}

static void with_owners(void) {
    static pthread_mutex_t recursive = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;
    static pthread_mutex_t checked = PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP;
    LOCK(&recursive), LOCK(&checked), LOCK(&recursive);
    CHECK_EQ(pthread_mutex_lock(&checked), EDEADLK);
    UNLOCK(&recursive), UNLOCK(&checked), UNLOCK(&recursive);
    CHECK_EQ(pthread_rwlock_wrlock(&table), 0);
    CHECK_EQ(pthread_rwlock_wrlock(&table), EDEADLK);
    CHECK_EQ(pthread_rwlock_unlock(&table), 0);
}

static void reads_in_any_order(void) {
    pthread_rwlock_rdlock(&table), LOCK(&cherry), pthread_rwlock_rdlock(&table);
    pthread_rwlock_unlock(&table), pthread_rwlock_unlock(&table);
    pthread_rwlock_rdlock(&table), UNLOCK(&cherry), pthread_rwlock_unlock(&table);
}

static void reused(bool has_calls) {
    pthread_mutex_t object;
    for (int life = 0; life < 4; life++) {
        object = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
        life % 2 ? nest(&object, &cherry) : nest(&cherry, &object);
        if (has_calls)
            CHECK_EQ(pthread_mutex_destroy(&object), 0);
    }
}

static void unlock_later(void *mutex) {
    sleep_us(200000);
    UNLOCK(mutex);
}

static void as_a_semaphore(void) {
    static pthread_mutex_t gate = PTHREAD_MUTEX_INITIALIZER;
    LOCK(&gate);
    test_thread_t *opener = spawn(unlock_later, &gate);
    LOCK(&gate);
    join(opener);
    UNLOCK(&gate);
}

static void transfer(int id, void *accounts) {
    uint64_t seed = (uint64_t)id;
    for (int i = 0; i < 5000; i++) {
        const uint32_t low = random_below(&seed, 3), high = low + 1 + random_below(&seed, 3 - low);
        nest((pthread_mutex_t *)accounts + low, (pthread_mutex_t *)accounts + high);
    }
}

static void healthy(void) {
    static pthread_mutex_t accounts[4];
    tries_and_waits(), with_owners(), reads_in_any_order(), reused(true), as_a_semaphore();
    run_threads(4, transfer, accounts);
}

static void zeroed(void) { reused(false); }

#define SCENE(name) {#name, name}

int main(int argc, char **argv) {
    const struct {
        const char *name;
        void (*run)(void);
    } scenes[] = {SCENE(deadlock),  SCENE(relock),  SCENE(spin_twice),   SCENE(upgrade),
                  SCENE(abandoned), SCENE(cycles), SCENE(many_cycles), SCENE(read_behind_a_writer),
                  SCENE(healthy),   SCENE(zeroed),  SCENE(wait_on_the_outer)};
    for (int i = 0; argc == 2 && i < COUNT_OF(scenes); i++)
        if (strcmp(argv[1], scenes[i].name) == 0)
            return scenes[i].run(), 0;
    FAIL("no such scene");
}
