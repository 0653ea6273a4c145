/* The program that `mylib bench` starts for each run. That command chooses the runs, checks their
 * values, limits their time and does the statistics. */
#include "bench.h"

#include <dlfcn.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static const char usage[] =
    "this program is for `mylib bench` to run. It takes one of:\n"
    "  list           print the usable cores, the locks and the shapes, as JSON\n"
    "  run LIBRARY FAMILY MS THREADS WRITES INSIDE OUTSIDE LOCKS EPISODES A B\n"
    "                 print the six figures of a sample, or exit with 3 if the result is wrong\n"
    "  one-core ...   do the rest on one core\n"
    "  spin N         keep the Nth usable core busy\n"
    "  check-preload  fail if pthread_mutex_lock is the C library's";

enum { RUN_WORDS = 11, WRONG_RESULT = 3 };

static void list(void) {
    cpu_set_t usable = affinity();
    fputs("{\"cores\": [", stdout);
    for (int core = 0, count = 0; core < CPU_SETSIZE; core++)
        if (CPU_ISSET(core, &usable))
            printf("%s%d", count++ ? ", " : "", core);
    fputs("],\n\"locks\": [", stdout);
    print_contenders();
    fputs("],\n\"shapes\": [", stdout);
    print_shapes();
    puts("]}");
}

static void run(char *const words[RUN_WORDS]) {
    const struct contender *contender = find_contender(words[0], words[1]);
    if (!contender)
        die("%s has no %s", words[0], words[1]);
    const int run_ms = atoi(words[2]);
    const struct row row = {.family = words[1], .threads = atoi(words[3]), .writes = atof(words[4]),
                            .inside = atoi(words[5]), .outside = atoi(words[6]),
                            .locks = atoi(words[7]), .episodes = atoi(words[8]),
                            .a = atoi(words[9]), .b = atoi(words[10])};
    struct sample sample = contender->measure         ? contender->measure(&row, contender)
                           : contender->kind == SHAPE ? measure_shape(&row, contender, run_ms)
                                                      : measure_loop(&row, contender, run_ms);
    if (sample.outcome == WRONG) {
        fputs("the result is wrong: a write was lost, or a thread got past too soon\n", stderr);
        exit(WRONG_RESULT);
    }
    for (enum cost cost = 0; cost < COSTS; cost++)
        printf("%.9g ", sample.cost[cost]);
    printf("%.9g %.9g\n", sample.slowest_share, sample.longest_wait_ns);
}

/* A library counts its cores as it is loaded, so the program has to start again. */
static void restart_on_one_core(char **argv) {
    move_to_core(0, true);
    if (usable_cores() != 1)
        die("cannot confine a run to one core");
    argv[1] = argv[0];
    execv(argv[1], argv + 1);
    die("cannot run %s: %s", argv[1], strerror(errno));
}

static void spin(int nth) {
    move_to_core(nth, true);
    for (;;)
        __asm__ volatile("");
}

/* The loader passes over a preload that it cannot use, and glibc would then race itself. */
static void check_preload(void) {
    Dl_info found;
    if (!dladdr(dlsym(RTLD_DEFAULT, "pthread_mutex_lock"), &found) ||
        strstr(found.dli_fname, "/libc.so") || strstr(found.dli_fname, "/libpthread.so"))
        die("the preload does not replace pthread_mutex_lock");
}

int main(int argc, char **argv) {
    const char *verb = argc > 1 ? argv[1] : "";
    if (strcmp(verb, "list") == 0)
        list();
    else if (strcmp(verb, "run") == 0 && argc == 2 + RUN_WORDS)
        run(argv + 2);
    else if (strcmp(verb, "one-core") == 0)
        restart_on_one_core(argv);
    else if (strcmp(verb, "spin") == 0 && argc == 3)
        spin(atoi(argv[2]));
    else if (strcmp(verb, "check-preload") == 0)
        check_preload();
    else
        die("%s", usage);
    return 0;
}
