/* Cancels a thread in a condition wait. With `private` or `shared`, for that kind of condition, it
 * first prints the stack that the cancellation has to unwind. */
#include "harness.h"

#include <execinfo.h>
#include <signal.h>
#include <stdatomic.h>
#include <string.h>
#include <unistd.h>

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t cond;
static atomic_bool has_locked, has_printed;

static void print_stack(int signal) {
    (void)signal;
    void *frames[32];
    backtrace_symbols_fd(frames, backtrace(frames, COUNT_OF(frames)), STDOUT_FILENO);
    has_printed = true;
}

static void wait_for_ever(void *unused) {
    (void)unused;
    pthread_mutex_lock(&mutex);
    has_locked = true;
    for (;;)
        pthread_cond_wait(&cond, &mutex);
}

int main(int argc, char **argv) {
    pthread_condattr_t attributes;
    pthread_condattr_init(&attributes);
    pthread_condattr_setpshared(&attributes, argc > 1 && strcmp(argv[1], "shared") == 0);
    pthread_cond_init(&cond, &attributes);
    test_thread_t *waiter = spawn(wait_for_ever, NULL);
    WAIT_UNTIL(has_locked);
    pthread_mutex_lock(&mutex);
    pthread_mutex_unlock(&mutex);
    if (argc > 1) {
        wait_until_asleep(waiter);
        signal(SIGUSR1, print_stack);
        pthread_kill(pthread_of(waiter), SIGUSR1);
        WAIT_UNTIL(has_printed);
    }
    sleep_us(2000);
    pthread_cancel(pthread_of(waiter));
    CHECK(join(waiter) == PTHREAD_CANCELED);
    return 0;
}
