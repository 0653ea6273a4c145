/* Starts the harness afresh for one run. A library settles some things as it is loaded, such as
 * whose pthreads it calls and how many cores it has, and a fork would inherit them. */
#include "bench.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define SELF "/proc/self/exe"

/* The pointers in `row` mean nothing to the new process. */
struct request {
    struct row row;
    char lock[NAME_SIZE], family[NAME_SIZE], preload[NAME_SIZE];
    int run_ms, reply_to;
};

const char *beside_harness(const char *relative) {
    char self[PATH_MAX] = "", *path;
    if (readlink(SELF, self, sizeof self - 1) < 0)
        die("cannot read %s: %s", SELF, strerror(errno));
    *strrchr(self, '/') = '\0';
    if (asprintf(&path, "%s/%s", self, relative) < 0)
        die("out of memory");
    return path;
}

/* By descriptor, because LD_PRELOAD cannot spell a path that has a space or a colon. */
void add_preload(const char *path, char name[NAME_SIZE]) {
    const char *others = getenv("LD_PRELOAD");
    char *list;
    int file = open(path, O_RDONLY);
    if (file < 0)
        die("cannot read the preload %s: %s", path, strerror(errno));
    snprintf(name, NAME_SIZE, "/proc/self/fd/%d", file);
    if (asprintf(&list, "%s:%s", name, others ? others : "") < 0 || setenv("LD_PRELOAD", list, 1))
        die("out of memory");
}

void restart_for_run(const struct row *row, const struct contender *contender, int run_ms,
                     const char *preload, int reply_to) {
    struct request request = {.row = *row, .run_ms = run_ms, .reply_to = reply_to};
    snprintf(request.lock, NAME_SIZE, "%s:%s", contender->library, contender->family);
    snprintf(request.family, NAME_SIZE, "%s", row->family);
    if (contender->preloaded)
        add_preload(preload, request.preload);
    if (row->one_core) {
        move_to_core(0, true);
        if (usable_cores() != 1)
            die("cannot confine a run to one core");
    }
    int ends[2];
    if (pipe(ends) != 0 || write(ends[1], &request, sizeof request) != sizeof request ||
        dup2(ends[0], STDIN_FILENO) < 0)
        die("cannot hand a run to a new process: %s", strerror(errno));
    execl(SELF, "bench", RESTART_FLAG, (char *)NULL);
    die("cannot run %s: %s", SELF, strerror(errno));
}

/* The loader passes over a preload that it cannot use, and glibc would then race itself. */
static void check_preloaded(const char *name) {
    Dl_info found;
    if (!dladdr(dlsym(RTLD_DEFAULT, "pthread_mutex_lock"), &found) || strcmp(found.dli_fname, name))
        die("the preload does not replace pthread_mutex_lock");
}

int serve_run(void) {
    struct request request;
    if (read(STDIN_FILENO, &request, sizeof request) != sizeof request)
        die("%s is for the harness's own use", RESTART_FLAG);
    if (*request.preload)
        check_preloaded(request.preload);
    request.row.family = request.family;
    const struct contender *contender = find_contender(request.lock, request.family);
    return report_sample(measure(&request.row, contender, request.run_ms), request.reply_to);
}
