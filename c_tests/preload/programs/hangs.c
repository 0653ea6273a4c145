/* Programs that are stuck, or only look it, for --check and `mylib inspect` to explain. The first
 * argument names the scene; the tests find the lines by their trailing comments. */
#include "harness.h"

#include <semaphore.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#define APART __attribute__((noinline))
#define LOCK(mutex) CHECK(pthread_mutex_lock(mutex) == 0)
#define UNLOCK(mutex) CHECK(pthread_mutex_unlock(mutex) == 0)

static pthread_mutex_t apple = PTHREAD_MUTEX_INITIALIZER, berry = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t ripe = PTHREAD_COND_INITIALIZER;
static pthread_barrier_t harvest;
static pthread_rwlock_t table = PTHREAD_RWLOCK_INITIALIZER;
static sem_t baskets;

APART static void pass_through(void *mutex) {
    LOCK(mutex); /* passes */
    UNLOCK(mutex);
}

APART static void keep(void *mutex) {
    LOCK(mutex); /* keeps */
    for (;;)
        pause();
}

APART static void await_ripeness(void *unused) {
    (void)unused;
    LOCK(&berry);
    for (;;)
        pthread_cond_wait(&ripe, &berry); /* awaits */
}

APART static void await_harvest(void *unused) {
    (void)unused;
    pthread_barrier_wait(&harvest); /* gathers */
    abort();
}

APART static void await_basket(void *unused) {
    (void)unused;
    while (sem_wait(&baskets) != 0) /* borrows */
        continue;
}

/* The test makes this file once it has seen the report. */
static void await_go(void) { WAIT_UNTIL(access("go", F_OK) == 0); }

static void cancelled_holder(void) {
    test_thread_t *holder = spawn_blocked(keep, &apple);
    test_thread_t *waiter = spawn_blocked(pass_through, &apple);
    pthread_cancel(pthread_of(holder));
    join(holder), join(waiter);
}

static void orphan(void) {
    spawn_blocked(keep, &apple);
    if (fork() == 0)
        pass_through(&apple), _exit(0);
    int status;
    wait(&status);
    CHECK(WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT);
}

static void join_under_lock(void) {
    LOCK(&apple); /* before the join */
    join(spawn(pass_through, &apple));
}

static void join_a_waiter(void *mutex) { join(spawn(pass_through, mutex)); }

/* The cycle has two joins, and another thread goes on. */
static void hold_and_join(void *mutex) { LOCK(mutex), join(spawn(join_a_waiter, mutex)); }
static void join_beside_life(void) { spawn(hold_and_join, &apple), await_go(); }

static void wait_under_lock(void) {
    LOCK(&apple); /* before the wait */
    spawn_blocked(pass_through, &apple);
    await_ripeness(NULL);
}

static void all_blocked(void) {
    pthread_barrier_init(&harvest, NULL, 2);
    for (int i = 0; i < 3; i++)
        spawn(await_ripeness, NULL);
    spawn(await_harvest, NULL);
    await_basket(NULL);
}

static void post_basket(int signal) { (void)signal, sem_post(&baskets); }

static void until_a_signal(void) {
    signal(SIGTERM, post_basket);
    LOCK(&apple);
    test_thread_t *waiter = spawn_blocked(pass_through, &apple);
    await_basket(NULL);
    UNLOCK(&apple);
    join(waiter);
}

static void until_another_process(void) {
    sem_t *shared = mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    sem_init(shared, true, 0);
    if (fork() == 0)
        sleep_us(600000), _exit(sem_post(shared));
    CHECK_EQ(sem_wait(shared), 0);
    wait(NULL);
}

static void slow_holder(void) {
    LOCK(&apple); /* dawdles */
    test_thread_t *waiters[] = {spawn_blocked(pass_through, &apple), spawn(pass_through, &apple)};
    await_go();
    UNLOCK(&apple);
    join(waiters[0]), join(waiters[1]);
}

static void berry_then_apple(void *unused) {
    (void)unused;
    LOCK(&berry);
    pass_through(&apple);
    UNLOCK(&berry);
}

static void apple_then_berry(void *unused) {
    LOCK(&apple);
    test_thread_t *other = spawn_blocked(berry_then_apple, unused);
    pass_through(&berry);
    join(other);
}

static void deadlock(void) { apple_then_berry(NULL); }

static void deaf_deadlock(void) {
    signal(SIGABRT, SIG_IGN);
    apple_then_berry(NULL);
}

