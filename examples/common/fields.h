/* Splits a line into fields, and reads a field as an integer. */
#ifndef EXAMPLES_FIELDS_H
#define EXAMPLES_FIELDS_H

#include <ctype.h>

#include "base.h"

#define MOST_FIELDS 64

/* Part of a line. It may hold NULs. */
struct span {
    const char *begin, *end;
};

struct fields {
    struct span at[MOST_FIELDS];
    char separator; /* ' ' for any run of spaces and tabs. */
    int count;
    int filled;   /* The count without the empty fields at the end. */
    int integers; /* How many are spelled as integers. */
};

enum spelling { INTEGER, OUT_OF_RANGE, MAYBE_THOUSANDS, NOT_AN_INTEGER };

static inline size_t span_length(struct span span) { return (size_t)(span.end - span.begin); }

static inline bool is_blank(char c) { return c == ' ' || c == '\t'; }

static inline bool is_digit(char c) { return c >= '0' && c <= '9'; }

static inline struct span span_trim(struct span span) {
    while (span.begin < span.end && is_blank(*span.begin))
        span.begin++;
    while (span.begin < span.end && is_blank(span.end[-1]))
        span.end--;
    return span;
}

/* Whether the span is one of the `words`, which have spaces between them, in any letter case. */
static inline bool span_is_one_of(struct span span, const char *words) {
    for (size_t length; *words; words += length + (words[length] == ' ')) {
        length = strcspn(words, " ");
        if (length == span_length(span) && strncasecmp(words, span.begin, length) == 0)
            return true;
    }
    return false;
}

struct shown {
    char text[64];
};

/* For a message: cut short, and with every byte that is not printable ASCII spelled out. */
static inline struct shown span_show(struct span span) {
    struct shown shown = {""};
    char *out = shown.text, *limit = shown.text + sizeof shown.text - sizeof "\\xff...";
    for (; span.begin < span.end && out <= limit; span.begin++) {
        unsigned char byte = *span.begin == '\t' ? ' ' : (unsigned char)*span.begin;
        out += sprintf(out, byte >= ' ' && byte <= '~' ? "%c" : "\\x%02x", byte);
    }
    strcpy(out, span.begin < span.end ? "..." : "");
    return shown;
}

/* Takes a sign, leading zeros, and the ".0" of a column that was once floating-point. */
static inline enum spelling span_to_integer(struct span span, int64_t *value) {
    static const char typeset_minus[] = "\xe2\x88\x92";
    const char *at = span.begin;
    bool typeset = span_length(span) > 3 && memcmp(at, typeset_minus, 3) == 0;
    bool negative = typeset || (at < span.end && *at == '-');
    at += typeset ? 3 : negative || (at < span.end && *at == '+');

    const char *digits = at;
    uint64_t magnitude = 0;
    bool overflow = false;
    for (; at < span.end && is_digit(*at); at++) {
        overflow |= __builtin_mul_overflow(magnitude, 10, &magnitude);
        overflow |= __builtin_add_overflow(magnitude, (uint64_t)(*at - '0'), &magnitude);
    }
    if (at == digits)
        return NOT_AN_INTEGER;
    if (at < span.end && *at == '.') {
        if (span.end - at == 4 && at - digits <= 3 && *digits != '0')
            return MAYBE_THOUSANDS;
        for (at++; at < span.end && *at == '0';)
            at++;
    }
    if (at < span.end)
        return NOT_AN_INTEGER;
    if (overflow || magnitude > (uint64_t)INT64_MAX + negative)
        return OUT_OF_RANGE;
    *value = (int64_t)(negative ? 0 - magnitude : magnitude);
    return INTEGER;
}

static inline void fields_add(struct fields *fields, struct span field) {
    int64_t value;
    field = span_trim(field);
    if (span_length(field) >= 2 && *field.begin == '"' && field.end[-1] == '"')
        field = span_trim((struct span){field.begin + 1, field.end - 1});
    fields->at[fields->count++] = field;
    if (span_length(field) > 0)
        fields->filled = fields->count;
    fields->integers += span_to_integer(field, &value) != NOT_AN_INTEGER;
}

/* A separator in quotes is part of its field. The last of MOST_FIELDS takes the rest of the line. */
static inline void fields_split_at(struct fields *fields, struct span line, char separator) {
    fields->separator = separator;
    fields->count = fields->filled = fields->integers = 0;
    if (separator == ' ')
        line = span_trim(line);
    bool quoted = false;
    for (const char *at = line.begin; at < line.end && fields->count < MOST_FIELDS - 1; at++) {
        quoted ^= *at == '"';
        if (quoted || (separator == ' ' ? !is_blank(*at) : *at != separator))
            continue;
        if (separator != ' ' || at > line.begin)
            fields_add(fields, (struct span){line.begin, at});
        line.begin = at + 1;
    }
    fields_add(fields, line);
}

static inline bool fields_have_gap(const struct fields *fields) {
    for (int i = 0; i < fields->filled; i++)
        if (span_length(fields->at[i]) == 0)
            return true;
    return false;
}

/* Splits at the one separator that gives the most integers. So in "0;1;2,5" and in "0 1 2,5" the
 * comma stays in its field, which is then refused. */
static inline void fields_split(struct fields *fields, struct span line) {
    char best = ' ';
    int most = -1;
    for (const char *separator = ";,\t "; *separator; separator++) {
        if (*separator != ' ' && !memchr(line.begin, *separator, span_length(line)))
            continue;
        fields_split_at(fields, line, *separator);
        /* Tabs also indent and align, and then they stand for no empty fields. */
        if (*separator == '\t' && fields_have_gap(fields))
            continue;
        if (fields->integers > most) {
            most = fields->integers;
            best = *separator;
        }
    }
    if (best != fields->separator)
        fields_split_at(fields, line, best);
}

#endif
