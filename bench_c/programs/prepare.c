/* What a program needs before it runs: to be installed, a folder, and its input. */
#include "../bench.h"

#include <errno.h>
#include <inttypes.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* About 40 MB of text: over a hundred times the sort's smaller memories. */
static void write_random(FILE *file) {
    unsigned short state[3] = {1, 2, 3};
    for (int i = 0; i < 2000000; i++) {
        uint64_t high = (uint32_t)jrand48(state), low = (uint32_t)jrand48(state);
        fprintf(file, "%" PRId64 "\n", (int64_t)(high << 32 | low));
    }
}

/* About 23 MB, for the compressors. */
static void write_ascending(FILE *file) {
    for (int i = 1; i <= 3000000; i++)
        fprintf(file, "%d\n", i);
}

static void provide(const char *command, const char *name, void (*write)(FILE *)) {
    static const char draft[] = "input.new";
    if (!strstr(command, name) || access(name, R_OK) == 0)
        return;
    FILE *file = fopen(draft, "w");
    if (file)
        write(file);
    if (!file || ferror(file) || fclose(file) != 0 || rename(draft, name) != 0)
        die("cannot write %s: %s", name, strerror(errno));
}

void enter_work_folder(const char *command) {
    const char *folder = beside_harness("work");
    if ((mkdir(folder, 0777) != 0 && errno != EEXIST) || chdir(folder) != 0)
        die("cannot use %s: %s", folder, strerror(errno));
    provide(command, "random.txt", write_random);
    provide(command, "ascending.txt", write_ascending);
}

static bool is_on_path(const char *program, int length) {
    char file[PATH_MAX];
    for (const char *path = getenv("PATH"); path && *path; path += *path == ':') {
        int folder = (int)strcspn(path, ":");
        snprintf(file, sizeof file, "%.*s/%.*s", folder, path, length, program);
        if (access(file, X_OK) == 0)
            return true;
        path += folder;
    }
    return false;
}

void skip_missing_programs(struct rows *rows) {
    size_t kept = 0;
    for (const struct row *row = rows->at; row < rows->at + rows->count; row++) {
        int length = kind_of(row) == PROGRAM ? (int)strcspn(row->command, " ") : 0;
        if (length && !is_on_path(row->command, length))
            fprintf(stderr, "skipped: %s (no %.*s)\n", row->name, length, row->command);
        else
            rows->at[kept++] = *row;
    }
    if (!(rows->count = kept))
        die("none of those programs is installed");
}
