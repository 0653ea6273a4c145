#include "scene.h"

#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

#ifdef UNDER_VALGRIND
#include <valgrind/valgrind.h>

unsigned reports(void) { return VALGRIND_COUNT_ERRORS; }
#else
static unsigned reported;

/* ThreadSanitizer calls this for each report, while it holds its own locks. */
__attribute__((no_sanitize("thread"))) void __tsan_on_report(const void *report) {
    (void)report, reported++;
}

__attribute__((no_sanitize("thread"))) unsigned reports(void) { return reported; }
#endif

static int pipes[MOST_ACTORS][2];

/* ThreadSanitizer takes the C library's `read` and `write` for synchronisation. */
void cue(int id) { CHECK_EQ(syscall(SYS_write, pipes[id][1], "", 1), 1); }
void await_cue(int id) { CHECK_EQ(syscall(SYS_read, pipes[id][0], &(char){0}, 1), 1); }

struct part {
    actor_t *actor;
    struct scene *scene;
    int id;
    pthread_t thread;
};

/* Starting and ending a thread takes locks inside the C library and the detector, which would order
 * the actors. So all start before any acts, and all finish before any ends. */
static pthread_barrier_t opening, closing;

static void *act(void *arg) {
    const struct part *part = arg;
    pthread_barrier_wait(&opening);
    part->actor(part->scene, part->id);
    pthread_barrier_wait(&closing);
    return NULL;
}

void play(const char *name, actor_t *actor, struct scene setting) {
    struct scene *scene = malloc(sizeof *scene);
    CHECK(scene);
    *scene = setting;
    int actors = scene->actors = setting.actors ? setting.actors : 2;
    struct part parts[MOST_ACTORS];
    unsigned before = reports();
    pthread_barrier_init(&opening, NULL, (unsigned)actors);
    pthread_barrier_init(&closing, NULL, (unsigned)actors);
    for (int id = 0; id < actors; id++)
        CHECK_EQ(pipe(pipes[id]), 0);
    for (int id = 0; id < actors; id++) {
        parts[id] = (struct part){.actor = actor, .scene = scene, .id = id};
        CHECK_EQ(pthread_create(&parts[id].thread, NULL, act, &parts[id]), 0);
    }
    for (int id = 0; id < actors; id++)
        pthread_join(parts[id].thread, NULL);
    for (int id = 0; id < actors; id++)
        close(pipes[id][0]), close(pipes[id][1]);
    pthread_barrier_destroy(&opening), pthread_barrier_destroy(&closing);
    if ((reports() != before) != setting.is_faulty)
        FAIL("%s, variant %d, %s: %s", name, setting.variant,
             setting.kind ? setting.kind->lock_name : "no lock kind",
             setting.is_faulty ? "the race was missed" : "a correct scene was reported");
    free(scene);
}
