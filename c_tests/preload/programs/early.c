/* Uses every kind of lock before any constructor, and from inside a malloc of its own, as jemalloc
 * does. It aborts if a lock call allocates. Built as a library too, whose constructor does the same
 * before the preload's has run. */
#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <time.h>

#define REQUIRE(condition) ((condition) ? (void)0 : abort())

static __thread int is_locking __attribute__((tls_model("initial-exec")));

static void use_every_lock(void) {
    static pthread_mutex_t recursive = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;
    static pthread_rwlock_t rwlock = PTHREAD_RWLOCK_INITIALIZER;
    pthread_cond_t cond = PTHREAD_COND_INITIALIZER;
    pthread_mutexattr_t attributes;
    pthread_mutex_t shared;
    pthread_barrier_t barrier;
    REQUIRE(is_locking++ == 0);
    int saved = errno;
    errno = EDOM;
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
    REQUIRE(!pthread_mutex_init(&shared, &attributes) && !pthread_mutex_lock(&shared));
    REQUIRE(pthread_cond_timedwait(&cond, &shared, &(struct timespec){0}) == ETIMEDOUT);
    REQUIRE(!pthread_mutex_unlock(&shared));
    REQUIRE(!pthread_mutex_lock(&recursive) && !pthread_mutex_trylock(&recursive));
    REQUIRE(!pthread_mutex_unlock(&recursive) && !pthread_mutex_unlock(&recursive));
    REQUIRE(!pthread_rwlock_wrlock(&rwlock) && !pthread_rwlock_unlock(&rwlock));
    for (int i = 0; i < 20; i++)
        REQUIRE(!pthread_rwlock_rdlock(&rwlock) && !pthread_rwlock_unlock(&rwlock));
    REQUIRE(!pthread_barrier_init(&barrier, NULL, 1) && pthread_barrier_wait(&barrier));
    REQUIRE(errno == EDOM);
    errno = saved;
    is_locking--;
}

#ifdef LIBRARY
/* LiTL issue 10. */
__attribute__((constructor)) static void construct(void) { use_every_lock(); }
#else
void *__libc_malloc(size_t), *__libc_calloc(size_t, size_t), *__libc_realloc(void *, size_t);

void *malloc(size_t size) { return use_every_lock(), __libc_malloc(size); }
void *calloc(size_t count, size_t size) { return use_every_lock(), __libc_calloc(count, size); }
void *realloc(void *old, size_t size) { return use_every_lock(), __libc_realloc(old, size); }

static pthread_mutex_t held_from_the_start = PTHREAD_MUTEX_INITIALIZER;

static void start(void) {
    use_every_lock();
    REQUIRE(!pthread_mutex_lock(&held_from_the_start));
}

__attribute__((used, section(".preinit_array"))) static void (*const preinit)(void) = start;

static void *allocate(void *unused) {
    is_locking++;
    REQUIRE(!pthread_mutex_lock(&held_from_the_start) && !pthread_mutex_unlock(&held_from_the_start));
    is_locking--;
    for (int i = 0; i < 200; i++) {
        void *volatile block = malloc(1);
        free(block);
    }
    return unused;
}

int main(void) {
    pthread_t threads[4];
    REQUIRE(pthread_mutex_trylock(&held_from_the_start) == EBUSY);
    for (int i = 0; i < 4; i++)
        REQUIRE(!pthread_create(&threads[i], NULL, allocate, NULL));
    nanosleep(&(struct timespec){.tv_nsec = 5000000}, NULL);
    REQUIRE(!pthread_mutex_unlock(&held_from_the_start));
    for (int i = 0; i < 4; i++)
        pthread_join(threads[i], NULL);
    return 0;
}
#endif
