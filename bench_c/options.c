/* The command line, and the rows that it selects or describes. */
#include "bench.h"

#include <errno.h>
#include <getopt.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    DEFAULT_RUN_MS = 60,
    MAX_MS = 3600 * 1000,
    MAX_STEPS = 100 * 1000 * 1000,
    MAX_LOCKS = 10 * 1000 * 1000,
    MAX_EPISODES = 1000 * 1000,
    MAX_NEIGHBOURS = 1024,
};

static const char help[] =
    "Usage: bench [SUITE]... [PATTERN]... [OPTION]...   run the standard rows that match\n"
    "       bench --family LIST [OPTION]...             run every combination of your values\n"
    "Measures mylib's locks and barriers in turn with their peers. A LIST has commas.\n"
    "\n"
    "A row is named like rwlock/t8/w10/20-100/busy: 8 threads, 10% writes, 20 steps inside and\n"
    "100 between sections, busy neighbours. A PATTERN is some of those parts, each a glob:\n"
    "mutex, rwlock/t2, '*barrier/busy', or x1000 for the textbook's barrier experiment.\n"
    "A workload shaped like an application is named like shape/pool/t5/50-1000, with its A and B.\n"
    "It is run on mylib's own API, and as shape/.../preload on pthreads under the preload.\n"
    "\n"
    "  -s, --skip LIST      leave out the rows that match these patterns\n"
    "      --words          take words that a row's name must all contain, instead of patterns\n"
    "      --with-target    leave out the rows that have no speed target\n"
    "  -p, --peers LIST     LIBRARY or LIBRARY:FAMILY; 'targets' for those with a target,\n"
    "                       'usual' (the default), or 'none'\n"
    "      --subject NAME   the library that the peers are compared with (mylib, or preload)\n"
    "      --preload FILE   the preload to measure (the one built beside this program)\n"
    "  -m, --ms N           milliseconds counted in a run (60; thrice that if busy or a shape)\n"
    "  -r, --rounds N       runs of each lock (7; 3 with --episodes; 5 to 15 for a shape)\n"
    "      --warmup N       untimed runs before a real program's rounds (1)\n"
    "      --timeout N      milliseconds overdue at which a run has hung (5000; 120000 for a program)\n"
    "      --brief          one line for each row: its time and CPU beside glibc's\n"
    "      --csv FILE       write CSV too; '-' writes it instead of the table\n"
    "  -l, --list           print the rows' names, and run nothing\n"
    "  -q, --quiet          show no progress\n"
    "  -h, --help           print this\n"
    "\n"
    "Rows of your own:\n"
    "  -f, --family LIST    which of the families or shapes below\n"
    "  -t, --threads LIST   (2)\n"
    "  -w, --writes LIST    percent of operations that write (10 for an rwlock, otherwise 100)\n"
    "      --steps LIST     INSIDE/OUTSIDE; a step is a multiply-add, about 1 ns (0/0)\n"
    "      --locks LIST     size of a table of locks, picked from at random (1)\n"
    "      --episodes N     time exactly N barriers\n"
    "      --params LIST    A/B for a shape\n"
    "      --one-core       confine each run to one core\n"
    "  -b, --busy[=N]       run N busy processes alongside (one on each core)\n"
    "\n"
    "Exit status: 0; 1 if the subject hung, failed or gave a wrong result; 2 for other errors.\n";

struct grid {
    struct words families, threads, writes, steps, locks, params;
    int episodes, neighbours;
    bool one_core;
};

static void print_help(void) {
    const char *library = "";
    fputs(help, stdout);
    print_suites();
    fputs("\nIn this build:", stdout);
    for (const struct contender *c = all_contenders(); c; c = c->next) {
        if (c->kind >= SHAPE)
            continue;
        if (strcmp(library, c->library) != 0)
            printf("\n  %-12s", library = c->library);
        printf(" %s", c->family);
    }
    fputs("\n\nShapes, with their default A/B, on", stdout);
    for (const struct contender *c = all_contenders(); c; c = c->next)
        if (strcmp(c->family, "queue") == 0)
            printf(" %s", c->library);
    puts(":");
    print_shapes();
}

static void add_words(struct words *words, char *list) {
    for (char *word; (word = strsep(&list, ","));) {
        if (!*word)
            die("a list has an empty item");
        words->at = resize(words->at, words->count + 1, sizeof word);
        words->at[words->count++] = word;
    }
}

static int whole_number(const char *option, const char *text, int least, int most) {
    char *end;
    long value = strtol(text, &end, 10);
    if (end == text || *end || value < least || value > most)
        die("%s: '%s' is not a whole number from %d to %d", option, text, least, most);
    return (int)value;
}

static double percentage(const char *text) {
    char *end;
    double value = strtod(text, &end);
    if (end == text || (*end && strcmp(end, "%") != 0) || !(value >= 0 && value <= 100))
        die("--writes: '%s' is not a percentage from 0 to 100", text);
    return value;
}

