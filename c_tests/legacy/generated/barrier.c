/* A barrier with room for a quirk. compare.py defines the macros that it needs, and SCENE. */
#include "stage.h"

typedef struct {
    pthread_mutex_t guard;
    pthread_cond_t changed, unused;
    int here, round, limit;
    COUNTER;
} node;

#ifndef MEETS
#define MEETS 1
#endif
#ifndef STAYS
#define STAYS 1
#endif
#ifndef WANTED
#define WANTED n
#endif
#ifndef NEXT_ROUND
#define NEXT_ROUND round + 1
#endif

static void meet(node *o, int n) {
    pthread_mutex_lock(&o->guard);
    int round = o->round;
    if (!(MEETS)) {
        o->calls++;
    } else if (++o->here == (WANTED)) {
        o->here = 0, o->round = NEXT_ROUND, o->calls++;
        EXTRA;
        pthread_cond_broadcast(&o->changed);
    } else {
        for (int tries = 0; round == o->round && (STAYS); tries++) WAIT(o);
    }
    pthread_mutex_unlock(&o->guard);
}

/* With TEAM, it is a log barrier whose threads meet in teams of that size. */
#ifdef TEAM
enum { NODES = 2 * VALUE };
void mylib_logbarrier(node *o, int n, int id) {
    int first = id - id % (TEAM);
    meet(o + first, n - first < (TEAM) ? n - first : (TEAM));
}
#define ARRIVE(n, id) mylib_logbarrier(nodes, n, id)
#else
enum { NODES = 1 };
void mylib_barrier(node *o, int n) { meet(o, n); }
#define ARRIVE(n, id) mylib_barrier(nodes, n)
#endif

void mylib_init_barrier(node *all) {
    for (int i = 0; i < NODES; i++) {
        node *o = all + i;
        SET_UP(o);
        o->here = o->round = 0;
    }
}

static node nodes[NODES];
static int given, rounds;

static void arrives(int id) { for (int i = 0; i < rounds; i++) ARRIVE(given, id); }

/* So many threads come so many times, and say that there are `count` of them. */
static void gather(int threads, int count, int times) {
    given = count, rounds = times;
    together(threads, arrives);
    note("all left");
}

int main(void) {
    mylib_init_barrier(nodes);
    SCENE;
    return finish(effects);
}
