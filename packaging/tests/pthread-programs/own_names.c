/* Has functions of its own under names that the library defines too, as portable programs do. */
#include <pthread.h>

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;

int mtx_lock(int *count) { return pthread_mutex_lock(&mutex) + ++*count; }
int sem_wait(int *count) { return pthread_mutex_unlock(&mutex) + ++*count; }

int main(void) {
    int count = 0;
    return mtx_lock(&count) != 1 || sem_wait(&count) != 2;
}
