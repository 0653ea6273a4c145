/* A library whose constructor, which runs before a plug-in is loaded, starts threads that fight over
 * a mutex until well after that. */
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdlib.h>

enum { THREADS = 3, LATE_ROUNDS = 200 };

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_t threads[THREADS];
static atomic_int inside, has_begun, is_late;

static void *fight(void *unused) {
    for (int late_rounds = 0; late_rounds < LATE_ROUNDS; late_rounds += is_late) {
        pthread_mutex_lock(&mutex);
        if (inside++)
            abort();
        has_begun = 1;
        sched_yield();
        inside--;
        pthread_mutex_unlock(&mutex);
    }
    return unused;
}

__attribute__((constructor)) static void begin(void) {
    for (int i = 0; i < THREADS; i++)
        if (pthread_create(&threads[i], NULL, fight, NULL))
            abort();
    while (!has_begun)
        sched_yield();
    pthread_mutex_lock(&mutex);
    inside++;
}

__attribute__((destructor)) static void end(void) {
    is_late = 1;
    if (pthread_mutex_trylock(&mutex) == 0)
        abort();
    for (int i = 0; i < 1000; i++)
        sched_yield();
    inside--;
    pthread_mutex_unlock(&mutex);
    for (int i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
}
