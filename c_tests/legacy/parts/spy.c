/* Says at exit whose code ran. Pasted code uses pthread mutexes; the library and the mains do not. */
#include <pthread.h>
#include <stdio.h>

static int calls;

int __real_pthread_mutex_lock(pthread_mutex_t *mutex);
int __real_pthread_mutex_init(pthread_mutex_t *mutex, const pthread_mutexattr_t *attributes);

__attribute__((visibility("hidden"))) int __wrap_pthread_mutex_lock(pthread_mutex_t *mutex) {
    /* A static C library's own mutexes come here too. They are all recursive. */
    __atomic_add_fetch(&calls, mutex->__data.__kind == 0, __ATOMIC_RELAXED);
    return __real_pthread_mutex_lock(mutex);
}

__attribute__((visibility("hidden"))) int
__wrap_pthread_mutex_init(pthread_mutex_t *mutex, const pthread_mutexattr_t *attributes) {
    __atomic_add_fetch(&calls, 1, __ATOMIC_RELAXED);
    return __real_pthread_mutex_init(mutex, attributes);
}

/* So does the unwinder's, before main. */
__attribute__((constructor)) static void start(void) { calls = 0; }

__attribute__((destructor)) static void report(void) {
    printf("ran: %s\n", calls ? "pasted" : "library");
}
