/* Uses the library's thread-local data, which each linker finds by rewriting our code in its own way.
 * The program's own OWN_BYTES of such data come first, and decide how large our offsets are. */
#include "harness.h"

#include <mylib.h>
#include <string.h>

enum { PATTERN = 0x5a, THREADS = 3 };

static _Thread_local volatile unsigned char own[OWN_BYTES] = {1};
static mylib_rwlock_t lock;
static mylib_barrier_t barrier;
static test_thread_t *writer;

static void write_once(void *unused) {
    (void)unused;
    mylib_rwlock_wlock(&lock);
    mylib_rwlock_unlock(&lock);
}

/* Only a thread's own record of its read lock lets it pass the writer. */
static void read_twice(int id, void *unused) {
    memset((void *)own, PATTERN, sizeof own);
    mylib_rwlock_rlock(&lock);
    mylib_barrier(&barrier, THREADS);
    if (id == 0)
        writer = spawn_blocked(write_once, unused);
    mylib_barrier(&barrier, THREADS);
    CHECK_EQ(mylib_rwlock_tryrlock(&lock), 0);
    mylib_rwlock_unlock(&lock);
    mylib_rwlock_unlock(&lock);
    for (size_t i = 0; i < sizeof own; i++)
        CHECK_EQ(own[i], PATTERN);
}

TEST(each_thread_finds_its_own_data) {
    run_threads(THREADS, read_twice, NULL);
    join(writer);
}
