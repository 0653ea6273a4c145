/* The library named by $LIBRARY is loaded and unloaded while threads that use it live on. */
#include "harness.h"

#include <dlfcn.h>
#include <errno.h>
#include <mylib.h>
#include <stdlib.h>

/* Enough reads for each thread to have registered with the library for the fastest read path. */
enum { READS = 50000, THREADS = 4, LOADS = 5 };

static void *library;
static mylib_rwlock_t lock;
static pthread_barrier_t step;
static int writes;

#define FIND(function) ((__typeof__(function) *)dlsym(library, #function))

static void load(void) {
    if (!(library = dlopen(getenv("LIBRARY"), RTLD_NOW)))
        FAIL("%s", dlerror());
}

static void use(void *unused) {
    (void)unused;
    void (*rlock)(mylib_rwlock_t *) = FIND(mylib_rwlock_rlock);
    void (*unlock)(mylib_rwlock_t *) = FIND(mylib_rwlock_unlock);
    for (int i = 0; i < READS; i++) {
        rlock(&lock);
        unlock(&lock);
    }
    FIND(mylib_rwlock_wlock)(&lock);
    writes++;
    unlock(&lock);
}

static void use_between_loads(int id, void *unused) {
    for (int i = 0; i < LOADS; i++) {
        if (id == 0)
            load();
        pthread_barrier_wait(&step);
        use(unused);
        pthread_barrier_wait(&step);
        if (id == 0)
            CHECK_EQ(dlclose(library), 0);
    }
    /* Any destructor that the library left for these threads runs after the last dlclose. */
    pthread_barrier_wait(&step);
}

TEST(threads_may_start_before_the_load_and_exit_after_the_unload) {
    pthread_barrier_init(&step, NULL, THREADS);
    run_threads(THREADS, use_between_loads, NULL);
    CHECK_EQ(writes, THREADS * LOADS);
}

static void load_and_use(void *unused) {
    load();
    use(unused);
    CHECK_EQ(dlclose(library), 0);
}

TEST(a_process_may_fork_after_the_unload) {
    load_and_use(NULL);
    join_process(spawn_process(load_and_use, NULL));
}

TEST(a_read_lock_stays_held_across_a_reload) {
    load();
    for (int i = 0; i < READS; i++) {
        FIND(mylib_rwlock_rlock)(&lock);
        FIND(mylib_rwlock_unlock)(&lock);
    }
    FIND(mylib_rwlock_rlock)(&lock);
    CHECK_EQ(dlclose(library), 0);
    load();
    CHECK_EQ(FIND(mylib_rwlock_trywlock)(&lock), EBUSY);
    FIND(mylib_rwlock_unlock)(&lock);
    CHECK_EQ(FIND(mylib_rwlock_trywlock)(&lock), 0);
}

/* There are 1024 thread-specific keys, and little static thread-local storage. */
TEST(repeated_loads_use_nothing_up) {
    for (int i = 0; i < 1100; i++) {
        load();
        CHECK_EQ(dlclose(library), 0);
    }
    pthread_key_t key;
    CHECK_EQ(pthread_key_create(&key, NULL), 0);
    load_and_use(NULL);
}
