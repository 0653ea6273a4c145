/* A text file as a window of UTF-8, in constant memory. UTF-16 and UTF-32 are converted. */
#ifndef EXAMPLES_TEXT_H
#define EXAMPLES_TEXT_H

#include <fcntl.h>
#include <unistd.h>

#include "base.h"

/* After text_look_ahead the window has this many bytes, or the rest of the file. */
#define TEXT_LOOKAHEAD 256

struct text {
    const char *name;
    int fd;
    int unit; /* The bytes in a code unit: 1, 2 or 4. */
    bool big_endian;
    bool drained; /* The rest of the file is in the window. */
    char *buffer, *next;
    char *end; /* Points to a NUL, which stops every scan. */
    size_t capacity;
};

/* Returns fewer bytes than `least` only at the end of the file. */
static inline size_t text_read(struct text *text, void *into, size_t least, size_t most) {
    size_t done = 0;
    while (done < least && !text->drained) {
        ssize_t got = read(text->fd, (char *)into + done, most - done);
        if (got < 0 && errno != EINTR)
            fail("cannot read %s: %s", text->name, strerror(errno));
        text->drained = got == 0;
        done += got > 0 ? (size_t)got : 0;
    }
    return done;
}

/* Adds whole code units to the window, at most three bytes for each. Characters beyond 16 bits can
 * only be in a title or an error, so they become '?'. */
static inline void text_convert(struct text *text, const unsigned char *raw, size_t bytes) {
    if (bytes % (size_t)text->unit)
        fail("%s is UTF-%d, but ends in the middle of a character", text->name, 8 * text->unit);
    for (const unsigned char *unit = raw; unit < raw + bytes; unit += text->unit) {
        uint32_t code = 0;
        for (int i = 0; i < text->unit; i++)
            code = code << 8 | unit[text->big_endian ? i : text->unit - 1 - i];
        if (code > 0xffff || (code >= 0xd800 && code <= 0xdfff))
            code = '?';
        int tail = code < 0x80 ? 0 : code < 0x800 ? 1 : 2;
        *text->end++ = (char)((tail == 2 ? 0xe0 : tail == 1 ? 0xc0 : 0) | code >> 6 * tail);
        while (tail-- > 0)
            *text->end++ = (char)(0x80 | (code >> 6 * tail & 0x3f));
    }
}

static inline void text_refill(struct text *text) {
    size_t held = (size_t)(text->end - text->next);
    text->next = memmove(text->buffer, text->next, held);
    text->end = text->next + held;
    for (; held < TEXT_LOOKAHEAD && !text->drained; held = (size_t)(text->end - text->next)) {
        size_t room = text->capacity - held;
        if (text->unit == 1) {
            text->end += text_read(text, text->end, 1, room);
        } else {
            unsigned char raw[4096];
            size_t bytes = smaller(room / 3 * (size_t)text->unit, sizeof raw);
            text_convert(text, raw, text_read(text, raw, bytes, bytes));
        }
    }
    *text->end = '\0';
}

static inline void text_look_ahead(struct text *text) {
    if (text->end - text->next < TEXT_LOOKAHEAD && !text->drained)
        text_refill(text);
}

/* Goes by the byte-order mark, or else by where the first character has its zeros. */
static inline void text_find_encoding(struct text *text, const unsigned char *start, size_t bytes) {
    bool little = bytes >= 2 && (memcmp(start, "\xff\xfe", 2) == 0 || (start[0] && !start[1]));
    bool big = bytes >= 2 && (memcmp(start, "\xfe\xff", 2) == 0 || (!start[0] && start[1]));
    bool little_wide = bytes == 4 && little && !start[2] && !start[3];
    bool big_wide = bytes == 4 && !start[0] && !start[1] && start[3];
    text->unit = little_wide || big_wide ? 4 : little || big ? 2 : 1;
    text->big_endian = big || big_wide;
}

/* The path "-" is standard input. The window takes about `capacity` bytes. */
static inline struct text text_open(const char *path, size_t capacity) {
    bool standard = strcmp(path, "-") == 0;
    struct text text = {
        .name = standard ? "standard input" : path,
        .fd = standard ? STDIN_FILENO : open(path, O_RDONLY | O_CLOEXEC),
        .capacity = larger(capacity, 2 * TEXT_LOOKAHEAD),
    };
    if (text.fd < 0)
        fail("cannot open %s: %s", path, strerror(errno));
    text.buffer = text.next = text.end = allocate(text.capacity + 1, 1);

    unsigned char start[4];
    size_t bytes = text_read(&text, start, sizeof start, sizeof start);
    text_find_encoding(&text, start, bytes);
    if (text.unit == 1)
        text.end = mempcpy(text.end, start, bytes);
    else
        text_convert(&text, start, bytes);
    text_refill(&text);
    if (strncmp(text.next, "\xef\xbb\xbf", 3) == 0)
        text.next += 3;
    return text;
}

static inline void text_close(struct text *text) {
    close(text->fd);
    free(text->buffer);
}

#endif
