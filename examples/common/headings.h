/* The lines above a table: tells them from data, and finds the columns that a header row names. */
#ifndef EXAMPLES_HEADINGS_H
#define EXAMPLES_HEADINGS_H

#include "fields.h"

#define MOST_COLUMNS 3

/* What a program wants from each line. */
struct columns {
    int count;
    const char *description;         /* For error messages. */
    const char *names[MOST_COLUMNS]; /* What a header may call each, with spaces between; or NULL. */
};

/* Where a file has them. */
struct layout {
    int width; /* The fields in a line. */
    int place[MOST_COLUMNS];
};

static inline struct layout layout_plain(const struct columns *columns) {
    return (struct layout){columns->count, {0, 1, 2}};
}

static inline bool layout_fits(struct layout layout, const struct fields *fields) {
    return fields->filled <= layout.width && layout.width <= fields->count;
}

/* A word is neither a number gone wrong, as "$5" or "1e6", nor what is saved for a missing one. */
static inline bool is_word(struct span field) {
    static const char missing[] = "- ? na n/a nan null none inf -inf infinity -infinity #n/a "
                                  "#div/0! #value! #ref! #name? #num! #null!";
    int64_t value;
    bool has_digit = false;
    for (const char *at = field.begin; at < field.end; at++) {
        if (iscntrl((unsigned char)*at) && *at != '\t')
            return false;
        has_digit |= is_digit(*at);
    }
    if (span_length(field) == 0 || span_is_one_of(field, missing) ||
        span_to_integer(field, &value) != NOT_AN_INTEGER)
        return false;
    unsigned char first = (unsigned char)*field.begin;
    return !has_digit || isalpha(first) || first == '#' || first >= 0x80;
}

/* A first row with a slip in it, such as "O 1 5" or "0 1 5 km", is no heading: to skip it would
 * change the answer. */
static inline bool is_heading(const struct fields *fields, const struct columns *columns,
                              struct layout layout) {
    int64_t value;
    bool starts_with_integer = span_to_integer(fields->at[0], &value) != NOT_AN_INTEGER;
    bool has_row_width = layout_fits(layout, fields) || fields->filled == columns->count;
    if (fields->integers >= (columns->count > 1 ? 2 : 1) && (starts_with_integer || has_row_width))
        return false;
    for (int i = 0; i < fields->filled; i++)
        if (is_word(fields->at[i]))
            return true;
    return false;
}

/* The first field that has one of the names, or starts with one as "Weight (km)" does; or -1. */
static inline int find_column(const struct fields *fields, const char *names) {
    for (int i = 0; names && i < fields->filled; i++) {
        struct span word = {fields->at[i].begin, fields->at[i].begin};
        while (word.end < fields->at[i].end && isalnum((unsigned char)*word.end))
            word.end++;
        if (span_is_one_of(word, names))
            return i;
    }
    return -1;
}

enum naming {
    NAMES_ALL,     /* `layout` has been set. */
    NAMES_NOTHING, /* Or nothing that the plain order contradicts. */
    NAMES_UNCLEAR, /* The last column is elsewhere, and the others are unknown. */
};

static inline enum naming read_header(const struct fields *fields, const struct columns *columns,
                                      struct layout *layout) {
    struct layout named = {.width = fields->filled};
    int found = 0, last = columns->count - 1;
    for (int i = 0; i < columns->count; i++) {
        named.place[i] = find_column(fields, columns->names[i]);
        found += named.place[i] >= 0;
    }
    /* A title can have the names in it by chance: "Distance from town to town", "Cost of roads". */
    bool may_be_title = fields->separator == ' ';
    if (found == columns->count && (!may_be_title || fields->filled <= columns->count + 1)) {
        *layout = named;
        return NAMES_ALL;
    }
    bool is_row = !may_be_title && fields->filled == columns->count;
    return is_row && named.place[last] >= 0 && named.place[last] != last ? NAMES_UNCLEAR
                                                                         : NAMES_NOTHING;
}

#endif
