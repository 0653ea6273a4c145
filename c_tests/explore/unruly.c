/* Programs that never end, cannot be repeated or leave things behind. `command` says what must come of each. */
#include "cases.h"

#include <fcntl.h>
#include <signal.h>
#include <sys/random.h>

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static volatile unsigned long count;
static char *volatile shared_block;

THREAD(count_once) { HOLDING(&mutex) count++; }

THREAD(count_for_ever) {
    for (;;)
        HOLDING(&mutex) count++;
}
CASE(works_for_ever, "") { start(2, count_for_ever); }

THREAD(take_turns) {
    HOLDING(&mutex) for (;; count = !number, pthread_cond_signal(&changed)) {
        while (count != (unsigned)number)
            pthread_cond_wait(&changed, &mutex);
    }
}
CASE(takes_turns_for_ever, "") { start(2, take_turns); }

CASE(prints_for_ever, "") {
    for (start(1, count_once);; sleep(1))
        puts("still here");
}

CASE(polls_for_a_file, "") {
    for (start(1, count_once); access("never", F_OK) != 0;)
        usleep(1000);
}

static void stop(int signal) { count = signal; }
CASE(polls_for_a_signal, "") {
    for (signal(SIGTERM, stop); !count;)
        sleep(1);
}

CASE(computes_for_ever, "") {
    for (ualarm(100000, 0);;)
        count++;
}

CASE(pauses, "") { start(1, count_once), pause(); }
CASE(stops_itself, "") { raise(SIGSTOP); }

CASE(starts_too_many_threads, "") { REPEAT(5000) start(1, count_once), join_all(); }

/* The argument that follows the case's name marks the processes. */
CASE(leaves_daemons, "") {
    REPEAT(2) if (fork() == 0) {
        if (round)
            setsid();
        alarm(60), pause();
    }
    close(creat("started", 0600));
    usleep(20000);
}

CASE(fails_at_random, "") {
    unsigned char byte;
    start(2, count_once);
    assert(getrandom(&byte, 1, 0) == 1 && byte >= 32);
}

CASE(fails_by_the_date, "") { assert(llabs(time(NULL) - atoll(getenv("TODAY"))) > 3600); }
CASE(fails_the_second_time, "") { assert(open("once", O_CREAT | O_EXCL, 0600) >= 0); }

CASE(shares_a_file, "") {
    start(2, count_once);
    assert(open("shared", O_CREAT | O_EXCL, 0600) >= 0);
    unlink("shared");
}

CASE(reads_its_input, "") {
    int number = 0;
    start(1, count_once);
    assert(scanf("%d", &number) == 1 && number == 42 && getchar() == '\n' && getchar() == EOF);
}

/* OpenMP counts them this early, before the scheduler has started. */
static cpu_set_t early_cpus;
static void count_early(void) { sched_getaffinity(0, sizeof early_cpus, &early_cpus); }
__attribute__((used, section(".preinit_array"))) static void (*const early)(void) = count_early;

CASE(counts_its_cores, "") {
    cpu_set_t cpus;
    sched_getaffinity(0, sizeof cpus, &cpus);
    assert(CPU_COUNT(&cpus) == atoi(getenv("CORES")) && CPU_EQUAL(&cpus, &early_cpus));
}

THREAD(free_block) { free(shared_block); }
CASE(uses_freed_memory, "") {
    shared_block = malloc(1);
    start(1, free_block);
    *shared_block = 1;
}

CASE(prints_and_hangs, "") {
    REPEAT(5000) printf("line %d\033[2J\n", round);
    HOLDING(&mutex) HOLDING(&mutex) {}
}
