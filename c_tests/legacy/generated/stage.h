/* What the generated programs share. K is their limit in some spelling, and VALUE the same in digits. */
#include <pthread.h>
#include <sched.h>
#include <stdlib.h>
#include <unistd.h>

enum { BY_ENUM = VALUE };
static const short by_constant = (short)(VALUE + 65536);
typedef long by_array[VALUE];
static int twice(int number) { return 2 * number; }
static int effects;

#ifndef COUNTER
#define COUNTER int calls
#endif
#ifndef EXTRA
#define EXTRA
#endif
#ifndef WAIT
#define WAIT(o) BLOCK(o)
#endif

#define BLOCK(o) pthread_cond_wait(&o->changed, &o->guard)
#define POLL(o, pause) (pthread_mutex_unlock(&o->guard), pause, pthread_mutex_lock(&o->guard))
#define SET_UP(o)                                                                                  \
    pthread_mutex_init(&o->guard, 0), pthread_cond_init(&o->changed, 0), o->calls = 0, o->limit = VALUE

/* A sleep of this length is printed in place of being slept. */
#define PACE usleep(4321)

typedef void Role(int id);

void note(const char *event);
/* Runs the role on so many threads, until all have ended. */
void together(int threads, Role *role);
/* Starts it on one more thread, and goes on once that has fallen asleep or ended. */
void leave_waiting(Role *role);
/* Joins the threads that were left waiting, and gives main's status. */
int finish(int effects);