/* The first thread unlocks for one of two that wait for each other. */
static void rescued(void) {
    test_thread_t *first = spawn(apple_then_berry, NULL);
    await_go();
    UNLOCK(&apple);
    join(first);
}

/* ---- Scenes for `mylib inspect` alone ---- */

static atomic_bool has_locks, is_over;

static void call_me(const char *name) { pthread_setname_np(pthread_self(), name); }

static void toil(void *name) {
    call_me(name);
    LOCK(&apple), LOCK(&berry), pthread_rwlock_wrlock(&table);
    pthread_cond_signal(&ripe);
    has_locks = true;
    while (!is_over) now_ns(CLOCK_MONOTONIC); /* toils */
    UNLOCK(&apple), UNLOCK(&berry), pthread_rwlock_unlock(&table);
}

static void use_table(void *name) {
    call_me(name);
    CHECK_EQ(strcmp(name, "reader") ? pthread_rwlock_wrlock(&table) : pthread_rwlock_rdlock(&table), 0);
    pthread_rwlock_unlock(&table);
}

static void wait_an_hour(void *name) {
    call_me(name);
    CHECK_EQ(pthread_mutex_timedlock(&apple, &(struct timespec){time(NULL) + 3600, 0}), 0);
    UNLOCK(&apple);
}

static void await_signal(void *name) {
    call_me(name);
    LOCK(&berry);
    while (!has_locks)
        pthread_cond_wait(&ripe, &berry);
    UNLOCK(&berry);
}

/* A stop would make the call fail. Its room for events gives this function a frame pointer. */
APART static int poll_once(int poller, int room, int milliseconds) {
    struct epoll_event events[room];
    const int count = epoll_wait(poller, events, room, milliseconds);
    CHECK(count >= 0);
    return count;
}

static void poll_for_end(void *pipe_end) {
    static volatile int room = 2;
    call_me("poller");
    const int poller = epoll_create1(0);
    epoll_ctl(poller, EPOLL_CTL_ADD, *(int *)pipe_end, &(struct epoll_event){.events = EPOLLIN});
    CHECK_EQ(poll_once(poller, room, -1), 1); /* polls */
}

static void behind_a_busy_thread(void) {
    int ends[2];
    CHECK_EQ(pipe(ends), 0);
    test_thread_t *threads[6] = {spawn_blocked(await_signal, "signalled"), spawn(poll_for_end, ends)};
    threads[2] = spawn(toil, "busy");
    WAIT_UNTIL(has_locks);
    threads[3] = spawn(use_table, "reader"), threads[4] = spawn(use_table, "writer");
    threads[5] = spawn(wait_an_hour, "patient");
    await_go();
    is_over = true;
    close(ends[1]);
    for (int i = 0; i < COUNT_OF(threads); i++)
        join(threads[i]);
}

/* Each thread is running at one moment, and in the call at the next. */
static void poll_often(int id, void *unused) {
    (void)id, (void)unused;
    for (const int poller = epoll_create1(0); access("go", F_OK) != 0;) {
        struct epoll_event event;
        for (const int64_t start = now_ns(CLOCK_MONOTONIC); now_ns(CLOCK_MONOTONIC) < start + 100000;)
            continue;
        CHECK_EQ(epoll_wait(poller, &event, 1, 1), 0);
    }
}

static void polling(void) { run_threads(16, poll_often, NULL); }

static void crowd(void) {
    for (int i = 0; i < 1000; i++)
        spawn(await_ripeness, NULL);
    await_go();
}

#define SCENE(name) {#name, name}

int main(int argc, char **argv) {
    const struct {
        const char *name;
        void (*run)(void);
    } scenes[] = {SCENE(cancelled_holder), SCENE(orphan),          SCENE(join_under_lock),
                  SCENE(join_beside_life), SCENE(wait_under_lock), SCENE(all_blocked),
                  SCENE(until_a_signal),   SCENE(slow_holder),     SCENE(until_another_process),
                  SCENE(deadlock),         SCENE(deaf_deadlock),   SCENE(rescued),
                  SCENE(polling),          SCENE(crowd),           SCENE(behind_a_busy_thread)};
    /* Under Yama, only an ancestor could inspect it otherwise. */
    prctl(PR_SET_PTRACER, PR_SET_PTRACER_ANY);
    sem_init(&baskets, 0, 0);
    for (int i = 0; argc == 2 && i < COUNT_OF(scenes); i++)
        if (strcmp(argv[1], scenes[i].name) == 0)
            return scenes[i].run(), 0;
    FAIL("no such scene");
}
