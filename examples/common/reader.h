/* Reads rows of 64-bit integers from a text file, as people and spreadsheets save them, in constant
 * memory. Titles and headers above the first row are skipped, with a note on standard error.
 * Any other line that is not a row ends the program with FILE:LINE: CAUSE. */
#ifndef EXAMPLES_READER_H
#define EXAMPLES_READER_H

#include "headings.h"
#include "text.h"

/* A run of spaces or tabs counts as two bytes. */
#define READER_LONGEST_LINE 4096
/* A file with more is something other than a table of integers. */
#define MOST_HEADINGS 20

struct reader {
    struct text text;
    const struct columns *columns;
    struct layout layout;
    bool in_table;       /* The first row has been read. */
    bool in_plain_order; /* And the file has just the columns that are wanted, in their order. */
    int headings;        /* The lines skipped above it. */
    uint64_t line;       /* The last line read, from 1. */
};

__attribute__((noreturn, format(printf, 2, 3))) static inline void
reader_fail(const struct reader *reader, const char *format, ...) {
    char cause[512];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(cause, sizeof cause, format, arguments);
    va_end(arguments);
    fail("%s:%" PRIu64 ": %s", reader->text.name, reader->line, cause);
}

/* The path "-" is standard input. The buffer takes about `capacity` bytes. */
static inline struct reader reader_open(const char *path, size_t capacity,
                                        const struct columns *columns) {
    return (struct reader){text_open(path, capacity), columns, .layout = layout_plain(columns)};
}

static inline void reader_close(struct reader *reader) { text_close(&reader->text); }

static inline char *past_line_end(char *at) { return at + 1 + (at[0] == '\r' && at[1] == '\n'); }

/* The fast way, for a line of bare integers with one separator between them. Any other line is left
 * unread. At most MOST_COLUMNS integers are looked at, which the lookahead covers. */
static inline bool reader_bare_row(struct reader *reader, int64_t *values) {
    enum { MOST_DIGITS = 19 }; /* Of an int64_t. So many cannot overflow a uint64_t. */
    text_look_ahead(&reader->text);
    char *at = reader->text.next, separator = '\0';
    for (int i = 0; i < reader->columns->count; i++) {
        if (i == 1 && (*at == ',' || *at == ';' || is_blank(*at)))
            separator = *at;
        if (i > 0 && (!separator || *at++ != separator))
            return false;
        bool negative = *at == '-';
        const char *digits = at += negative;
        uint64_t magnitude = 0;
        for (; is_digit(*at); at++)
            magnitude = magnitude * 10 + (uint64_t)(*at - '0');
        if (at == digits || at - digits > MOST_DIGITS || magnitude > INT64_MAX)
            return false;
        values[i] = (int64_t)(negative ? 0 - magnitude : magnitude);
    }
    if (*at != '\n' && *at != '\r')
        return false;
    reader->text.next = past_line_end(at);
    reader->line++;
    return true;
}

/* Copies the next line into `copy`. Returns false at the end of the file. */
static inline bool reader_copy_line(struct reader *reader, char *copy, struct span *line) {
    struct text *text = &reader->text;
    char *out = copy;
    text_look_ahead(text);
    if (text->next == text->end)
        return false;
    reader->line++;
    while (text->next < text->end && *text->next != '\n' && *text->next != '\r') {
        if (out == copy + READER_LONGEST_LINE)
            reader_fail(reader, "the line is longer than %d bytes; expected %s",
                        READER_LONGEST_LINE, reader->columns->description);
        char c = *text->next++;
        /* Two tabs are enough to show an empty field. */
        bool repeats = is_blank(c) && out - copy >= 2 && out[-1] == c && out[-2] == c;
        if (!repeats)
            *out++ = c;
        text_look_ahead(text);
    }
    if (text->next < text->end)
        text->next = past_line_end(text->next);
    *line = (struct span){copy, out};
    return true;
}

