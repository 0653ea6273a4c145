/* Programs that pass under every schedule, and do what could confuse or hang a scheduler. */
#include "cases.h"

#include <fcntl.h>
#include <limits.h>
#include <linux/futex.h>
#include <mylib.h>
#include <poll.h>
#include <setjmp.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/timerfd.h>
#include <sys/wait.h>
#include <threads.h>

static pthread_mutex_t first = PTHREAD_MUTEX_INITIALIZER, second = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static volatile int x, y;
static atomic_int flag;
static sem_t unit;
static int ends[2];

static double seconds_since(struct timespec then) {
    const struct timespec now = after(CLOCK_MONOTONIC, 0);
    return (double)(now.tv_sec - then.tv_sec) + (now.tv_nsec - then.tv_nsec) / 1e9;
}

/* ---- Locks and conditions ---- */

THREAD(add_twice) { REPEAT(2) HOLDING(&first) x++; }
CASE(guarded_counter, "none calls") {
    start(2, add_twice);
    join_all();
    assert(x == 4);
}

THREAD(pass_items) {
    REPEAT(3) HOLDING(&first) {
        while (x != number % 2)
            pthread_cond_wait(&changed, &first);
        x = !x;
        pthread_cond_broadcast(&changed);
    }
}
CASE(bounded_buffer, "none calls --spurious") { start(4, pass_items); }

THREAD(take_item) {
    HOLDING(&first) {
        for (struct timespec deadline; !x;) {
            deadline = after(CLOCK_REALTIME, 1);
            number ? pthread_cond_wait(&changed, &first) : pthread_cond_timedwait(&changed, &first, &deadline);
        }
        x--;
    }
}
CASE(no_signal_is_lost_to_a_time_out, "none calls") {
    start(3, take_item);
    REPEAT(3) {
        HOLDING(&first) x++;
        pthread_cond_signal(&changed);
    }
}

THREAD(back_off) {
    pthread_mutex_t *mine = number % 2 ? &first : &second, *other = number % 2 ? &second : &first;
    for (int is_done = 0; !is_done;) HOLDING(mine) {
        sched_yield();
        if ((is_done = pthread_mutex_trylock(other) == 0))
            pthread_mutex_unlock(other);
    }
}
CASE(polite_retries, "none calls") { start(4, back_off); }

THREAD(abandon) { pthread_mutex_lock(&second); }
CASE(kinds_of_mutex, "none calls") {
    pthread_mutex_t recursive = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP, checking = PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP;
    HOLDING(&recursive) HOLDING(&recursive) HOLDING(&checking) assert(pthread_mutex_lock(&checking) == EDEADLK);
    assert(pthread_cond_wait(&changed, &checking) == EPERM);
    pthread_mutex_lock(&first);
    first = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    HOLDING(&first) assert(pthread_mutex_timedlock(&first, &(struct timespec){0, -1}) == EINVAL);

    pthread_mutexattr_t robust;
    pthread_mutexattr_init(&robust);
    pthread_mutexattr_setrobust(&robust, PTHREAD_MUTEX_ROBUST);
    pthread_mutex_init(&second, &robust);
    start(1, abandon);
    if (pthread_mutex_lock(&second) == EOWNERDEAD)
        pthread_mutex_consistent(&second);
    pthread_mutex_unlock(&second);
}

static pthread_rwlock_t table = PTHREAD_RWLOCK_INITIALIZER;
static pthread_barrier_t gate;
static pthread_spinlock_t spinlock;
THREAD(work_in_phases) {
    REPEAT(2) {
        pthread_rwlock_wrlock(&table), x++, pthread_rwlock_unlock(&table);
        REPEAT(2) pthread_rwlock_rdlock(&table);
        REPEAT(2) pthread_rwlock_unlock(&table);
        const int is_serial = pthread_barrier_wait(&gate) == PTHREAD_BARRIER_SERIAL_THREAD;
        pthread_spin_lock(&spinlock), y += is_serial, pthread_spin_unlock(&spinlock);
        assert(x >= 3 * (round + 1));
    }
}
CASE(rwlock_barrier_and_spinlock, "none calls") {
    pthread_barrier_init(&gate, NULL, 3);
    pthread_spin_init(&spinlock, 0);
    start(3, work_in_phases);
    join_all();
    assert(x == 6 && y == 2);
}