static void set_pair(const char *option, const char *form, char *text, int *first, int *second) {
    char *separator = strpbrk(text, "/-");
    if (!separator || separator == text)
        die("%s: '%s' is not %s, such as 20/100", option, text, form);
    *separator = '\0';
    *first = whole_number(option, text, 0, MAX_STEPS);
    *second = whole_number(option, separator + 1, 0, MAX_STEPS);
    *separator = '/';
}

/* A row that is also a standard one has that row's targets. */
static void adopt_targets(struct row *row, const struct rows *standard) {
    char name[NAME_SIZE], other[NAME_SIZE];
    name_row(row, name);
    for (size_t i = 0; i < standard->count; i++) {
        name_row(&standard->at[i], other);
        if (strcmp(name, other) == 0) {
            memcpy(row->targets, standard->at[i].targets, sizeof row->targets);
            row->least_share = standard->at[i].least_share;
        }
    }
}

static size_t choices(const struct words *words) { return words->count ? words->count : 1; }

/* Takes the next digit of a combination's number, and returns that word; NULL for the default. */
static char *pick(const struct words *words, size_t *combination) {
    size_t digit = *combination % choices(words);
    *combination /= choices(words);
    return words->count ? words->at[digit] : NULL;
}

static void add_grid_rows(struct rows *rows, const struct grid *grid, const char *family,
                          const struct rows *standard) {
    if (!find_family(family) || find_family(family)->kind > SHAPE)
        die("--family: there is no '%s'; --help lists them", family);
    enum kind kind = find_family(family)->kind;
    const struct shape *shape = find_shape(family);
    if (!shape && grid->params.count)
        die("--params is for shapes, not for %s", family);
    if ((kind == BARRIER || shape) && (grid->writes.count || grid->steps.count || grid->locks.count))
        die("--writes, --steps and --locks do not apply to %s", family);
    if (kind != BARRIER && grid->episodes)
        die("--episodes is for barriers, not for %s", family);

    size_t combinations = choices(&grid->threads) * choices(&grid->writes) *
                          choices(&grid->steps) * choices(&grid->locks) * choices(&grid->params);
    for (size_t i = 0; i < combinations; i++) {
        struct row row = {.family = family, .threads = 2, .locks = 1,
                          .writes = kind == EXCLUSIVE ? 100 : kind == READ_WRITE ? 10 : 0,
                          .neighbours = grid->neighbours, .episodes = grid->episodes,
                          .a = shape ? shape->a : 0, .b = shape ? shape->b : 0,
                          .one_core = grid->one_core};
        size_t rest = i;
        char *word;
        if ((word = pick(&grid->locks, &rest)))
            row.locks = whole_number("--locks", word, 1, MAX_LOCKS);
        if ((word = pick(&grid->steps, &rest)))
            set_pair("--steps", "INSIDE/OUTSIDE", word, &row.inside, &row.outside);
        if ((word = pick(&grid->params, &rest)))
            set_pair("--params", "A/B", word, &row.a, &row.b);
        if ((word = pick(&grid->writes, &rest)))
            row.writes = percentage(word);
        if ((word = pick(&grid->threads, &rest)))
            row.threads = whole_number("--threads", word, 1, MAX_THREADS);
        adopt_targets(&row, standard);
        if (shape) {
            check_shape_row(&row);
            add_shape_rows(rows, row);
        } else {
            add_row(rows, row);
        }
    }
}

static struct rows candidate_rows(const struct grid *grid) {
    struct rows standard = standard_rows(), own = {0};
    if (grid->families.count == 0) {
        if (grid->threads.count || grid->writes.count || grid->steps.count || grid->locks.count ||
            grid->params.count || grid->episodes || grid->neighbours || grid->one_core)
            die("rows of your own need --family; to pick standard rows, give a pattern such as "
                "rwlock/t8 or busy");
        return standard;
    }
    for (size_t i = 0; i < grid->families.count; i++)
        add_grid_rows(&own, grid, grid->families.at[i], &standard);
    free(standard.at);
    return own;
}

static void check_peer(const char *name, const struct rows *rows) {
    if (!strcmp(name, "usual") || !strcmp(name, "targets") || !strcmp(name, "none"))
        return;
    if (!is_built_in(name))
        die("--peers: '%s' is not in this build; --help lists what is", name);
    for (size_t i = 0; i < rows->count; i++)
        if (find_contender(name, rows->at[i].family))
            return;
    die("--peers: '%s' has nothing to run in these rows", name);
}

static void check_subject(const char *name, const struct row *row) {
    const struct contender *subject = find_contender(name, row->family);
    if (!subject || !can_run(row, subject))
        die("--subject: '%s' has no %s; --help lists what there is", name, row->family);
    if (subject->max_threads && row->threads > subject->max_threads)
        die("--threads: %s serves at most %d, not %d", subject->family, subject->max_threads,
            row->threads);
    if (subject->allocates && row->locks > 1)
        die("--locks: %s is measured as a single lock only", subject->family);
}

const char *subject_of(const struct row *row, const struct options *options) {
    return options->subject ? options->subject : row->preload ? "preload" : "mylib";
}

