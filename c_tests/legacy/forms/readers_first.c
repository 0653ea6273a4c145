/* A reader waits for a second one while a writer waits for both, so that one has to pass the writer.
 * expect: cured
 * variant 1: the pasted readers pay no heed to waiting writers
 * variant 2: they mean to, but a write that did not wait leaves the count of them too low
 * variant 3: a wrapper around glibc's rwlock */
#include <pthread.h>
#include <unistd.h>

#if VARIANT == 3
typedef struct { pthread_rwlock_t inner; } mylib_rwlock_t;
int mylib_rwlock_rlock(mylib_rwlock_t *l) { return pthread_rwlock_rdlock(&l->inner); }
int mylib_rwlock_wlock(mylib_rwlock_t *l) { return pthread_rwlock_wrlock(&l->inner); }
int mylib_rwlock_unlock(mylib_rwlock_t *l) { return pthread_rwlock_unlock(&l->inner); }
#else
#define HEEDS_WRITERS (VARIANT == 2)
#include "miscounting.c"
#endif

static mylib_rwlock_t lock;

static void *visit(void *writes) {
    writes ? mylib_rwlock_wlock(&lock) : mylib_rwlock_rlock(&lock);
    mylib_rwlock_unlock(&lock);
    return 0;
}

int main(void) {
    pthread_t writer, reader;
    visit(&lock);
    mylib_rwlock_rlock(&lock);
    pthread_create(&writer, 0, visit, &lock);
    usleep(20000);
    pthread_create(&reader, 0, visit, 0);
    pthread_join(reader, 0);
    mylib_rwlock_unlock(&lock);
    return pthread_join(writer, 0);
}
