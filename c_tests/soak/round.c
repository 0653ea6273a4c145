/* One round: a scene, a team whose threads come and go, and the disturbances around them. */
#include "soak.h"

#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

enum { MAX_SCENES = 64, MAX_NEIGHBOURS = 16 };

static struct scene scenes[MAX_SCENES];
static int scene_count;

void add_scene(struct scene scene) {
    CHECK(scene_count < MAX_SCENES);
    scenes[scene_count++] = scene;
}

void *zeroed(size_t bytes) {
    void *memory = calloc(1, bytes);
    CHECK(memory);
    return memory;
}

void *new_object(size_t bytes) { return zeroed(bytes); }

void free_object(void *object) { free(object); }

struct timespec soon(uint64_t *seed, clockid_t clock) {
    return deadline_in_us(clock, PICK(seed, -1, 1, 10, 50, 200, 2000));
}

void maybe_dawdle(struct seat *seat) {
    if (!one_in(&seat->seed, seat->round->dawdle_period))
        return;
    /* Long enough, now and then, for waiters to give up spinning and yielding. */
    int us = PICK(&seat->seed, 0, 0, 1, 50, 300, 3000);
    if (us == 0)
        sched_yield();
    else
        sleep_us(us);
}

static bool is_forked_child;

void in_child(void (*body)(void *), void (*in_parent)(void *), void *arg) {
    pid_t child = spawn_process(body, arg);
    progress->forked_child = child;
    if (in_parent)
        in_parent(arg);
    join_process(child);
    atomic_compare_exchange_strong(&progress->forked_child, &child, 0);
}

/* ---- The team ---- */

static void live(void *arg) {
    struct seat *seat = arg;
    seat->tid = gettid();
    do {
        seat->done = !seat->round->scene->step(seat);
        seat->steps++;
    } while (!seat->done && !one_in(&seat->seed, seat->round->exit_period));
    seat->tid = 0;
}

static void keep_seat_filled(int id, void *seats) {
    struct seat *seat = (struct seat *)seats + id;
    while (!seat->done) {
        if (seat->round->exit_period)
            join(spawn(live, seat));
        else
            live(seat);
    }
}

static void run_team(void *arg) {
    struct seat *seats = arg;
    run_threads(seats->round->threads, keep_seat_filled, seats);
}

/* ---- Disturbances ---- */

static void do_nothing(int signal) { (void)signal; }

/* Stops a thread at an arbitrary instruction, as preemption would. */
static void stand_still(int signal) {
    (void)signal;
    sleep_us(200);
}

static void signal_somebody(struct seat *seats, uint64_t *seed) {
    pid_t tid = seats[random_below(seed, (uint32_t)seats->round->threads)].tid;
    if (tid)
        tgkill(getpid(), tid, one_in(seed, 4) ? SIGUSR2 : SIGUSR1);
}

static void burn(void *unused) {
    (void)unused;
    for (volatile unsigned turns = 0;; turns++) {
    }
}

static int start_neighbours(pid_t neighbours[MAX_NEIGHBOURS]) {
    cpu_set_t cores;
    CHECK_EQ(sched_getaffinity(0, sizeof cores, &cores), 0);
    int count = CPU_COUNT(&cores) < MAX_NEIGHBOURS ? CPU_COUNT(&cores) : MAX_NEIGHBOURS;
    for (int i = 0; i < count; i++)
        neighbours[i] = spawn_process(burn, NULL);
    return count;
}

static void stop_neighbours(const pid_t *neighbours, int count) {
    for (int i = 0; i < count; i++) {
        kill(neighbours[i], SIGKILL);
        waitpid(neighbours[i], NULL, 0);
    }
}

static void play_round_in_child(void *seed) {
    is_forked_child = true;
    play_round(*(uint64_t *)seed);
}

/* ---- The round ---- */

struct disturbances {
    int duration_us;
    /* 0 for no signals. */
    int signal_period_us;
    bool neighbours;
};

static void choose(uint64_t *seed, struct round *round, struct disturbances *disturbances) {
    const struct scene *scene = &scenes[random_below(seed, (uint32_t)scene_count)];
    int most = PICK(seed, 2, 2, 3, 4, 8, 8, 33, MAX_THREADS);
    int threads = one_in(seed, 2) ? most : 1 + (int)random_below(seed, (uint32_t)most);
    round->scene = scene;
    round->threads = threads < scene->min_threads   ? scene->min_threads
                     : threads > scene->max_threads ? scene->max_threads
                                                    : threads;
    round->dawdle_period = PICK(seed, 0, 10, 300, 10000);
    round->exit_period = PICK(seed, 0, 0, 5, 200, 20000);
    round->forks = one_in(seed, 4) && !is_forked_child;
    round->seed = random_below(seed, UINT32_MAX);
    disturbances->duration_us = is_forked_child ? 3000 : PICK(seed, 3000, 20000, 20000, 100000);
    disturbances->signal_period_us = PICK(seed, 0, 20, 1000);
    disturbances->neighbours = one_in(seed, 6) && !is_forked_child;
}

static void describe(const struct round *round, const struct disturbances *disturbances) {
    snprintf(progress->description, sizeof progress->description, "%s, %d threads%s%s%s%s",
             round->scene->name, round->threads, round->exit_period ? ", thread exits" : "",
             disturbances->signal_period_us ? ", signals" : "", round->forks ? ", forks" : "",
             disturbances->neighbours ? ", busy neighbours" : "");
}

static void disturb(struct seat *seats, const struct disturbances *disturbances, uint64_t *seed) {
    struct timespec end = deadline_in_us(CLOCK_MONOTONIC, disturbances->duration_us);
    while (!has_passed(CLOCK_MONOTONIC, end)) {
        if (disturbances->signal_period_us) {
            signal_somebody(seats, seed);
            sleep_us(disturbances->signal_period_us);
        } else {
            sleep_us(disturbances->duration_us);
        }
    }
    /* The child inherits the library's own state in mid-use, and plays a round of its own. */
    if (seats->round->forks)
        in_child(play_round_in_child, NULL, seed);
}

const char ROUNDS_NAME[] = "rounds", STEPS_NAME[] = "steps";

long play_round(uint64_t seed) {
    struct round round = {0};
    struct disturbances disturbances;
    choose(&seed, &round, &disturbances);
    if (!is_forked_child)
        describe(&round, &disturbances);
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = do_nothing}, NULL);
    sigaction(SIGUSR2, &(struct sigaction){.sa_handler = stand_still}, NULL);

    struct seat *seats = zeroed((size_t)round.threads * sizeof *seats);
    for (int id = 0; id < round.threads; id++)
        seats[id] = (struct seat){&round, id, .seed = random_below(&seed, UINT32_MAX)};
    pid_t neighbours[MAX_NEIGHBOURS];
    int neighbour_count = disturbances.neighbours ? start_neighbours(neighbours) : 0;

    round.scene->set_up(&round);
    test_thread_t *team = spawn(run_team, seats);
    disturb(seats, &disturbances, &seed);
    round.time_is_up = true;
    join(team);
    round.scene->finish(&round);

    stop_neighbours(neighbours, neighbour_count);
    long steps = 0;
    for (int id = 0; id < round.threads; id++)
        steps += seats[id].steps;
    free(seats);
    return steps;
}
