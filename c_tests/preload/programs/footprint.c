/* Prints which words of each kind of object are in use, which tells the implementations apart. */
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

static void show(const char *name, const void *object, size_t size) {
    printf("%s ", name);
    for (size_t at = 0; at < size; at += sizeof(uint32_t))
        putchar(memcmp((const char *)object + at, &(uint32_t){0}, sizeof(uint32_t)) ? '#' : '.');
    putchar('\n');
}

int main(void) {
    static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
    static pthread_cond_t cond = PTHREAD_COND_INITIALIZER;
    static pthread_rwlock_t rwlock = PTHREAD_RWLOCK_INITIALIZER;
    static pthread_barrier_t barrier;
    pthread_mutex_lock(&mutex);
    pthread_cond_signal(&cond);
    pthread_rwlock_wrlock(&rwlock);
    pthread_barrier_init(&barrier, NULL, 2);
    show("mutex", &mutex, sizeof mutex);
    show("cond", &cond, sizeof cond);
    show("rwlock", &rwlock, sizeof rwlock);
    show("barrier", &barrier, sizeof barrier);
    return 0;
}