/* Passes over lines that are blank, or have only separators. */
static inline bool reader_next_fields(struct reader *reader, char *copy, struct span *line,
                                      struct fields *fields) {
    while (reader_copy_line(reader, copy, line)) {
        fields_split(fields, *line);
        if (fields->filled > 0)
            return true;
    }
    return false;
}

/* Reads up to and including the first row. Returns false if the file is blank. */
static inline bool reader_find_table(struct reader *reader, char *copy, struct fields *fields) {
    const struct columns *columns = reader->columns;
    struct {
        uint64_t line;
        struct shown shown;
    } skipped[MOST_HEADINGS];
    enum naming naming = NAMES_NOTHING;
    struct span line;
    bool more;
    while ((more = reader_next_fields(reader, copy, &line, fields)) &&
           is_heading(fields, columns, reader->layout) && reader->headings < MOST_HEADINGS) {
        skipped[reader->headings].line = reader->line;
        skipped[reader->headings++].shown = span_show(span_trim(line));
        naming = read_header(fields, columns, &reader->layout);
    }
    if (reader->headings > 0 && (!more || is_heading(fields, columns, reader->layout))) {
        reader->line = skipped[0].line;
        reader_fail(reader, "'%s' is not %s, and no such line follows it%s", skipped[0].shown.text,
                    columns->description, more ? " soon" : "");
    }
    if (naming == NAMES_UNCLEAR) {
        reader->line = skipped[reader->headings - 1].line;
        reader_fail(reader, "cannot tell the columns of '%s' apart; name them as in %s",
                    skipped[reader->headings - 1].shown.text, columns->description);
    }
    for (int i = 0; i < reader->headings; i++)
        fprintf(stderr, "%s: %s:%" PRIu64 ": skipped the heading '%s'\n",
                program_invocation_short_name, reader->text.name, skipped[i].line,
                skipped[i].shown.text);

    reader->in_table = true;
    reader->in_plain_order = reader->layout.width == columns->count;
    for (int i = 0; i < columns->count; i++)
        reader->in_plain_order &= reader->layout.place[i] == i;
    return more;
}

static inline int64_t reader_integer(const struct reader *reader, const struct fields *fields,
                                     int place) {
    static const char *const complaints[] = {
        [OUT_OF_RANGE] = "is out of range for a signed 64-bit integer",
        [MAYBE_THOUSANDS] = "may be a fraction or thousands; write an integer, without the point",
        [NOT_AN_INTEGER] = "is not an integer",
    };
    int64_t value = 0;
    if (span_length(fields->at[place]) == 0)
        reader_fail(reader, "field %d is empty", place + 1);
    enum spelling spelling = span_to_integer(fields->at[place], &value);
    if (spelling != INTEGER)
        reader_fail(reader, "'%s' %s", span_show(fields->at[place]).text, complaints[spelling]);
    return value;
}

__attribute__((noinline)) static bool reader_any_row(struct reader *reader, int64_t *values) {
    char copy[READER_LONGEST_LINE];
    struct span line;
    struct fields fields;
    if (reader->in_table ? !reader_next_fields(reader, copy, &line, &fields)
                         : !reader_find_table(reader, copy, &fields))
        return false;
    const struct columns *columns = reader->columns;
    const struct layout *layout = &reader->layout;
    for (int i = 0; i < columns->count; i++)
        if (layout->place[i] < fields.count)
            values[i] = reader_integer(reader, &fields, layout->place[i]);
    if (!layout_fits(*layout, &fields))
        reader_fail(reader, "too %s fields; expected %s",
                    fields.filled > layout->width ? "many" : "few",
                    layout->width == columns->count ? columns->description
                                                    : "as many as the header has");
    return true;
}

/* Reads the next row. Returns false at the end of the file. Until the next call, reader_fail names
 * this row's line. */
static inline bool reader_row(struct reader *reader, int64_t *values) {
    return (reader->in_plain_order && reader_bare_row(reader, values)) ||
           reader_any_row(reader, values);
}

#endif
