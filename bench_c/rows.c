/* A row's name, and the patterns that match it. */
#include "bench.h"

#include <fnmatch.h>
#include <stdlib.h>
#include <string.h>

void add_row(struct rows *rows, struct row row) {
    if (row.locks == 0)
        row.locks = 1;
    rows->at = resize(rows->at, rows->count + 1, sizeof row);
    rows->at[rows->count++] = row;
}

enum kind kind_of(const struct row *row) { return find_family(row->family)->kind; }

void name_row(const struct row *row, char name[NAME_SIZE]) {
    if (*row->name) {
        strcpy(name, row->name);
        return;
    }
    enum kind kind = kind_of(row);
    char *end = name + sprintf(name, "%s%s/t%d", kind == SHAPE ? "shape/" : "", row->family,
                               row->threads);
    if (kind == READ_WRITE || (kind == EXCLUSIVE && row->writes != 100))
        end += sprintf(end, "/w%g", row->writes);
    if (kind == SHAPE)
        end += sprintf(end, "/%d-%d", row->a, row->b);
    else if (kind != BARRIER)
        end += sprintf(end, "/%d-%d", row->inside, row->outside);
    if (row->locks > 1)
        end += sprintf(end, "/l%d", row->locks);
    if (row->episodes)
        end += sprintf(end, "/x%d", row->episodes);
    if (row->neighbours == usable_cores())
        end = stpcpy(end, "/busy");
    else if (row->neighbours)
        end += sprintf(end, "/busy%d", row->neighbours);
    if (row->one_core)
        end = stpcpy(end, "/one-core");
    if (row->preload)
        strcpy(end, "/preload");
}

static bool has_part(const struct row *row, const char *glob) {
    char name[NAME_SIZE], *rest = name;
    name_row(row, name);
    for (char *part; (part = strsep(&rest, "/"));)
        if (fnmatch(glob, part, 0) == 0)
            return true;
    return false;
}

bool row_matches(const struct row *row, const char *pattern) {
    char *copy = strcpy(resize(NULL, strlen(pattern) + 1, 1), pattern), *rest = copy;
    bool matches = true;
    for (char *glob; matches && (glob = strsep(&rest, "/"));)
        matches = !*glob || has_part(row, glob);
    free(copy);
    return matches;
}
