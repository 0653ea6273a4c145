/* A program with its own copy of a faulty rwlock, and no mention of this library.
 *
 *     cc -pthread examples/pasted.c && ./a.out          hangs
 *     mylib cc -pthread examples/pasted.c && ./a.out    prints 42
 */
#include <pthread.h>
#include <stdio.h>
#include <unistd.h>

typedef struct {
    pthread_mutex_t guard;
    pthread_cond_t may_read, may_write;
    int reading, writing, queued;
} mylib_rwlock_t;

void mylib_rwlock_init(mylib_rwlock_t *lock) {
    pthread_mutex_init(&lock->guard, NULL);
    pthread_cond_init(&lock->may_read, NULL);
    pthread_cond_init(&lock->may_write, NULL);
    lock->reading = lock->writing = lock->queued = 0;
}

void mylib_rwlock_rlock(mylib_rwlock_t *lock) {
    pthread_mutex_lock(&lock->guard);
    while (lock->writing || lock->queued)
        pthread_cond_wait(&lock->may_read, &lock->guard);
    lock->reading++;
    pthread_mutex_unlock(&lock->guard);
}

void mylib_rwlock_wlock(mylib_rwlock_t *lock) {
    pthread_mutex_lock(&lock->guard);
    for (lock->queued++; lock->writing || lock->reading;)
        pthread_cond_wait(&lock->may_write, &lock->guard);
    lock->queued--;
    lock->writing = 1;
    pthread_mutex_unlock(&lock->guard);
}

void mylib_rwlock_unlock(mylib_rwlock_t *lock) {
    pthread_mutex_lock(&lock->guard);
    if (lock->writing)
        lock->writing = 0;
    else
        lock->reading--;
    /* The fault: when a writer leaves nobody is reading, so the readers are never woken. */
    if (lock->reading)
        pthread_cond_broadcast(&lock->may_read);
    else
        pthread_cond_signal(&lock->may_write);
    pthread_mutex_unlock(&lock->guard);
}

static mylib_rwlock_t answer_lock;
static int answer;

static void *print_answer(void *unused) {
    mylib_rwlock_rlock(&answer_lock);
    printf("%d\n", answer);
    mylib_rwlock_unlock(&answer_lock);
    return unused;
}

int main(void) {
    pthread_t reader;
    mylib_rwlock_init(&answer_lock);
    mylib_rwlock_wlock(&answer_lock);
    pthread_create(&reader, NULL, print_answer, NULL);
    usleep(100000);
    answer = 42;
    mylib_rwlock_unlock(&answer_lock);
    pthread_join(reader, NULL);
    return answer != 42;
}