static mtx_t c11_mutex;
static cnd_t c11_condition;
static void count_once(void) { thrd_yield(), y++; }
static int c11_worker(void *unused) {
    static once_flag once = ONCE_FLAG_INIT;
    call_once(&once, count_once);
    thrd_sleep(&(struct timespec){100, 0}, unused);
    mtx_lock(&c11_mutex), x++, cnd_signal(&c11_condition), mtx_unlock(&c11_mutex);
    return -y;
}
CASE(c11_threads, "none calls") {
    thrd_t threads[2];
    int result;
    mtx_init(&c11_mutex, mtx_timed), cnd_init(&c11_condition);
    mtx_lock(&c11_mutex);
    const struct timespec deadline = after(CLOCK_REALTIME, 5);
    assert(mtx_trylock(&c11_mutex) == thrd_busy);
    assert(cnd_timedwait(&c11_condition, &c11_mutex, &deadline) == thrd_timedout);
    REPEAT(2) thrd_create(&threads[round], c11_worker, NULL);
    while (x < 2)
        assert(cnd_wait(&c11_condition, &c11_mutex) == thrd_success);
    REPEAT(2) assert(thrd_join(threads[round], &result) == thrd_success && result == -1);
}

static mylib_mutex_t own_mutex;
static mylib_cond_t own_condition;
static mylib_rwlock_t own_rwlock;
static mylib_mcs_t own_mcs;
static mylib_barrier_t own_barrier;
static mylog_logbarrier_t own_tree;
static mylib_bakery_t *own_bakery;
THREAD(use_the_library) {
    mylib_mcs_node_t node;
    mylib_mcs_lock(&own_mcs, &node), y++, mylib_mcs_unlock(&own_mcs, &node);
    mylib_barrier(&own_barrier, 3);
    mylib_bakery_lock(own_bakery, number), y++, mylib_bakery_unlock(own_bakery, number);
    mylib_logbarrier(own_tree, 3, number);
    REPEAT(2) mylib_rwlock_rlock(&own_rwlock);
    mylib_rwlock_unlock(&own_rwlock);
    if (mylib_rwlock_tryupgrade(&own_rwlock) != 0)
        mylib_rwlock_unlock(&own_rwlock), mylib_rwlock_wlock(&own_rwlock);
    assert(y++ >= 6);
    mylib_rwlock_downgrade(&own_rwlock), mylib_rwlock_unlock(&own_rwlock);
    /* Its conditions wake the longest waiter, and never spuriously. */
    mylib_mutex_lock(&own_mutex);
    const int place = flag++;
    mylib_cond_wait(&own_condition, &own_mutex);
    assert(x > place);
    mylib_mutex_unlock(&own_mutex);
}
CASE(library_locks, "none calls --spurious") {
    own_bakery = mylib_bakery_create(3);
    start(3, use_the_library);
    while (x < 3) {
        mylib_mutex_lock(&own_mutex);
        if (flag > x)
            x++, mylib_cond_signal(&own_condition);
        mylib_mutex_unlock(&own_mutex);
        usleep(10);
    }
}

/* ---- Spinning ---- */

THREAD(hand_on) {
    while (flag != number) {}
    flag++;
}
CASE(spinning_on_an_atomic, "none calls --schedules=16") { start(3, hand_on); }

THREAD(set_after_a_sleep) { sleep(5), x = 1; }
CASE(spinning_on_a_volatile_with_signals_blocked, "none calls --schedules=16") {
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, NULL);
    start(1, set_after_a_sleep);
    for (unsigned long spins = 0; !x; spins++)
        y = (int)spins;
}

