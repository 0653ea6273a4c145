/* Reads lines of 64-bit integers from a text file, in constant memory.
 *
 * It takes LF, CRLF and CR line ends, a UTF-8 byte-order mark, blank lines, tabs, extra spaces,
 * plus signs and a missing final newline. Anything else ends the program with FILE:LINE: CAUSE. */
#ifndef EXAMPLES_READER_H
#define EXAMPLES_READER_H

#include <fcntl.h>
#include <unistd.h>

#include "base.h"

/* A field is parsed in place, so this much of the file is in the buffer before each one. */
#define READER_LOOKAHEAD 256

struct reader {
    const char *name;
    int fd;
    bool drained;  /* The rest of the file is in the buffer. */
    uint64_t line; /* The line that `next` is on, from 1. */
    char *buffer, *next;
    char *end; /* Points to a NUL, which stops every scan. */
    size_t capacity;
};

__attribute__((noreturn, format(printf, 2, 3))) static inline void
reader_fail(const struct reader *reader, const char *format, ...) {
    char cause[512];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(cause, sizeof cause, format, arguments);
    va_end(arguments);
    fail("%s:%" PRIu64 ": %s", reader->name, reader->line, cause);
}

static inline void reader_refill(struct reader *reader) {
    size_t held = (size_t)(reader->end - reader->next);
    reader->next = memmove(reader->buffer, reader->next, held);
    while (held < READER_LOOKAHEAD && !reader->drained) {
        ssize_t got = read(reader->fd, reader->buffer + held, reader->capacity - held);
        if (got < 0 && errno != EINTR)
            fail("cannot read %s: %s", reader->name, strerror(errno));
        reader->drained = got == 0;
        held += got > 0 ? (size_t)got : 0;
    }
    reader->end = reader->buffer + held;
    *reader->end = '\0';
}

static inline void reader_check_encoding(struct reader *reader) {
    const char *start = reader->next;
    size_t held = (size_t)(reader->end - start);
    if (strncmp(start, "\xef\xbb\xbf", 3) == 0) {
        reader->next += 3;
    } else if (held >= 2) {
        bool marked = memcmp(start, "\xff\xfe", 2) == 0 || memcmp(start, "\xfe\xff", 2) == 0 ||
                      (held >= 4 && memcmp(start, "\0\0\xfe\xff", 4) == 0);
        if (marked || (start[0] == '\0') != (start[1] == '\0'))
            reader_fail(reader, "the file is UTF-16 or UTF-32; save it as UTF-8");
    }
}

/* The path "-" is standard input. The buffer takes about `capacity` bytes. */
static inline struct reader reader_open(const char *path, size_t capacity) {
    bool standard = strcmp(path, "-") == 0;
    struct reader reader = {
        .name = standard ? "standard input" : path,
        .fd = standard ? STDIN_FILENO : open(path, O_RDONLY | O_CLOEXEC),
        .line = 1,
        .capacity = larger(capacity, 2 * READER_LOOKAHEAD),
    };
    if (reader.fd < 0)
        fail("cannot open %s: %s", path, strerror(errno));
    reader.buffer = reader.next = reader.end = allocate(reader.capacity + 1, 1);
    reader_refill(&reader);
    reader_check_encoding(&reader);
    return reader;
}

static inline void reader_close(struct reader *reader) {
    close(reader->fd);
    free(reader->buffer);
}

static inline bool reader_ends_line(const struct reader *reader, const char *at) {
    return *at == '\n' || *at == '\r' || at == reader->end;
}

static inline bool reader_ends_field(const struct reader *reader, const char *at) {
    return *at == ' ' || *at == '\t' || reader_ends_line(reader, at);
}

/* Skips spaces and tabs, and says whether the line has another field. */
static inline bool reader_find_field(struct reader *reader) {
    for (;; reader->next++) {
        if (reader->end - reader->next < READER_LOOKAHEAD && !reader->drained)
            reader_refill(reader);
        if (*reader->next != ' ' && *reader->next != '\t')
            return !reader_ends_line(reader, reader->next);
    }
}

/* Fails with the field at `next`, cut short and made printable, followed by `complaint`. */
__attribute__((noreturn)) static inline void reader_reject_field(const struct reader *reader,
                                                                 const char *complaint) {
    enum { SHOWN = 40 };
    char text[SHOWN + sizeof "\\xff"];
    int length = 0;
    const char *at = reader->next;
    for (; length < SHOWN && !reader_ends_field(reader, at); at++) {
        unsigned char byte = (unsigned char)*at;
        length += sprintf(text + length, byte > ' ' && byte <= '~' ? "%c" : "\\x%02x", byte);
    }
    reader_fail(reader, "'%.*s%s' %s", length, text, reader_ends_field(reader, at) ? "" : "...",
                complaint);
}

static inline int64_t reader_field(struct reader *reader) {
    enum { MOST_DIGITS = 19 }; /* Of an int64_t. So many cannot overflow a uint64_t. */
    char *at = reader->next;
    bool negative = *at == '-';
    at += negative || *at == '+';
    const char *digits = at;
    while (*at == '0')
        at++;
    const char *significant = at;
    uint64_t magnitude = 0;
    for (; *at >= '0' && *at <= '9'; at++)
        magnitude = magnitude * 10 + (uint64_t)(*at - '0');

    if (at == digits || !reader_ends_field(reader, at))
        reader_reject_field(reader, reader->line == 1 && at == digits
                                        ? "is not an integer; if this is a header row, remove it"
                                        : "is not an integer");
    if (at - significant > MOST_DIGITS || magnitude > (uint64_t)INT64_MAX + negative)
        reader_reject_field(reader, "is out of range for a signed 64-bit integer");
    if (at - reader->next >= READER_LOOKAHEAD)
        reader_reject_field(reader, "has too many leading zeros");
    reader->next = at;
    return (int64_t)(negative ? 0 - magnitude : magnitude);
}

/* Reads the next line that is not blank, which must hold `count` integers; `shape` describes them
 * for an error message. Returns false at the end of the file. Until the next call, reader_fail
 * names this line. */
static inline bool reader_line(struct reader *reader, int64_t *values, int count,
                               const char *shape) {
    while (!reader_find_field(reader)) {
        if (reader->next == reader->end)
            return false;
        reader->next += reader->next[0] == '\r' && reader->next[1] == '\n' ? 2 : 1;
        reader->line++;
    }
    for (int i = 0; i < count; i++) {
        values[i] = reader_field(reader);
        bool more = reader_find_field(reader);
        if (more != (i + 1 < count))
            reader_fail(reader, "too %s fields; expected %s", more ? "many" : "few", shape);
    }
    return true;
}

#endif
