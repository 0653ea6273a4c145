/* The suites, and how a command line picks rows from them. */
#include "bench.h"

#include <string.h>

enum suite { LOCKS, SHAPES, PRELOAD_SHAPES, PROGRAMS, STRUCTURES, EXAMPLES, DEMO, ALL, SUITES };

static const struct {
    const char *name, *summary;
} suites[SUITES] = {
    [LOCKS] = {"locks", "each lock and barrier in a saturated loop"},
    [SHAPES] = {"shapes", "workloads shaped like applications, on mylib's API"},
    [PRELOAD_SHAPES] = {"preload-shapes", "the same on pthreads, under the preload"},
    [PROGRAMS] = {"programs", "real programs under the preload"},
    [STRUCTURES] = {"structures", "the lock-free list and the work list"},
    [EXAMPLES] = {"examples", "the example programs"},
    [DEMO] = {"demo", "a few rows from the others"},
    [ALL] = {"all", "every row"},
};

/* Applications first; and among them some, like the idle pool, where there is little to gain. */
static const struct {
    const char *name, *caption;
} demo[] = {
    {"prim/whole", "Prim's algorithm, 2 threads"},
    {"hash_table/rwlock/whole", "A hash table under an rwlock, 2 threads"},
    {"shape/queue/t8/100-0/preload", "A bounded queue, 8 threads (preload)"},
    {"shape/phases/t8/200-0/preload", "Phases at a barrier, 8 threads (preload)"},
    {"shape/config/t8/20-1000/preload", "Readers and a rare writer, 8 threads (preload)"},
    {"shape/pool/t5/50-1000/preload", "A mostly idle pool, 5 threads (preload)"},
    {"mutex/t1/0-0", "Mutex, 1 thread"},
    {"mutex/t8/0-0", "Mutex, 8 threads"},
    {"rwlock/t2/w0/0-0", "Rwlock, 2 readers"},
    {"barrier/t2", "Barrier, 2 threads"},
};

void print_suites(void) {
    puts("\nSuites (the first three, if none is named):");
    for (enum suite suite = 0; suite < SUITES; suite++)
        printf("  %-15s %s\n", suites[suite].name, suites[suite].summary);
}

/* SUITES if there is none of that name. */
static enum suite find_suite(const char *name) {
    enum suite suite = 0;
    while (suite < SUITES && strcmp(suites[suite].name, name) != 0)
        suite++;
    return suite;
}

static enum suite suite_of(const struct row *row) {
    switch (kind_of(row)) {
    case SHAPE: return row->preload ? PRELOAD_SHAPES : SHAPES;
    case STRUCTURE: return STRUCTURES;
    case EXAMPLE: return EXAMPLES;
    case PROGRAM: return PROGRAMS;
    default: return LOCKS;
    }
}

static void add_demo_rows(struct rows *rows, const struct rows *from) {
    char name[NAME_SIZE];
    for (size_t d = 0; d < COUNT_OF(demo); d++)
        for (size_t i = 0; i < from->count; i++) {
            struct row row = from->at[i];
            name_row(&row, name);
            row.caption = demo[d].caption;
            if (strcmp(name, demo[d].name) == 0)
                add_row(rows, row);
        }
}

/* Returns the rows of the suites that are wanted, and adds the other words to `patterns`. */
static struct rows rows_of_suites(const struct rows *from, const struct words *wanted,
                                  struct words *patterns) {
    bool chosen[SUITES] = {false};
    patterns->at = resize(NULL, wanted->count + 1, sizeof *patterns->at);
    for (size_t i = 0; i < wanted->count; i++) {
        enum suite suite = find_suite(wanted->at[i]);
        if (suite < SUITES)
            chosen[suite] = true;
        else
            patterns->at[patterns->count++] = wanted->at[i];
    }
    if (patterns->count == wanted->count)
        chosen[LOCKS] = chosen[SHAPES] = chosen[PRELOAD_SHAPES] = true;

    struct rows rows = {0};
    if (chosen[DEMO])
        add_demo_rows(&rows, from);
    for (size_t i = 0; i < from->count; i++)
        if (chosen[ALL] || chosen[suite_of(&from->at[i])])
            add_row(&rows, from->at[i]);
    if (rows.count == 0)
        die("that suite has none of the rows of --family");
    return rows;
}

static bool matches_any(const struct row *row, const struct words *patterns) {
    for (size_t i = 0; i < patterns->count; i++)
        if (row_matches(row, patterns->at[i]))
            return true;
    return false;
}

static bool matches_none(const struct row *row, const struct words *patterns) {
    return !matches_any(row, patterns);
}

static bool has_every_word(const struct row *row, const struct words *words) {
    char name[NAME_SIZE];
    name_row(row, name);
    for (size_t i = 0; i < words->count; i++)
        if (!strstr(name, words->at[i]))
            return false;
    return true;
}

static bool has_target(const struct row *row, const struct words *unused) {
    (void)unused;
    for (int i = 0; i < MAX_TARGETS && row->targets[i].peer; i++)
        if (row->targets[i].ratio)
            return true;
    return false;
}

static void keep(struct rows *rows, bool (*passes)(const struct row *, const struct words *),
                 const struct words *words, const char *complaint) {
    size_t kept = 0;
    for (size_t i = 0; i < rows->count; i++)
        if (passes(&rows->at[i], words))
            rows->at[kept++] = rows->at[i];
    if (!(rows->count = kept))
        die("%s", complaint);
}

static void check_pattern(const char *pattern, const struct rows *rows) {
    for (size_t i = 0; i < rows->count; i++)
        if (row_matches(&rows->at[i], pattern))
            return;
    die("no row matches '%s'; --help names the suites, and SUITE --list their rows", pattern);
}

void select_rows(struct rows *rows, const struct selection *selection) {
    struct words patterns = {0};
    *rows = rows_of_suites(rows, &selection->wanted, &patterns);
    if (selection->by_words) {
        keep(rows, has_every_word, &patterns, "no row has those words in its name; try --list");
    } else if (patterns.count) {
        for (size_t i = 0; i < patterns.count; i++)
            check_pattern(patterns.at[i], rows);
        keep(rows, matches_any, &patterns, "no row matches");
    }
    keep(rows, matches_none, &selection->skipped, "--skip leaves no row");
    if (selection->with_target)
        keep(rows, has_target, NULL, "--with-target leaves no row");
}