THREAD(poll_under_own_spinlock) {
    for (int is_done = 0; !is_done; flag = 0) {
        while (atomic_exchange(&flag, 1)) {}
        is_done = x |= number;
    }
}
/* Without instrumentation, it ends only if a tick happens to fall while the lock is free. */
CASE(poller_seldom_lets_go, "unblamed calls --schedules=5") { start(2, poll_under_own_spinlock); }

THREAD(set_under_the_lock) { HOLDING(&first) x = 1; }
CASE(poller_sleeps_with_the_lock, "none calls") {
    start(1, set_under_the_lock);
    for (int seen = 0; !seen;)
        HOLDING(&first) usleep(100), seen = x;
}

/* The loops look endless for a long time. */
CASE(long_loops, "none calls --schedules=2") {
    REPEAT(60000) sched_yield();
    for (y = 0; y < 60000; y++)
        HOLDING(&first) {}
    for (const time_t end = time(NULL) + 30; time(NULL) < end;)
        sched_yield();
}

/* ---- Time ---- */

THREAD(sleep_an_hour) {
    const struct timespec then = after(CLOCK_MONOTONIC, 0), deadline = after(CLOCK_MONOTONIC, 3600);
    number ? clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &deadline, NULL) : poll(NULL, 0, 3600000);
    assert(seconds_since(then) >= 3600);
}
CASE(waits_last_their_time, "none calls") {
    pthread_condattr_t monotonic;
    pthread_condattr_init(&monotonic);
    pthread_condattr_setclock(&monotonic, CLOCK_MONOTONIC);
    pthread_cond_init(&changed, &monotonic);
    sem_init(&unit, 0, 0);
    start(2, sleep_an_hour);
    const struct timespec then = after(CLOCK_MONOTONIC, 0), soon = after(CLOCK_MONOTONIC, 10);
    HOLDING(&first) assert(pthread_cond_timedwait(&changed, &first, &soon) == ETIMEDOUT);
    const struct timespec later = after(CLOCK_REALTIME, 10);
    assert(sem_timedwait(&unit, &later) == -1 && errno == ETIMEDOUT);
    assert(seconds_since(then) >= 20);
}

CASE(time_out_as_a_watchdog, "none calls --patient") {
    const struct timespec deadline = after(CLOCK_REALTIME, 60);
    assert(pthread_timedjoin_np(start(1, set_after_a_sleep), NULL, &deadline) == 0);
    started_count = 0;
}

CASE(kernel_timers, "none calls --schedules=5") {
    const int timer = timerfd_create(CLOCK_MONOTONIC, 0);
    sleep(1000);
    const struct timespec then = after(CLOCK_MONOTONIC, 0);
    timerfd_settime(timer, TFD_TIMER_ABSTIME, &(struct itimerspec){.it_value = then}, NULL);
    assert(read(timer, &(uint64_t){0}, 8) == 8);
    assert(poll(&(struct pollfd){.fd = timer, .events = POLLIN}, 1, 2) == 0 && seconds_since(then) >= 0.002);
}

/* ---- Waits that are not pthreads' ---- */

THREAD(use_the_pipe) {
    char byte = 0;
    REPEAT(2) {
        assert((number ? write(ends[1], &byte, 1) : read(ends[0], &byte, 1)) == 1);
        HOLDING(&first) x++;
    }
}
CASE(pipe_between_threads, "none calls") {
    assert(pipe(ends) == 0);
    start(2, use_the_pipe);
}

THREAD(release_after_a_real_wait) {
    poll(&(struct pollfd){.fd = ends[0], .events = POLLIN}, 1, 300);
    pthread_mutex_unlock(&first);
}
CASE(mutex_as_a_semaphore, "none calls --schedules=1") {
    assert(pipe(ends) == 0);
    HOLDING(&first) start(1, release_after_a_real_wait), pthread_mutex_lock(&first);
}

