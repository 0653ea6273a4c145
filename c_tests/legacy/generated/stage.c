/* The threads of the generated programs. What they print does not depend on their speed. */
#define _GNU_SOURCE
#define VALUE 1
#include "stage.h"

#include <stdio.h>
#include <string.h>

enum { MOST_THREADS = 256 };

static struct actor {
    pthread_t thread;
    Role *role;
    int id;
    _Atomic pid_t tid;
} team[MOST_THREADS], waiters[MOST_THREADS];
static int waiting;

int __real_usleep(useconds_t time);
int __wrap_usleep(useconds_t time) { return time == 4321 ? note("paused"), 0 : __real_usleep(time); }

void note(const char *event) { puts(event); }

static void *act(void *argument) {
    struct actor *actor = argument;
    actor->tid = gettid();
    actor->role(actor->id);
    return 0;
}

static void start(struct actor *actor, Role *role, int id) {
    actor->role = role, actor->id = id;
    if (pthread_create(&actor->thread, 0, act, actor)) abort();
}

void together(int threads, Role *role) {
    for (int id = 0; id < threads; id++) start(&team[id], role, id);
    for (int id = 0; id < threads; id++) pthread_join(team[id].thread, 0);
}

static int is_running(pid_t tid) {
    char path[64], line[256] = "";
    snprintf(path, sizeof path, "/proc/self/task/%d/stat", tid);
    FILE *file = fopen(path, "r");
    if (!file) return 0;
    int is_alive = fgets(line, sizeof line, file) != 0;
    fclose(file);
    return is_alive && !strstr(line, ") S ");
}

void leave_waiting(Role *role) {
    struct actor *actor = &waiters[waiting++];
    start(actor, role, 0);
    while (!actor->tid || is_running(actor->tid)) usleep(200);
}

int finish(int effects) {
    while (waiting) pthread_join(waiters[--waiting].thread, 0);
    printf("%d effects\n", effects);
    return 0;
}
