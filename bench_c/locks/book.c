/* The textbook's designs, made of glibc's mutexes and condition variables, without its errors. */
#include "../loops.h"

/* Waiting writers hold back new readers. */
struct rwlock {
    pthread_mutex_t mutex;
    pthread_cond_t may_read, may_write;
    int readers, waiting_writers;
    bool written;
};

static void rwlock_init(struct rwlock *l) {
    *l = (struct rwlock){.mutex = PTHREAD_MUTEX_INITIALIZER,
                         .may_read = PTHREAD_COND_INITIALIZER,
                         .may_write = PTHREAD_COND_INITIALIZER};
}

static void read_lock(struct rwlock *l) {
    pthread_mutex_lock(&l->mutex);
    while (l->written || l->waiting_writers)
        pthread_cond_wait(&l->may_read, &l->mutex);
    l->readers++;
    pthread_mutex_unlock(&l->mutex);
}

static void write_lock(struct rwlock *l) {
    pthread_mutex_lock(&l->mutex);
    l->waiting_writers++;
    while (l->written || l->readers)
        pthread_cond_wait(&l->may_write, &l->mutex);
    l->waiting_writers--;
    l->written = true;
    pthread_mutex_unlock(&l->mutex);
}

static void unlock(struct rwlock *l) {
    pthread_mutex_lock(&l->mutex);
    bool was_writer = l->written;
    if (was_writer)
        l->written = false;
    else
        l->readers--;
    bool wake_writer = l->waiting_writers && !l->readers;
    pthread_mutex_unlock(&l->mutex);
    if (wake_writer)
        pthread_cond_signal(&l->may_write);
    else if (was_writer)
        pthread_cond_broadcast(&l->may_read);
}

/* Where threads meet: the whole linear barrier, or one node of the tree. */
struct meeting {
    pthread_mutex_t mutex;
    pthread_cond_t over;
    int present;
    unsigned episode;
};

static void meeting_init(struct meeting *m) {
    *m = (struct meeting){.mutex = PTHREAD_MUTEX_INITIALIZER, .over = PTHREAD_COND_INITIALIZER};
}

/* The last to arrive returns true at once, and must dismiss the others. */
static bool arrive(struct meeting *m, int expected) {
    pthread_mutex_lock(&m->mutex);
    bool last = ++m->present == expected;
    for (unsigned episode = m->episode; !last && m->episode == episode;)
        pthread_cond_wait(&m->over, &m->mutex);
    pthread_mutex_unlock(&m->mutex);
    return last;
}

static void dismiss(struct meeting *m) {
    pthread_mutex_lock(&m->mutex);
    m->present = 0;
    m->episode++;
    pthread_mutex_unlock(&m->mutex);
    pthread_cond_broadcast(&m->over);
}

static struct meeting *tree_create(int threads) {
    struct meeting *nodes = zeroed(threads, sizeof *nodes);
    for (int i = 0; i < threads; i++)
        meeting_init(&nodes[i]);
    return nodes;
}

/* `width` threads meet in pairs at this level, and an odd one out goes straight up. */
static void climb(struct meeting *level, int width, int position) {
    if (width == 1)
        return;
    int pairs = width / 2;
    struct meeting *node = position / 2 < pairs ? &level[position / 2] : NULL;
    if (node && !arrive(node, 2))
        return;
    climb(level + pairs, width - pairs, position / 2);
    if (node)
        dismiss(node);
}

ADD_RWLOCK(book, rwlock, struct rwlock, rwlock_init(l), read_lock(l), unlock(l), write_lock(l),
           unlock(l))
ADD_BARRIER(book, barrier, struct meeting, meeting_init(l), if (arrive(l, me->threads)) dismiss(l))
ADD_BARRIER(book, logbarrier, struct meeting *, *l = tree_create(threads),
            climb(*l, me->threads, me->id))
