/* A program on the library's own C API, for the tools to see as they see pthreads. The first
 * argument names the scene; the tests find the lines by their trailing comments. */
#include "harness.h"

#include <errno.h>
#include <mylib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <unistd.h>

#define APART __attribute__((noinline))

static mylib_mutex_t apple, berry;
static mylib_rwlock_t table;
static mylib_ticket_t counter;
static mylib_mcs_t line;
static mylib_bakery_t *shop;
static mylib_cond_t ripe;
static mylib_barrier_t harvest;

APART static void pass_through(void *mutex) {
    mylib_mutex_lock(mutex); /* passes */
    mylib_mutex_unlock(mutex);
}

APART static void read_table(void *lock) {
    mylib_rwlock_rlock(lock); /* reads */
    mylib_rwlock_unlock(lock);
}

static void write_table(void *lock) { mylib_rwlock_wlock(lock), mylib_rwlock_unlock(lock); }
static void take_ticket(void *lock) { mylib_ticket_lock(lock), mylib_ticket_unlock(lock); }
static void join_line(void *lock) { mylib_mcs_lock_without_node(lock), mylib_mcs_unlock_without_node(lock); }
static void enter_shop(void *lock) { mylib_bakery_lock(lock, 1), mylib_bakery_unlock(lock, 1); }

APART static void gather(void *barrier) {
    mylib_barrier(barrier, 2); /* gathers */
    __asm__ volatile("");
}

APART static void await_ripeness(void *cond) {
    mylib_mutex_lock(&berry);
    mylib_cond_wait(cond, &berry); /* awaits */
    mylib_mutex_unlock(&berry);
}

/* One thread waits at each kind of object, until `meanwhile` returns. */
static void block_at_each(void (*meanwhile)(void)) {
    shop = mylib_bakery_create(2);
    mylib_mutex_lock(&apple); /* holds */
    mylib_rwlock_wlock(&table), mylib_ticket_lock(&counter), mylib_mcs_lock_without_node(&line);
    mylib_bakery_lock(shop, 0);
    test_thread_t *threads[] = {
        spawn_blocked(pass_through, &apple),  spawn_blocked(read_table, &table),
        spawn_blocked(take_ticket, &counter), spawn_blocked(join_line, &line),
        spawn_blocked(enter_shop, shop),      spawn_blocked(await_ripeness, &ripe),
        spawn_blocked(gather, &harvest),      spawn_blocked(write_table, &table)};
    meanwhile();
    mylib_mutex_unlock(&apple), mylib_rwlock_unlock(&table), mylib_ticket_unlock(&counter);
    mylib_mcs_unlock_without_node(&line), mylib_bakery_unlock(shop, 0);
    mylib_cond_signal(&ripe), gather(&harvest);
    for (int i = 0; i < COUNT_OF(threads); i++)
        join(threads[i]);
}

static void time_out(void) {
    sleep_us(20000);
    CHECK_EQ(mylib_mutex_timedlock(&apple, &(struct timespec){0}), ETIMEDOUT);
}

static void contended(void) {
    block_at_each(time_out);
    enter_shop(shop);
    CHECK_EQ(mylib_mutex_clocklock(&apple, -1, &(struct timespec){0}), EINVAL);
    CHECK_EQ(mylib_mutex_trylock(&apple), 0);
}

static void await_go(void) { WAIT_UNTIL(access("go", F_OK) == 0); }
static void held_up(void) { block_at_each(await_go); }

static void nest(mylib_mutex_t *outer, mylib_mutex_t *inner) {
    mylib_mutex_lock(outer), pass_through(inner), mylib_mutex_unlock(outer);
}

/* The cycle has a lock of each family. */
static void inverted(void) {
    static pthread_mutex_t cherry = PTHREAD_MUTEX_INITIALIZER;
    pthread_mutex_lock(&cherry), pass_through(&apple), pthread_mutex_unlock(&cherry);
    mylib_mutex_lock(&apple), pthread_mutex_lock(&cherry);
}

/* New locks at old addresses have no past. */
static void reused(void) {
    nest(&apple, &berry);
    memset(&apple, 0, sizeof apple);
    nest(&berry, &apple);
    mylib_rwlock_wlock(&table), pass_through(&apple), mylib_rwlock_unlock(&table);
    mylib_rwlock_init(&table);
    mylib_mutex_lock(&apple), write_table(&table), mylib_mutex_unlock(&apple);
}

static void berry_then_apple(void *unused) { (void)unused, nest(&berry, &apple); }

static void deadlock(void) {
    mylib_mutex_lock(&apple);
    spawn_blocked(berry_then_apple, NULL);
    pass_through(&berry);
}

/* The word that a debugger would read, which is at the same offset as in glibc's lock. */
static pid_t holder(const void *lock, int offset) { return ((const volatile pid_t *)lock)[offset / 4]; }

static void note_holders(void *unused) {
    const pid_t me = gettid();
    const struct timespec past = {0};
    (void)unused;
    for (int way = 0; way < 4; way++) {
        if (way == 1)
            CHECK_EQ(mylib_mutex_trylock(&apple) | mylib_rwlock_trywlock(&table), 0);
        else if (way == 2)
            CHECK_EQ(mylib_mutex_timedlock(&apple, &past) | mylib_rwlock_timedwlock(&table, &past), 0);
        else
            mylib_mutex_lock(&apple), mylib_rwlock_wlock(&table);
        if (way == 3) {
            mylib_cond_timedwait(&ripe, &apple, &past);
            mylib_rwlock_downgrade(&table);
            CHECK_EQ(holder(&table, 24), 0);
            CHECK_EQ(mylib_rwlock_tryupgrade(&table), 0);
        }
        CHECK(holder(&apple, 8) == me && holder(&table, 24) == me);
        mylib_mutex_unlock(&apple), mylib_rwlock_unlock(&table);
        CHECK(holder(&apple, 8) == 0 && holder(&table, 24) == 0);
    }
}

static void holders(void) {
    note_holders(NULL);
    join(spawn(note_holders, NULL));
    join_process(spawn_process(note_holders, NULL));
}

static void out_of_memory(void) {
    CHECK_EQ(setrlimit(RLIMIT_AS, &(struct rlimit){0, 0}), 0);
    nest(&apple, &berry);
}

static void relock(void) { nest(&apple, &apple); }

#define SCENE(name) {#name, name}

int main(int argc, char **argv) {
    const struct {
        const char *name;
        void (*run)(void);
    } scenes[] = {SCENE(contended), SCENE(held_up),  SCENE(inverted),
                  SCENE(reused),    SCENE(deadlock), SCENE(relock), SCENE(holders),
                  SCENE(out_of_memory)};
    prctl(PR_SET_PTRACER, PR_SET_PTRACER_ANY);
    for (int i = 0; argc == 2 && i < COUNT_OF(scenes); i++)
        if (strcmp(argv[1], scenes[i].name) == 0)
            return scenes[i].run(), 0;
    FAIL("no such scene");
}