THREAD(use_a_futex_lock) {
    while (atomic_exchange(&flag, 1))
        syscall(SYS_futex, &flag, FUTEX_WAIT, 1, NULL);
    sched_yield();
    flag = 0;
    syscall(SYS_futex, &flag, FUTEX_WAKE, 1);
}
CASE(raw_futex, "none calls") { start(3, use_a_futex_lock); }

static void initialise(void) { HOLDING(&first) y++; }
THREAD(print_and_allocate) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, initialise);
    char *text = malloc(100 << number * 6);
    flockfile(stdout);
    HOLDING(&first) sprintf(text, "%d", y);
    funlockfile(stdout);
    puts(text);
    free(text);
}
CASE(once_stdio_and_malloc, "none calls") { start(3, print_and_allocate); }

static void notify(union sigval unused) {
    (void)unused;
    HOLDING(&first) x = 1, pthread_cond_signal(&changed);
}
CASE(woken_by_a_thread_of_glibcs, "none calls --schedules=10") {
    timer_t timer;
    timer_create(CLOCK_MONOTONIC, &(struct sigevent){.sigev_notify = SIGEV_THREAD, .sigev_notify_function = notify}, &timer);
    timer_settime(timer, 0, &(struct itimerspec){.it_value = {0, 5000000}}, NULL);
    HOLDING(&first) while (!x) pthread_cond_wait(&changed, &first);
}

/* ---- How threads end ---- */

static pthread_key_t key;
static void destroy_value(void *rounds) {
    HOLDING(&first) x++, pthread_cond_signal(&changed);
    pthread_setspecific(key, (char *)rounds - 1);
}
THREAD(leave_a_value) {
    pthread_setspecific(key, (void *)4);
    if (number)
        pthread_exit(NULL);
}
CASE(destructors_of_detached_threads, "none calls") {
    pthread_key_create(&key, destroy_value);
    pthread_detach(start(2, leave_a_value));
    started_count = 1;
    HOLDING(&first) while (x < 8) pthread_cond_wait(&changed, &first);
}

THREAD(fill_the_stack) {
    volatile char filler[PTHREAD_STACK_MIN - 8000];
    for (filler[0] = 1; !x;) {}
    y = filler[0];
}
CASE(smallest_stack, "none calls --schedules=5") {
    pthread_attr_t small;
    pthread_attr_init(&small);
    pthread_attr_setstacksize(&small, PTHREAD_STACK_MIN);
    pthread_create(&started[started_count++], &small, fill_the_stack, NULL);
    sleep(1), x = 1;
}

CASE(main_ends_first, "none calls") {
    start(2, pass_items);
    pthread_exit(NULL);
}

THREAD(exit_the_process) { HOLDING(&first) exit(0); }
CASE(exit_from_a_thread, "none calls") {
    start(1, exit_the_process);
    HOLDING(&first) for (;;) pthread_cond_wait(&changed, &first);
}

static void unlock_first(void *unused) {
    usleep(1);
    assert(pthread_mutex_trylock(&first) == EBUSY && pthread_mutex_unlock(&first) == 0 && !unused);
}
static void wait_for_ever(void) {
    pthread_mutex_lock(&first);
    pthread_cleanup_push(unlock_first, NULL);
    for (;;)
        pthread_cond_wait(&changed, &first);
    pthread_cleanup_pop(0);
}
THREAD(await_cancellation) {
    if (number == 0) {
        pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, NULL);
        sleep(1);
        x = 1;
        pthread_setcancelstate(PTHREAD_CANCEL_ENABLE, NULL);
    }
    if (number >= 5)
        pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, NULL);
    for (;;) {
        switch (number) {
        case 0: pthread_testcancel(); break;
        case 1: wait_for_ever(); break;
        case 2: sem_wait(&unit); break;
        case 3: sleep(1); break;
        case 4: y = (int)read(ends[0], &(char){0}, 1); break;
        case 5: pthread_mutex_lock(&second); break;
        }
    }
}
CASE(cancellation, "none calls --schedules=16") {
    void *result;
    assert(pipe(ends) == 0 && sem_init(&unit, 0, 0) == 0);
    start(7, await_cancellation);
    REPEAT(7) pthread_cancel(started[round]);
    REPEAT(7) assert(pthread_join(started[round], &result) == 0 && result == PTHREAD_CANCELED);
    started_count = 0;
    HOLDING(&first) assert(x);
}

