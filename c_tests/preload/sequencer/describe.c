/* Objects, calls and outcomes in words, on standard output. */
#include "sequencer.h"

#include <string.h>
#include <threads.h>

static const char *const type_names[] = {"mutex", "cond", "rwlock", "barrier", "spin"};

static void print_name(const struct sequence *s, const struct object *o) {
    printf("%c%d", type_names[o->type][0], (int)(o - s->objects));
}

void print_objects(const struct sequence *s) {
    static const char *const origins[] = {"static", "no attributes", "attributes", "C11"};
    static const char *const kinds[][4] = {
        [MUTEX] = {[PTHREAD_MUTEX_NORMAL] = "normal", [PTHREAD_MUTEX_RECURSIVE] = "recursive",
                   [PTHREAD_MUTEX_ERRORCHECK] = "error-checking",
                   [PTHREAD_MUTEX_ADAPTIVE_NP] = "adaptive"},
        [COND] = {[CLOCK_REALTIME] = "realtime", [CLOCK_MONOTONIC] = "monotonic"},
        [RWLOCK] = {[PTHREAD_RWLOCK_PREFER_READER_NP] = "prefers readers",
                    [PTHREAD_RWLOCK_PREFER_WRITER_NP] = "prefers writers",
                    [PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP] = "prefers writers, nonrecursive"}};
    for (const struct object *o = s->objects; o < s->objects + s->object_count; o++) {
        printf("  ");
        print_name(s, o);
        printf(": %s, %s", type_names[o->type], origins[o->origin]);
        if (o->type <= RWLOCK)
            printf(", %s", kinds[o->type][o->kind]);
        else if (o->type == BARRIER)
            printf(", for %d", o->kind);
        printf("%s%s%s%s\n", o->protocol == PTHREAD_PRIO_INHERIT ? ", inherits priority" : "",
               o->protocol == PTHREAD_PRIO_PROTECT ? ", protects priority" : "",
               o->robust ? ", robust" : "", o->shared ? ", process-shared" : "");
    }
}

void print_call(const struct sequence *s, int step) {
    static const char *const verbs[] = {"lock",   "rdlock",    "unlock", "wait",
                                        "signal", "broadcast", "destroy"};
    static const char *const clocks[] = {"", ", realtime", ", monotonic", ", bad clock"};
    static const char *const limits[LIMITS] = {
        "", "", ", in an hour", ", end of time", ", soon", ", {0, 1}", ", {-1, 0}",
        ", {in an hour, 1000000000}", ", {0, -1}", ", {-1, -1}"};
    const struct call *call = &s->calls[step];
    const enum type type = call->object->type;
    const char *form = call->limit == UNLIMITED   ? ""
                       : call->limit == TRY       ? "try"
                       : call->clock == OWN_CLOCK ? "timed"
                                                  : "clock";
    printf("  %2d. T%d ", step + 1, call->thread);
    if (call->c11)
        printf("%s", type == MUTEX ? "mtx" : "cnd");
    else
        printf("pthread_%s", type_names[type]);
    printf("_%s%s%s(", form, type == RWLOCK && call->verb == LOCK ? "wr" : "", verbs[call->verb]);
    print_name(s, call->object);
    if (call->mutex) {
        printf(", ");
        print_name(s, call->mutex);
    }
    printf("%s%s)%s", clocks[call->clock],
           limits[call->limit], call->passes ? " and unlock" : "");
}

static const char *result_name(int result, bool c11) {
    static const char *const c11_names[] = {[thrd_busy] = "thrd_busy", [thrd_error] = "thrd_error",
                                            [thrd_nomem] = "thrd_nomem",
                                            [thrd_timedout] = "thrd_timedout"};
    switch (result) {
    case 0: return "0";
    case NO_RETURN: return "waits";
    case TIMED_OUT_EARLY: return "timed out early";
    case UNLOCK_FAILED: return "0, but its unlock failed";
    case INIT_FAILED: return "0, but the next init failed";
    }
    if (c11 && result > 0 && result < COUNT_OF(c11_names))
        return c11_names[result];
    return strerrorname_np(result) ? strerrorname_np(result) : "an unknown code";
}

void print_outcome(const struct sequence *s, int step, const struct outcome *outcome) {
    const struct call *call = &s->calls[step];
    printf("%s", result_name(outcome->results[call->thread], call->c11));
    for (int thread = 0; thread < THREADS; thread++) {
        if (thread == call->thread || outcome->results[thread] == NO_RETURN)
            continue;
        const struct call *released = call;
        while (released > s->calls && released->thread != thread)
            released--;
        printf("; T%d returns %s", thread, result_name(outcome->results[thread], released->c11));
    }
    if (outcome->serial_threads)
        printf("; %d serial", outcome->serial_threads);
    putchar('\n');
}
