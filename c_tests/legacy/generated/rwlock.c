/* An rwlock with room for a quirk. compare.py defines the macros that it needs, and SCENE. */
#include "stage.h"

typedef struct {
    pthread_mutex_t guard;
    pthread_cond_t changed;
    int readers, writers, queued, passes, limit;
    COUNTER;
} mylib_rwlock_t;

#ifndef READER_WAITS
#define READER_WAITS o->queued
#endif
#ifndef WRITER_WAITS
#define WRITER_WAITS 1
#endif

void mylib_rwlock_init(mylib_rwlock_t *o) {
    SET_UP(o);
    o->readers = o->writers = o->queued = o->passes = 0;
}

void mylib_rwlock_rlock(mylib_rwlock_t *o) {
    pthread_mutex_lock(&o->guard);
    for (int tries = 0; o->writers || (READER_WAITS); tries++) WAIT(o);
    o->passes += o->queued > 0;
    o->readers++;
    pthread_mutex_unlock(&o->guard);
}

void mylib_rwlock_wlock(mylib_rwlock_t *o) {
    pthread_mutex_lock(&o->guard);
    o->queued++;
    for (int tries = 0; (o->writers || o->readers) && (WRITER_WAITS); tries++) WAIT(o);
    o->queued--, o->writers++, o->calls++;
    EXTRA;
    pthread_mutex_unlock(&o->guard);
}

void mylib_rwlock_unlock(mylib_rwlock_t *o) {
    pthread_mutex_lock(&o->guard);
    if (o->writers) o->writers--;
    else o->readers--;
    pthread_cond_broadcast(&o->changed);
    pthread_mutex_unlock(&o->guard);
}

static mylib_rwlock_t lock;

static void reads(int id) { mylib_rwlock_rlock(&lock), note("read"), mylib_rwlock_unlock(&lock); }
static void writes(int id) { mylib_rwlock_wlock(&lock), note("wrote"), mylib_rwlock_unlock(&lock); }
static void hold(int times) { while (times--) mylib_rwlock_rlock(&lock); }
static void let_go(int times) { for (note("let go"); times--;) mylib_rwlock_unlock(&lock); }

int main(void) {
    mylib_rwlock_init(&lock);
    SCENE;
    return finish(effects);
}
