/* The threads, and how a step is known to be over. They are led with semaphores, which the preload
 * leaves alone. Time decides nothing here but when to give up. */
#include "sequencer.h"

#include <fcntl.h>
#include <sched.h>
#include <semaphore.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

enum {
    /* Most waiters are asleep by the first look; the looks at one that is not grow sparser. */
    FIRST_POLL_US = 25,
    LONGEST_POLL_US = 800,
    TIMER_SLACK_NS = 1000,
    /* The threads are looked at one by one, and one may wake another meanwhile. So they must all be
     * seen asleep several times running, with no switch of context between. */
    SIGHTINGS = 3,
};

enum progress { GIVEN, CALLING, RETURNED };

static struct actor {
    sem_t cue;
    struct call *call;
    int result, status_file;
    _Atomic enum progress progress;
} actors[THREADS];

static sem_t news;

static void act(void *argument) {
    struct actor *me = argument;
    me->status_file = open("/proc/thread-self/status", O_RDONLY);
    CHECK(me->status_file >= 0);
    for (;;) {
        while (sem_wait(&me->cue) != 0)
            continue;
        me->progress = CALLING;
        me->result = perform(me->call);
        me->progress = RETURNED;
        sem_post(&news);
    }
}

/* The threads mostly take turns, and waking another core costs far more than a switch. If this is
 * denied, the test is only slower. */
static void share_one_core(void) {
    cpu_set_t one;
    CPU_ZERO(&one);
    CPU_SET(sched_getcpu(), &one);
    sched_setaffinity(0, sizeof one, &one);
}

void start_threads(void) {
    share_one_core();
    prctl(PR_SET_TIMERSLACK, TIMER_SLACK_NS);
    sem_init(&news, 0, 0);
    for (int i = 0; i < THREADS; i++) {
        sem_init(&actors[i].cue, 0, 0);
        spawn(act, &actors[i]);
    }
}

/* How often the thread has gone to sleep, or -1 if it is awake. */
static long sleeps_if_asleep(const struct actor *actor) {
    static const char label[] = "\nvoluntary_ctxt_switches:";
    char status[16384];
    ssize_t length = pread(actor->status_file, status, sizeof status - 1, 0);
    CHECK(length > 0);
    status[length] = '\0';
    const char *count = strstr(status, label);
    CHECK(count);
    return strstr(status, "\nState:\tS") ? atol(count + strlen(label)) : -1;
}

/* A number that stays the same while the call rests, or -1 if it is on its way. */
static long resting_mark(const struct sequence *s, const struct call *call) {
    const struct actor *actor = &actors[call->thread];
    const enum progress progress = actor->progress;
    if (progress == RETURNED)
        return 0;
    if (progress == GIVEN || !is_patient(call))
        return -1;
    /* A spinner never sleeps. If the lock is held it rests, until the next step unlocks it. */
    if (call->object->type == SPINLOCK)
        return call->verb == LOCK && call->object->owner != NOBODY && call == &s->calls[s->steps - 1]
                   ? 1
                   : -1;
    long sleeps = sleeps_if_asleep(actor);
    return sleeps < 0 ? -1 : 1 + sleeps;
}

static bool all_rest(const struct sequence *s) {
    long marks[THREADS] = {0};
    for (int sighting = 0; sighting < SIGHTINGS; sighting++)
        for (int i = 0; i < THREADS; i++) {
            long mark = s->pending[i] ? resting_mark(s, s->pending[i]) : 0;
            if (mark < 0 || (sighting > 0 && mark != marks[i]))
                return false;
            marks[i] = mark;
        }
    return true;
}

static void collect(const struct sequence *s, struct outcome *outcome) {
    outcome->serial_threads = 0;
    for (int i = 0; i < THREADS; i++) {
        bool returned = s->pending[i] && actors[i].progress == RETURNED;
        outcome->results[i] = returned ? actors[i].result : NO_RETURN;
        if (outcome->results[i] == PTHREAD_BARRIER_SERIAL_THREAD &&
            s->pending[i]->object->type == BARRIER) {
            outcome->results[i] = 0;
            outcome->serial_threads++;
        }
    }
}

/* Unlike glibc's, another implementation's waiters may nap, so sleep does not prove them stuck. */
static bool more_is_due(const struct outcome *so_far, const struct outcome *expected) {
    bool due = false;
    for (int i = 0; i < THREADS; i++) {
        if (so_far->results[i] == NO_RETURN)
            due |= expected->results[i] != NO_RETURN;
        else if (so_far->results[i] != expected->results[i])
            return false;
    }
    return due;
}

bool run_step(struct sequence *s, const struct outcome *expected, int patience_s,
              struct outcome *outcome) {
    struct call *call = &s->calls[s->steps - 1];
    struct actor *actor = &actors[call->thread];
    const struct timespec give_up = deadline_in_us(CLOCK_MONOTONIC, patience_s * INT64_C(1000000));
    actor->call = call;
    actor->progress = GIVEN;
    sem_post(&actor->cue);
    for (int poll_us = FIRST_POLL_US;;) {
        const struct timespec poll = deadline_in_us(CLOCK_MONOTONIC, poll_us);
        if (sem_clockwait(&news, CLOCK_MONOTONIC, &poll) != 0 && poll_us < LONGEST_POLL_US)
            poll_us *= 2;
        const bool is_late = has_passed(CLOCK_MONOTONIC, give_up);
        /* The calls that were due have returned before the others are seen to rest. */
        collect(s, outcome);
        const bool is_over = !(expected && more_is_due(outcome, expected)) && all_rest(s);
        if (is_over || is_late) {
            collect(s, outcome);
            return is_over;
        }
    }
}
