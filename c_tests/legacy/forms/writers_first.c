/* The pasted lock miscounts its writers, but only once a write has not had to wait. Until then a
 * reader stays behind a waiting writer.
 * expect: cured
 * only: c */
#include <errno.h>
#include <unistd.h>
#include "miscounting.c"

int mylib_rwlock_tryrlock(mylib_rwlock_t *l);

static mylib_rwlock_t lock;
static int written, seen;

static void *write_once(void *unused) {
    mylib_rwlock_wlock(&lock), written = 1, mylib_rwlock_unlock(&lock);
    return unused;
}

static void *read_once(void *unused) {
    mylib_rwlock_rlock(&lock), seen = written, mylib_rwlock_unlock(&lock);
    return unused;
}

/* Only the library's lock has this. It fails from the moment that a writer waits. */
static void *await_writer(void *unused) {
    for (; mylib_rwlock_tryrlock(&lock) != EBUSY; usleep(1000)) mylib_rwlock_unlock(&lock);
    return unused;
}

int main(void) {
    pthread_t writer, watcher, reader;
    mylib_rwlock_rlock(&lock);
    pthread_create(&writer, 0, write_once, 0);
    pthread_create(&watcher, 0, await_writer, 0);
    pthread_join(watcher, 0);
    pthread_create(&reader, 0, read_once, 0);
    usleep(400000);
    mylib_rwlock_unlock(&lock);
    pthread_join(writer, 0), pthread_join(reader, 0);
    return !seen;
}