static bool uses_preload(const struct row *row, const struct options *options) {
    bool used = find_contender(subject_of(row, options), row->family)->preloaded;
    for (size_t i = 0; i < options->peers.count; i++) {
        const struct contender *peer = find_contender(options->peers.at[i], row->family);
        used |= peer && peer->preloaded;
    }
    return used;
}

static void check_row(const struct row *row, const struct options *options) {
    check_subject(subject_of(row, options), row);
    if (!options->list && uses_preload(row, options) && access(options->preload, R_OK) != 0)
        die("cannot read the preload %s: %s", options->preload, strerror(errno));
}

static void keep_to_glibc(struct options *options) {
    static char glibc[] = "glibc";
    if (options->peers.count)
        die("--brief compares with glibc, so it takes no --peers");
    add_words(&options->peers, glibc);
}

struct options parse_options(int argc, char **argv) {
    enum { SUBJECT = 256, WITH_TARGET, TIMEOUT, CSV, STEPS, LOCKS, EPISODES, PARAMS, ONE_CORE,
           PRELOAD, WORDS, WARMUP, BRIEF };
    static const struct option known[] = {
        {"skip", required_argument, NULL, 's'},        {"peers", required_argument, NULL, 'p'},
        {"subject", required_argument, NULL, SUBJECT}, {"ms", required_argument, NULL, 'm'},
        {"rounds", required_argument, NULL, 'r'},      {"timeout", required_argument, NULL, TIMEOUT},
        {"csv", required_argument, NULL, CSV},         {"list", no_argument, NULL, 'l'},
        {"quiet", no_argument, NULL, 'q'},             {"help", no_argument, NULL, 'h'},
        {"family", required_argument, NULL, 'f'},      {"threads", required_argument, NULL, 't'},
        {"writes", required_argument, NULL, 'w'},      {"steps", required_argument, NULL, STEPS},
        {"locks", required_argument, NULL, LOCKS},     {"busy", optional_argument, NULL, 'b'},
        {"episodes", required_argument, NULL, EPISODES},
        {"with-target", no_argument, NULL, WITH_TARGET},
        {"params", required_argument, NULL, PARAMS},   {"one-core", no_argument, NULL, ONE_CORE},
        {"preload", required_argument, NULL, PRELOAD}, {"words", no_argument, NULL, WORDS},
        {"warmup", required_argument, NULL, WARMUP},   {"brief", no_argument, NULL, BRIEF},
        {NULL, 0, NULL, 0},
    };
    struct options options = {.preload = beside_harness("../lib/libmylib_preload.so"),
                              .run_ms = DEFAULT_RUN_MS, .warmup = 1};
    struct grid grid = {0};
    struct selection selection = {0};

    for (int option; (option = getopt_long(argc, argv, "s:p:m:r:lqhf:t:w:b::", known, NULL)) != -1;)
        switch (option) {
        case 's': add_words(&selection.skipped, optarg); break;
        case WITH_TARGET: selection.with_target = true; break;
        case WORDS: selection.by_words = true; break;
        case WARMUP: options.warmup = whole_number("--warmup", optarg, 0, MAX_ROUNDS); break;
        case BRIEF: options.brief = true; break;
        case 'p': add_words(&options.peers, optarg); break;
        case SUBJECT: options.subject = optarg; break;
        case 'm': options.run_ms = whole_number("--ms", optarg, 1, MAX_MS); break;
        case 'r': options.rounds = whole_number("--rounds", optarg, 1, MAX_ROUNDS); break;
        case TIMEOUT: options.timeout_ms = whole_number("--timeout", optarg, 1, MAX_MS); break;
        case CSV: options.csv = optarg; break;
        case 'l': options.list = true; break;
        case 'q': options.quiet = true; break;
        case 'f': add_words(&grid.families, optarg); break;
        case 't': add_words(&grid.threads, optarg); break;
        case 'w': add_words(&grid.writes, optarg); break;
        case STEPS: add_words(&grid.steps, optarg); break;
        case LOCKS: add_words(&grid.locks, optarg); break;
        case EPISODES: grid.episodes = whole_number("--episodes", optarg, 1, MAX_EPISODES); break;
        case PARAMS: add_words(&grid.params, optarg); break;
        case ONE_CORE: grid.one_core = true; break;
        case PRELOAD: options.preload = optarg; break;
        case 'b':
            grid.neighbours =
                optarg ? whole_number("--busy", optarg, 0, MAX_NEIGHBOURS) : usable_cores();
            break;
        case 'h': print_help(); exit(0);
        default: die("--help lists the options");
        }
    while (optind < argc)
        add_words(&selection.wanted, argv[optind++]);

    options.rows = candidate_rows(&grid);
    select_rows(&options.rows, &selection);
    if (!options.list)
        skip_missing_programs(&options.rows);
    if (options.brief)
        keep_to_glibc(&options);
    for (size_t i = 0; i < options.peers.count; i++)
        check_peer(options.peers.at[i], &options.rows);
    for (size_t i = 0; i < options.rows.count; i++)
        check_row(&options.rows.at[i], &options);
    return options;
}
