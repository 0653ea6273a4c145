/* Makes a known number of calls on mutexes. */
#include <pthread.h>

int main(void) {
    pthread_mutex_t plain, recursive = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;
    int errors = pthread_mutex_init(&plain, NULL);
    for (int i = 0; i < 10; i++) {
        errors += pthread_mutex_lock(&plain);
        errors += pthread_mutex_unlock(&plain);
    }
    errors += pthread_mutex_trylock(&plain);
    errors += pthread_mutex_destroy(&plain) == 0;
    errors += pthread_mutex_unlock(&plain);
    for (int i = 0; i < 6; i++)
        errors += i < 3 ? pthread_mutex_lock(&recursive) : pthread_mutex_unlock(&recursive);
    return errors + pthread_mutex_destroy(&plain) + pthread_mutex_destroy(&recursive) != 0;
}