/* ---- Signals ---- */

static sigjmp_buf way_out;
static void post(int signal) { x = signal, sem_post(&unit); }
static void jump_out(int signal) { siglongjmp(way_out, signal); }

THREAD(take_a_unit) {
    while (sem_wait(&unit) != 0)
        assert(errno == EINTR);
}
CASE(handler_posts_a_semaphore, "none calls") {
    sem_init(&unit, 0, 0);
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = post}, NULL);
    pthread_kill(start(1, take_a_unit), SIGUSR1);
}

CASE(alarm_ends_waits, "none calls --schedules=5") {
    sem_init(&unit, 0, 0);
    signal(SIGALRM, post);
    ualarm(5000, 0);
    take_a_unit(NULL);
    alarm(60);
    for (x = 0; !x;)
        usleep(20000);
    ualarm(50000, 0);
    assert(sleep(100) > 0 || x);
    signal(SIGALRM, jump_out);
    if (!sigsetjmp(way_out, 1))
        ualarm(5000, 0), sleep(100), abort();
    x = 0;
    start(2, pass_items);
}

THREAD(await_a_signal) {
    sigset_t all;
    sigfillset(&all);
    assert(sigwait(&all, &number) == 0 && number == SIGTERM);
}
CASE(thread_for_signals, "none calls") {
    sigset_t all;
    sigfillset(&all);
    sigprocmask(SIG_BLOCK, &all, NULL);
    start(1, await_a_signal);
    start(2, pass_items);
    kill(getpid(), SIGTERM);
}

/* ---- Other processes ---- */

static void hold_first(void) { pthread_mutex_lock(&first); }
static void release_first(void) { pthread_mutex_unlock(&first); }
CASE(fork_and_exec, "none calls --schedules=20") {
    int status;
    pthread_atfork(hold_first, release_first, release_first);
    start(2, pass_items);
    const pid_t child = fork();
    if (child == 0)
        HOLDING(&first) execlp("true", "true", NULL);
    while (waitpid(child, &status, WNOHANG) == 0)
        sched_yield();
    assert(status == 0 && system("exit 3") == 3 << 8);
}

CASE(objects_shared_with_a_child, "none calls --schedules=10") {
    struct {
        sem_t unit;
        pthread_mutex_t mutex;
        pthread_cond_t condition;
        volatile int stage;
    } *shared = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    pthread_mutexattr_t for_mutex;
    pthread_condattr_t for_condition;
    pthread_mutexattr_init(&for_mutex), pthread_mutexattr_setpshared(&for_mutex, 1);
    pthread_condattr_init(&for_condition), pthread_condattr_setpshared(&for_condition, 1);
    pthread_mutex_init(&shared->mutex, &for_mutex), pthread_cond_init(&shared->condition, &for_condition);
    sem_init(&shared->unit, 1, 0);
    if (fork() == 0) {
        REPEAT(2) usleep(3000), sem_post(&shared->unit);
        usleep(3000);
        HOLDING(&shared->mutex) shared->stage = 1, pthread_cond_signal(&shared->condition);
        usleep(3000), shared->stage = 2;
        _exit(0);
    }
    const struct timespec deadline = after(CLOCK_REALTIME, 60);
    assert(sem_wait(&shared->unit) == 0 && sem_timedwait(&shared->unit, &deadline) == 0);
    HOLDING(&shared->mutex) while (!shared->stage) assert(pthread_cond_timedwait(&shared->condition, &shared->mutex, &deadline) == 0);
    while (shared->stage != 2) {}
}
