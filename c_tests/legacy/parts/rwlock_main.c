/* Reads what a writer wrote. With an argument, the reader arrives while the writer is inside. */
#include <pthread.h>
#include <unistd.h>

#ifndef DECLARED
#include "rwlock.h"
#endif
#ifndef LOCK
mylib_rwlock_t the_lock;
#define LOCK &the_lock
#endif
#ifndef INIT
#define INIT mylib_rwlock_init(LOCK)
#endif
#ifndef READ
#define READ(code) mylib_rwlock_rlock(LOCK), code, mylib_rwlock_unlock(LOCK)
#define WRITE(code) mylib_rwlock_wlock(LOCK), code, mylib_rwlock_unlock(LOCK)
#endif

static int written, seen;

static void *reader(void *unused) {
    READ(seen = written);
    return unused;
}

int main(int argc, char **argv) {
    pthread_t thread;
    (void)argv;
    INIT;
    if (argc > 1) {
        WRITE((pthread_create(&thread, 0, reader, 0), usleep(10000), written = 7));
        pthread_join(thread, 0);
    } else {
        WRITE(written = 7);
        reader(0);
    }
    return seen != 7;
}
