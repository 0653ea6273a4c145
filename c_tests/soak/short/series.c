/* A series of short rounds: its team, its signals, and the memory of its objects. */
#include "short.h"

#include <sched.h>
#include <semaphore.h>
#include <signal.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <unistd.h>

enum { MAX_SCENES = 64 };

static struct short_scene scenes[MAX_SCENES];
static int scene_count;

/* Whether a word of SOAK_PRIMITIVE is in the name, before any details in parentheses. */
static bool is_chosen(const char *name) {
    const char *words = getenv("SOAK_PRIMITIVE");
    if (!words || !*words)
        return true;
    for (size_t length; *(words += strspn(words, " ")); words += length) {
        length = strcspn(words, " ");
        if (memmem(name, strcspn(name, "("), words, length))
            return true;
    }
    return false;
}

void add_short_scene(struct short_scene scene) {
    CHECK(scene_count < MAX_SCENES);
    if (is_chosen(scene.name))
        scenes[scene_count++] = scene;
}

/* ---- Memory ---- */

void *zeroed(size_t bytes) {
    void *memory = calloc(1, bytes);
    CHECK(memory);
    return memory;
}

/* Each object has pages of its own, which fault from its end until the end of the round. A few sets
 * of pages take turns, so new objects often have the address of an old one. */
enum { OBJECT_BYTES = 1 << 16, OBJECTS = 16, CACHE_LINE = 64 };
static _Alignas(OBJECT_BYTES) char objects[OBJECTS][OBJECT_BYTES];

void *new_object(size_t bytes) {
    static unsigned count;
    char *pages = objects[count % OBJECTS];
    size_t offset = count++ / OBJECTS % 3 * CACHE_LINE;
    CHECK(offset + bytes <= OBJECT_BYTES);
    CHECK_EQ(mprotect(pages, OBJECT_BYTES, PROT_READ | PROT_WRITE), 0);
    return memset(pages + offset, 0, bytes);
}

void free_object(void *object) {
    CHECK_EQ(mprotect(objects[((char *)object - *objects) / OBJECT_BYTES], OBJECT_BYTES, PROT_NONE), 0);
}

/* ---- Times ---- */

void pause_at_random(struct member *member) {
    uint32_t longest = (uint32_t)(member->round->scale_us * PICK(&member->seed, 0, 0, 1, 1, 3));
    if (longest > 0)
        sleep_us(random_below(&member->seed, longest));
    else if (one_in(&member->seed, 4))
        sched_yield();
}

static clockid_t clock_of(const struct request *request) {
    return request->how == TIMED ? CLOCK_REALTIME : CLOCK_MONOTONIC;
}

void prepare(struct request *request, enum how how, struct member *member) {
    request->how = how;
    uint32_t longest = (uint32_t)(member->round->scale_us * PICK(&member->seed, 0, 1, 1, 1, 3, 20));
    request->deadline = deadline_in_us(clock_of(request), random_below(&member->seed, longest + 1));
}

void check_refusal(const struct request *request, int error) {
    CHECK(request->how != WAIT);
    CHECK_EQ(error, request->how == TRY ? EBUSY : ETIMEDOUT);
    CHECK(request->how == TRY || has_passed(clock_of(request), request->deadline));
}

/* ---- The team ---- */

struct team {
    const struct short_scene *scene;
    struct short_round round;
    bool is_dismissed;
    atomic_int playing;
    sem_t all_done;
    struct worker {
        struct member member;
        struct team *team;
        test_thread_t *thread;
        sem_t go;
    } workers[MAX_TEAM];
};

static void await(sem_t *semaphore) {
    while (sem_wait(semaphore) != 0)
        CHECK_EQ(errno, EINTR);
}

static void work(void *arg) {
    struct worker *worker = arg;
    struct team *team = worker->team;
    for (await(&worker->go); !team->is_dismissed; await(&worker->go)) {
        team->scene->play(&worker->member);
        if (--team->playing == 0)
            CHECK_EQ(sem_post(&team->all_done), 0);
    }
}

static void do_nothing(int signal) { (void)signal; }

/* Stops a thread outside the kernel's queue of sleepers. */
static void stand_still(int signal) {
    (void)signal;
    int saved = errno;
    sleep_us(300);
    errno = saved;
}

/* A signal makes a sleeper look again, which would mend a lost wake-up. So there are only a few,
 * early in the round, and most rounds have none. */
static void send_signals(struct team *team, uint64_t *seed) {
    struct member sender = {&team->round, .seed = random_below(seed, UINT32_MAX)};
    for (int left = PICK(seed, 0, 0, 0, 1, 2, 6); left > 0; left--) {
        pause_at_random(&sender);
        const struct worker *target = &team->workers[random_below(seed, (uint32_t)team->round.threads)];
        CHECK_EQ(pthread_kill(pthread_of(target->thread), one_in(seed, 2) ? SIGUSR1 : SIGUSR2), 0);
    }
}

static void play_short_round(struct team *team, uint64_t *seed) {
    struct short_round *round = &team->round;
    round->seed = random_below(seed, UINT32_MAX);
    round->scale_us = PICK(seed, 5, 50, 50, 150, 150, 600);
    team->scene->set_up(round);
    team->playing = round->threads;
    for (int id = 0; id < round->threads; id++) {
        team->workers[id].member = (struct member){round, id, random_below(seed, UINT32_MAX)};
        CHECK_EQ(sem_post(&team->workers[id].go), 0);
    }
    send_signals(team, seed);
    await(&team->all_done);
    team->scene->finish(round);
}

const char ROUNDS_NAME[] = "series", STEPS_NAME[] = "rounds";

long play_round(uint64_t seed) {
    if (scene_count == 0)
        skip("none of this program's primitives has such a name");
    const struct short_scene *scene = &scenes[random_below(&seed, (uint32_t)scene_count)];
    int threads = one_in(&seed, scene->crowd_period) ? PICK(&seed, 8, 9, 12, 18, MAX_TEAM)
                                                     : PICK(&seed, 2, 3, 3, 3, 4, 4, 4, 5, 6);
    threads = threads < scene->min_threads   ? scene->min_threads
              : threads > scene->max_threads ? scene->max_threads
                                             : threads;
    snprintf(progress->description, sizeof progress->description, "%s, %d threads", scene->name, threads);
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = do_nothing}, NULL);
    sigaction(SIGUSR2, &(struct sigaction){.sa_handler = stand_still}, NULL);
    /* The team inherits this. Without slack, short sleeps end in the order of their lengths. */
    CHECK_EQ(prctl(PR_SET_TIMERSLACK, (unsigned long)PICK(&seed, 1, 1, 50000)), 0);

    struct team team = {scene, {scene->subject, .threads = threads}, .is_dismissed = false};
    CHECK_EQ(sem_init(&team.all_done, 0, 0), 0);
    for (struct worker *worker = team.workers; worker < team.workers + threads; worker++) {
        worker->team = &team;
        CHECK_EQ(sem_init(&worker->go, 0, 0), 0);
        worker->thread = spawn(work, worker);
    }
    /* A thread's first waits differ from its later ones, since the library learns from them. */
    int rounds = 1 + PICK(&seed, 8, 60, 120) / threads;
    for (int i = 0; i < rounds; i++)
        play_short_round(&team, &seed);
    team.is_dismissed = true;
    for (struct worker *worker = team.workers; worker < team.workers + threads; worker++) {
        CHECK_EQ(sem_post(&worker->go), 0);
        join(worker->thread);
    }
    return rounds;
}
