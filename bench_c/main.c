/* Compares mylib's locks and barriers with their peers. docs/benchmarks.md gives the method. */
#include "bench.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

/* On a terminal the line is there only while its row runs. */
static struct comparison compare_with_progress(const struct options *options, size_t index) {
    bool shown = !options->quiet, transient = isatty(STDERR_FILENO);
    char name[NAME_SIZE];
    name_row(&options->rows.at[index], name);
    if (shown)
        fprintf(stderr, "[%zu/%zu] %s%s", index + 1, options->rows.count, name,
                transient ? " " : "\n");
    struct core_time start = read_core_time();
    struct comparison comparison = compare(&options->rows.at[index], options);
    if (shown && transient)
        fputs("\r\033[K", stderr);
    warn_if_disturbed(start, name);
    return comparison;
}

static FILE *open_csv(const char *path) {
    FILE *file = strcmp(path, "-") == 0 ? stdout : fopen(path, "w");
    if (!file)
        die("cannot write %s: %s", path, strerror(errno));
    print_csv_heading(file);
    return file;
}

static void flush_results(void) {
    if (fflush(NULL) != 0)
        die("cannot write the results: %s", strerror(errno));
}

static void list_rows(const struct rows *rows) {
    char name[NAME_SIZE];
    for (size_t i = 0; i < rows->count; i++) {
        name_row(&rows->at[i], name);
        const char *command = kind_of(&rows->at[i]) == PROGRAM ? rows->at[i].command : NULL;
        if (command)
            printf("%-20s %s\n", name, command);
        else
            puts(name);
    }
}

/* Another library's lock may collapse. In the other rows every contender should finish. */
static bool has_failed(const struct comparison *comparison) {
    int checked = kind_of(comparison->row) > SHAPE ? comparison->count : 1;
    for (int i = 0; i < checked; i++)
        if (comparison->lines[i].summary.outcome != OK)
            return true;
    return false;
}

int main(int argc, char **argv) {
    if (argc == 2 && strcmp(argv[1], RESTART_FLAG) == 0)
        return serve_run();
    struct options options = parse_options(argc, argv);
    if (options.list) {
        list_rows(&options.rows);
        return 0;
    }
    struct tally tally = {0};
    int failures = 0;
    FILE *csv = options.csv ? open_csv(options.csv) : NULL;
    bool table = csv != stdout;
    if (table)
        print_table_heading(&options);
    for (size_t i = 0; i < options.rows.count; i++) {
        flush_results();
        struct comparison comparison = compare_with_progress(&options, i);
        tally_targets(&tally, &comparison);
        failures += has_failed(&comparison);
        if (table)
            print_table_row(&comparison, &options);
        if (csv)
            print_csv_row(csv, &comparison);
    }
    if (table)
        print_tally(tally, &options);
    flush_results();
    if (failures)
        fprintf(stderr, "bench: %d of %zu rows did not finish correctly\n", failures,
                options.rows.count);
    return failures != 0;
}
