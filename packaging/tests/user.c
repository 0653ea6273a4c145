/* A user's program, for each way of linking. It exits with 0 if the count comes out right. */
#include <mylib.h>
#include <pthread.h>

enum { THREADS = 3, ROUNDS = 1000 };

static mylib_rwlock_t lock;
static mylib_barrier_t barrier;
static int count;

static void *work(void *unused) {
    mylib_barrier(&barrier, THREADS);
    for (int round = 0; round < ROUNDS; round++) {
        for (int read = 0; read < 50; read++) {
            mylib_rwlock_rlock(&lock);
            mylib_rwlock_unlock(&lock);
        }
        mylib_rwlock_wlock(&lock);
        count++;
        mylib_rwlock_unlock(&lock);
    }
    return unused;
}

int main(void) {
    pthread_t threads[THREADS];
    for (int i = 0; i < THREADS; i++)
        if (pthread_create(&threads[i], NULL, work, NULL) != 0)
            return 1;
    for (int i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
    return count != THREADS * ROUNDS;
}
