/* Temporary files that cannot be left behind, and an output that appears whole or not at all.
 *
 * A temporary file has no name (O_TMPFILE), so the kernel removes it however the program ends. On a
 * file system without that, scratch files are unlinked at once, and the unfinished output has a
 * name that is removed on exit and on a fatal signal. */
#ifndef EXAMPLES_FILES_H
#define EXAMPLES_FILES_H

#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <signal.h>
#include <sys/stat.h>
#include <unistd.h>

#include "../common/base.h"

/* For write_all: at the file's own position, which is all that a pipe has. */
#define APPEND ((off_t) - 1)

struct file {
    int fd;
    const char *name; /* For error messages. */
};

struct output {
    struct file file;
    bool direct;              /* A pipe, a device or standard output: written, not replaced. */
    char target[PATH_MAX];    /* The path to replace, with symbolic links followed. */
    char directory[PATH_MAX]; /* The folder that it is in. */
};

static char draft_path[PATH_MAX];
static volatile sig_atomic_t draft_has_name;

static inline void remove_draft(void) {
    if (draft_has_name)
        unlink(draft_path);
}

static inline void remove_draft_and_die(int signal_number) {
    remove_draft();
    signal(signal_number, SIG_DFL);
    raise(signal_number);
}

static inline void remove_draft_at_any_exit(void) {
    static const int fatal[] = {SIGHUP, SIGINT, SIGQUIT, SIGPIPE, SIGALRM, SIGTERM, SIGXCPU};
    for (size_t i = 0; i < LENGTH_OF(fatal); i++)
        if (signal(fatal[i], remove_draft_and_die) == SIG_IGN)
            signal(fatal[i], SIG_IGN); /* As under nohup. */
    signal(SIGXFSZ, SIG_IGN);          /* The write then fails, and says why. */
    atexit(remove_draft);
}

/* Files get and lose names only while signals are blocked and no other thread runs. */
static inline sigset_t block_signals(void) {
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &before);
    return before;
}

static inline void join_path(char path[PATH_MAX], const char *directory, const char *name) {
    if (snprintf(path, PATH_MAX, "%s/%s", directory, name) >= PATH_MAX)
        fail("cannot use %s: %s", directory, strerror(ENAMETOOLONG));
}

static inline void fresh_path(char path[PATH_MAX], const char *directory) {
    char name[64];
    snprintf(name, sizeof name, ".external_sort.%016" PRIx64,
             random_at((uint64_t)getpid(), (uint64_t)(seconds_now() * 1e9)));
    join_path(path, directory, name);
}

static inline struct file scratch_open(const char *directory) {
    static char name[PATH_MAX + 32];
    snprintf(name, sizeof name, "a temporary file in %s", directory);
    int fd = open(directory, O_TMPFILE | O_RDWR, 0600);
    if (fd < 0) {
        char path[PATH_MAX];
        fresh_path(path, directory);
        sigset_t before = block_signals();
        fd = open(path, O_CREAT | O_EXCL | O_RDWR, 0600);
        if (fd < 0 || unlink(path) != 0)
            fail("cannot create %s: %s", name, strerror(errno));
        pthread_sigmask(SIG_SETMASK, &before, NULL);
    }
    return (struct file){fd, name};
}

static inline void write_all(struct file file, const void *data, size_t bytes, off_t offset) {
    for (size_t done = 0; done < bytes;) {
        const char *rest = (const char *)data + done;
        ssize_t wrote = offset == APPEND
                            ? write(file.fd, rest, bytes - done)
                            : pwrite(file.fd, rest, bytes - done, offset + (off_t)done);
        if (wrote < 0 && errno != EINTR)
            fail("cannot write %s: %s", file.name, strerror(errno));
        done += wrote > 0 ? (size_t)wrote : 0;
    }
}

static inline void read_all(struct file file, void *data, size_t bytes, off_t offset) {
    for (size_t done = 0; done < bytes;) {
        ssize_t got = pread(file.fd, (char *)data + done, bytes - done, offset + (off_t)done);
        if (got == 0 || (got < 0 && errno != EINTR))
            fail("cannot read %s: %s", file.name, got ? strerror(errno) : "it ends too soon");
        done += got > 0 ? (size_t)got : 0;
    }
}

__attribute__((noreturn)) static inline void output_fail(const struct output *output) {
    fail("cannot write %s: %s", output->file.name, strerror(errno));
}

/* Follows symbolic links by hand, because realpath refuses one whose target does not exist yet. The
 * caller's stat has ruled out a loop. */
static inline void output_locate(struct output *output, const char *path) {
    char text[PATH_MAX];
    snprintf(output->target, PATH_MAX, "%s", path);
    for (;;) {
        strcpy(output->directory, dirname(strcpy(text, output->target)));
        ssize_t length = readlink(output->target, text, sizeof text - 1);
        if (length < 0)
            return;
        text[length] = '\0';
        if (text[0] == '/')
            strcpy(output->target, text);
        else
            join_path(output->target, output->directory, text);
    }
}

static inline int draft_open(const char *directory, mode_t mode) {
    /* Giving a name to a nameless file takes /proc. */
    int fd = access("/proc/self/fd", X_OK) == 0 ? open(directory, O_TMPFILE | O_WRONLY, mode) : -1;
    fresh_path(draft_path, directory);
    if (fd < 0) {
        sigset_t before = block_signals();
        fd = open(draft_path, O_CREAT | O_EXCL | O_WRONLY, mode);
        draft_has_name = fd >= 0;
        pthread_sigmask(SIG_SETMASK, &before, NULL);
    }
    return fd;
}

/* Called before the sort, so that an output that cannot be written is reported at once. */
static inline void output_open(struct output *output, const char *path) {
    remove_draft_at_any_exit();
    if (strcmp(path, "-") == 0 || strcmp(path, "/dev/stdout") == 0) {
        output->file = (struct file){STDOUT_FILENO, "standard output"};
        output->direct = true;
        return;
    }
    output->file.name = path;
    struct stat old;
    bool exists = stat(path, &old) == 0;
    if (exists ? access(path, W_OK) != 0 : errno != ENOENT || !*path)
        output_fail(output);
    output->direct = exists && !S_ISREG(old.st_mode);
    if (!output->direct)
        output_locate(output, path);
    output->file.fd =
        output->direct ? open(path, O_WRONLY) : draft_open(output->directory, exists ? 0600 : 0666);
    if (output->file.fd < 0)
        output_fail(output);
    if (exists && !output->direct) {
        /* If the group cannot be kept, its rights must not pass to another one. */
        bool same_group = fchown(output->file.fd, old.st_uid, old.st_gid) == 0 ||
                          fchown(output->file.fd, (uid_t)-1, old.st_gid) == 0;
        fchmod(output->file.fd, old.st_mode & (same_group ? 0777 : 0707));
    }
}

/* Puts the finished file in place. Signals stay blocked: it is now too late to interrupt. */
static inline void output_commit(struct output *output) {
    if (output->direct)
        return;
    block_signals();
    if (!draft_has_name) {
        char handle[64];
        snprintf(handle, sizeof handle, "/proc/self/fd/%d", output->file.fd);
        if (linkat(AT_FDCWD, handle, AT_FDCWD, draft_path, AT_SYMLINK_FOLLOW) != 0)
            output_fail(output);
        draft_has_name = true;
    }
    /* A network file system may report a full disk only on close. */
    if (close(output->file.fd) != 0 || rename(draft_path, output->target) != 0)
        output_fail(output);
    draft_has_name = false;
}

#endif
