/* Measures what the simulator charges for, on two cores, without any lock of the library's.
 *
 * It prints each cost in nanoseconds: the least, the median and the most of the rounds.
 */
#define _GNU_SOURCE
#include <linux/futex.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

enum { ROUNDS = 9, QUICK = 10000, SLOW = 200, IDLE_NS = 50000, SLICES = 10, WATCHDOG_S = 50 };

static int cpus[2];
static pthread_barrier_t ready;
static _Alignas(128) atomic_uint turn;
static _Alignas(128) struct { double sent, in_call[SLOW], delay[SLOW], sleeper_cpu[SLOW]; } waking;

static double read_clock(clockid_t clock) {
    struct timespec time;
    clock_gettime(clock, &time);
    return time.tv_sec * 1e9 + time.tv_nsec;
}

static double now(void) { return read_clock(CLOCK_MONOTONIC); }

static int ascending(const void *first, const void *second) {
    double x = *(const double *)first, y = *(const double *)second;
    return (x > y) - (x < y);
}

/* It sorts the values. */
static double median(double *values, int count) {
    qsort(values, count, sizeof *values, ascending);
    return values[count / 2];
}

static void futex(int operation, unsigned value) {
    syscall(SYS_futex, &turn, operation | FUTEX_PRIVATE_FLAG, value, NULL, NULL, 0);
}

static void pin(int cpu) {
    cpu_set_t set;
    CPU_ZERO(&set);
    CPU_SET(cpu, &set);
    sched_setaffinity(0, sizeof set, &set);
}

static void relax(void) {
#if defined __x86_64__ || defined __i386__
    __builtin_ia32_pause();
#elif defined __aarch64__
    __asm__ volatile("isb");
#endif
}

#define TIME_EACH(count, statement)                                                                \
    double start = now();                                                                          \
    for (int i = 0; i < (count); i++) {                                                            \
        statement;                                                                                 \
    }                                                                                              \
    return (now() - start) / (count)

static double step(void) {
    uint64_t x = 1;
    TIME_EACH(QUICK, x = x * 6364136223846793005u + 1442695040888963407u;
              __asm__ volatile("" : "+r"(x)));
}

static double thousand_steps(void) { return 1000 * step(); }
static double call(void) { TIME_EACH(QUICK, pthread_testcancel()); }
static double update(void) { TIME_EACH(QUICK, turn++); }
static double spin_pause(void) { TIME_EACH(QUICK, relax()); }
static double clock_reading(void) { TIME_EACH(QUICK, now()); }
static double system_call(void) { TIME_EACH(QUICK, futex(FUTEX_WAKE, 1)); }
static double lone_yield(void) { TIME_EACH(QUICK, sched_yield()); }

static double nap_lateness(void) {
    TIME_EACH(SLOW, nanosleep(&(struct timespec){0, IDLE_NS}, NULL); start += IDLE_NS);
}

struct side { void (*play)(unsigned side); int cpu; };

static void *play_second(void *argument) {
    struct side *side = argument;
    pin(side->cpu);
    pthread_barrier_wait(&ready);
    side->play(1);
    return NULL;
}

/* The time that two threads take, the first on the first core and the second on `cpu`. */
static double pair(void (*play)(unsigned side), int cpu) {
    pthread_t second;
    struct side side = {play, cpu};
    turn = 0;
    if (pthread_create(&second, NULL, play_second, &side) != 0) {
        fputs("costs: cannot start a thread\n", stderr);
        exit(1);
    }
    pthread_barrier_wait(&ready);
    double start = now();
    play(0);
    double length = now() - start;
    pthread_join(second, NULL);
    return length;
}

/* A turn is two transfers: the writer takes the line from the reader, which fetches it back. */
static void pass_line(unsigned side) {
    for (unsigned mine = side; mine < QUICK; mine += 2, turn++)
        while (turn != mine) {}
}

static void pass_by_yield(unsigned side) {
    for (unsigned mine = side; mine < QUICK; mine += 2, turn++)
        while (turn != mine)
            sched_yield();
}

static void pass_by_futex(unsigned side) {
    for (unsigned mine = side; mine < QUICK; mine += 2) {
        while (turn != mine)
            futex(FUTEX_WAIT, mine - 1);
        turn++;
        futex(FUTEX_WAKE, 1);
    }
}

static void pass_by_preemption(unsigned side) {
    for (unsigned mine = side; mine < SLICES; mine += 2, turn++)
        while (turn != mine) {}
}

/* The first side wakes the second, whose core has been idle for a while. */
static void wake_idle_core(unsigned side) {
    for (unsigned mine = side; mine < 2 * SLOW; mine += 2) {
        if (side == 0) {
            while (turn != mine) {}
            for (double until = now() + IDLE_NS; now() < until;) {}
            double sent = waking.sent = now();
            turn++;
            futex(FUTEX_WAKE, 1);
            waking.in_call[mine / 2] = now() - sent;
        } else {
            double before = read_clock(CLOCK_THREAD_CPUTIME_ID);
            double cpu = read_clock(CLOCK_THREAD_CPUTIME_ID), reading = cpu - before;
            while (turn != mine)
                futex(FUTEX_WAIT, mine - 1);
            waking.delay[mine / 2] = now() - waking.sent;
            waking.sleeper_cpu[mine / 2] = read_clock(CLOCK_THREAD_CPUTIME_ID) - cpu - reading;
            turn++;
        }
    }
}

static double part_of_waking(double *part) {
    pair(wake_idle_core, cpus[1]);
    return median(part, SLOW);
}

static double transfer(void) { return pair(pass_line, cpus[1]) / QUICK / 2; }
static double yield_handover(void) { return pair(pass_by_yield, cpus[0]) / QUICK; }
static double futex_handover(void) { return pair(pass_by_futex, cpus[0]) / QUICK; }
static double slice(void) { return pair(pass_by_preemption, cpus[0]) / (SLICES - 2); }
static double wake_call(void) { return part_of_waking(waking.in_call); }
static double wake_delay(void) { return part_of_waking(waking.delay); }
static double sleeper_cpu(void) { return part_of_waking(waking.sleeper_cpu); }

#define COST(name) {#name, name}
static const struct cost { const char *name; double (*measure)(void); } costs[] = {
    COST(thousand_steps), COST(call),           COST(update),      COST(spin_pause),
    COST(clock_reading),  COST(transfer),       COST(system_call), COST(lone_yield),
    COST(yield_handover), COST(futex_handover), COST(wake_call),   COST(wake_delay),
    COST(sleeper_cpu),    COST(nap_lateness),   COST(slice),       {NULL, NULL}};

int main(void) {
    cpu_set_t allowed;
    int found = 0;
    sched_getaffinity(0, sizeof allowed, &allowed);
    for (int cpu = 0; cpu < CPU_SETSIZE && found < 2; cpu++)
        if (CPU_ISSET(cpu, &allowed))
            cpus[found++] = cpu;
    if (found < 2)
        return fputs("costs: needs two cores\n", stderr), 1;
    pin(cpus[0]);
    pthread_barrier_init(&ready, NULL, 2);
    prctl(PR_SET_TIMERSLACK, 1000);
    alarm(WATCHDOG_S);
    for (const struct cost *cost = costs; cost->name; cost++) {
        double rounds[ROUNDS];
        for (int round = 0; round < ROUNDS; round++)
            rounds[round] = cost->measure();
        double middle = median(rounds, ROUNDS);
        printf("%-16s %11.1f %11.1f %11.1f\n", cost->name, rounds[0], middle, rounds[ROUNDS - 1]);
    }
}
