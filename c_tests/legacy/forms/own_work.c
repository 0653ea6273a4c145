/* The barrier does some of the program's work, which must not be dropped unasked.
 * expect: kept
 * variant 1: says: mylib_barrier does work of its own: it uses steps | force: cured
 * variant 2: says: it calls step
 * variant 3: says: it calls puts
 * variant 4: says: it uses grid
 * variant 5: says: it calls exit
 * variant 6: says: it uses steps
 * variant 7: says: it uses steps
 * variant 8: says: it uses steps
 * variant 9: says: it uses steps
 * variant 10: says: it calls hook */
#include <stdio.h>
#include <stdlib.h>

int steps, cells[2], *const grid = cells;
static void step(void) { steps++; }
void (*hook)(void) = step;

#if VARIANT == 1
#define WORK steps++
#elif VARIANT == 2
#define WORK step()
#elif VARIANT == 3
#define WORK puts("round")
#elif VARIANT == 4
#define WORK grid[0] = 1
#elif VARIANT == 5
#define WORK if (round > 1) exit(0)
#elif VARIANT == 6 /* on success, not on failure */
#define WORK if (pthread_cond_signal(&b->released) == 0) steps++
#elif VARIANT == 7 /* past the scope of a local with the same name */
#define WORK for (int steps = 0; steps < 1; steps++) {} steps = 1
#elif VARIANT == 8 /* behind a status variable that is reused */
#define WORK int rc = pthread_cond_signal(&b->released); rc = b->count; if (rc) steps++
#elif VARIANT == 9
#define WORK extern int steps; steps = 1
#else
#define WORK hook()
#endif
#include "barrier.c"
#include "barrier_main.c"
