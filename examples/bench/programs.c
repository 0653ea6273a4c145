/* Compares the examples with their glibc builds, with one thread, with scalar loops and with sort
 * -n. It runs in build/examples, on the benchmark harness's paired rounds. */
#include "../../bench_c/structures/driver.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#define INPUT "bench-input.txt"
#define OUTPUT "bench-output.txt"
#define SORT(size) "external_sort --threads 2 --memory " size " " INPUT " " OUTPUT
#define GNU_SORT(size) "LC_ALL=C exec sort -n --parallel=2 -T . -S " size " -o " OUTPUT " " INPUT

/* About 40 MB of text: over a hundred times the smaller memories. */
enum { SORT_LINES = 2000000, MOST_ENTRANTS = 3 };

struct entrant {
    const char *library, *command;
    const char *timer; /* The line of the report that has the time; NULL to time the process. */
    double target;
};

#define BESIDE_GLIBC(command)                                                                      \
    {{"mylib", "./" command, NULL, 0}, {"glibc", "glibc/" command, NULL, 0}}
#define BESIDE_SCALAR(command)                                                                     \
    {{"mylib", "./" command, "vector_seconds", 0}, {"scalar", "./" command, "scalar_seconds", 0}}
#define PRIM(timer)                                                                                \
    {{"mylib", "./prim --threads 2", timer, 0},                                                    \
     {"one_thread", "./prim --threads 1", timer, 1},                                               \
     {"glibc", "glibc/prim --threads 2", timer, 3}}
#define SORTS(size)                                                                                \
    {{"mylib", "./" SORT(size), NULL, 0},                                                          \
     {"glibc", "glibc/" SORT(size), NULL, 0},                                                      \
     {"sort", GNU_SORT(size), NULL, 1}}

static const struct race {
    const char *name;
    struct entrant entrants[MOST_ENTRANTS];
} races[] = {
    {"minimum/whole", BESIDE_GLIBC("minimum --threads 2")},
    {"minimum/scan", BESIDE_SCALAR("minimum --threads 2")},
    {"maximum/whole", BESIDE_GLIBC("maximum --threads 2")},
    {"maximum/loop", BESIDE_SCALAR("maximum --threads 2")},
    {"hash_table/mutex/whole", BESIDE_GLIBC("hash_table --threads 2 --lock mutex")},
    {"hash_table/rwlock/whole", BESIDE_GLIBC("hash_table --threads 2 --lock rwlock")},
    {"phases/linear/whole", BESIDE_GLIBC("phases --threads 2 --barrier linear")},
    {"phases/log/whole", BESIDE_GLIBC("phases --threads 2 --barrier log")},
    {"prim/rounds", PRIM("seconds")},
    {"prim/whole", PRIM(NULL)},
    {"external_sort/64K/whole", SORTS("64K")},
    {"external_sort/400K/whole", SORTS("400K")},
    {"external_sort/1G/whole", SORTS("1G")},
};

static struct runner {
    struct contender contender;
    const struct entrant *entrant;
} runners[COUNT_OF(races)][MOST_ENTRANTS];

static void write_input(void) {
    FILE *file = fopen(INPUT ".new", "w");
    unsigned short state[3] = {1, 2, 3};
    for (int i = 0; file && i < SORT_LINES; i++) {
        uint64_t high = (uint32_t)jrand48(state), low = (uint32_t)jrand48(state);
        fprintf(file, "%" PRId64 "\n", (int64_t)(high << 32 | low));
    }
    if (!file || ferror(file) || fclose(file) != 0 || rename(INPUT ".new", INPUT) != 0)
        die("cannot write %s: %s", INPUT, strerror(errno));
}

static double children_cpu_ns(void) {
    struct rusage usage;
    getrusage(RUSAGE_CHILDREN, &usage);
    return (usage.ru_utime.tv_sec + usage.ru_stime.tv_sec) * 1e9 +
           (usage.ru_utime.tv_usec + usage.ru_stime.tv_usec) * 1e3;
}

static struct sample measure_program(const struct trial *trial, const struct contender *contender,
                                     int run_ms) {
    (void)trial, (void)run_ms;
    const struct entrant *entrant = ((const struct runner *)contender)->entrant;
    if (strstr(entrant->command, INPUT) && access(INPUT, R_OK) != 0)
        write_input();

    uint64_t began_ns = now_ns();
    FILE *report = popen(entrant->command, "r");
    if (!report)
        die("cannot run %s: %s", entrant->command, strerror(errno));
    double seconds = 0;
    char name[64], value[64];
    while (fscanf(report, "%63s %63s", name, value) == 2)
        if (entrant->timer && strcmp(name, entrant->timer) == 0)
            seconds = atof(value);
    /* Each example checks its own answer, and says so in its status. */
    bool right = pclose(report) == 0;
    double ns = entrant->timer ? seconds * 1e9 : (double)(now_ns() - began_ns);
    unlink(OUTPUT);
    return (struct sample){.outcome = right && ns > 0 ? OK : FAILED,
                           .cost = {[TIME] = ns, [CPU] = children_cpu_ns()}};
}

__attribute__((constructor)) static void add_races(void) {
    for (size_t r = 0; r < COUNT_OF(races); r++) {
        struct row row = {.family = races[r].name, .threads = 2};
        for (int e = 0; e < MOST_ENTRANTS && races[r].entrants[e].library; e++) {
            const struct entrant *entrant = &races[r].entrants[e];
            runners[r][e] =
                (struct runner){{.library = entrant->library, .family = row.family}, entrant};
            add_contender(&runners[r][e].contender);
            if (e > 0)
                row.targets[e - 1] = (struct target){entrant->library, entrant->target};
        }
        add_trial((struct trial){row, .measure = measure_program}, "%s", row.family);
    }
}
