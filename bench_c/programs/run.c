/* One run of an example or a real program. Each checks its own work, and says so in its status. */
#include "../bench.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

enum { MAX_WORDS = 32, COMMAND_SIZE = 512, LAST_BYTES = 2000 };

/* How a contender makes its command from the row's. Paths start in the work folder. */
struct runner {
    struct contender contender;
    const char *before, *after;
    const char *timer; /* instead of the row's */
    const char *mutex; /* for MYLIB_MUTEX */
    bool is_rival;
};

bool can_run(const struct row *row, const struct contender *contender) {
    if (contender->kind != EXAMPLE)
        return true;
    const struct runner *runner = (const struct runner *)contender;
    bool is_vector = row->timer && strcmp(row->timer, "vector_seconds") == 0;
    return runner->is_rival ? row->rival != NULL : !runner->timer || is_vector;
}

/* The loader passes over a preload that it cannot use, and glibc would then race itself. */
static void use_preload(const char *path) {
    char name[NAME_SIZE];
    Dl_info found;
    add_preload(path, name);
    void *library = dlopen(name, RTLD_LAZY);
    if (!library || !dladdr(dlsym(library, "pthread_mutex_lock"), &found) ||
        strcmp(found.dli_fname, name) != 0)
        die("the preload does not replace pthread_mutex_lock");
}

static _Noreturn void execute(char *command, int output, int errors) {
    char *words[MAX_WORDS + 1] = {0};
    for (int i = 0; i < MAX_WORDS && command; i++)
        words[i] = strsep(&command, " ");
    dup2(open("/dev/null", O_RDONLY), STDIN_FILENO);
    dup2(output, STDOUT_FILENO);
    dup2(errors, STDERR_FILENO);
    execvp(words[0], words);
    die("cannot run %s: %s", words[0], strerror(errno));
}

static FILE *checked(FILE *file) {
    if (!file)
        die("cannot make a file for a program's output: %s", strerror(errno));
    return file;
}

static void show_last_words(const char *command, int status, FILE *errors) {
    if (WIFSIGNALED(status))
        fprintf(stderr, "bench: %s: %s\n", command, strsignal(WTERMSIG(status)));
    else
        fprintf(stderr, "bench: %s: exit status %d\n", command, WEXITSTATUS(status));
    if (fseek(errors, -LAST_BYTES, SEEK_END) != 0)
        rewind(errors);
    for (int c; (c = getc(errors)) != EOF;)
        putc(c, stderr);
}

/* 0 if the report has no such line. */
static double reported_ns(FILE *report, const char *timer) {
    char name[64], value[64];
    rewind(report);
    while (fscanf(report, "%63s %63s", name, value) == 2)
        if (strcmp(name, timer) == 0)
            return atof(value) * 1e9;
    return 0;
}

static double nanoseconds(struct timeval time) { return time.tv_sec * 1e9 + time.tv_usec * 1e3; }

static struct sample measure_command(const struct row *row, const struct contender *contender,
                                     const char *preload) {
    const struct runner *runner = (const struct runner *)contender;
    const char *timer = runner->timer ? runner->timer : row->timer;
    char command[COMMAND_SIZE];
    snprintf(command, sizeof command, "%s%s%s", runner->before ? runner->before : "",
             runner->is_rival ? row->rival : row->command, runner->after ? runner->after : "");
    setenv("LC_ALL", "C", 1);
    if (runner->mutex)
        setenv("MYLIB_MUTEX", runner->mutex, 1);
    if (contender->preloaded)
        use_preload(preload);
    enter_work_folder(command);
    FILE *report = checked(timer ? tmpfile() : fopen("/dev/null", "w"));
    FILE *errors = checked(tmpfile());

    uint64_t began_ns = now_ns();
    pid_t child = fork_dependant();
    if (child == 0)
        execute(command, fileno(report), fileno(errors));
    int status;
    struct rusage usage;
    while (wait4(child, &status, 0, &usage) < 0)
        if (errno != EINTR)
            die("cannot wait for %s: %s", command, strerror(errno));
    double ns = timer ? reported_ns(report, timer) : (double)(now_ns() - began_ns);

    unlink("out"); /* Or the next sort would pay to free it. */
    if (status != 0)
        show_last_words(command, status, errors);
    return (struct sample){
        .outcome = status == 0 && ns > 0 ? OK : FAILED,
        .cost = {ns, nanoseconds(usage.ru_utime) + nanoseconds(usage.ru_stime), NAN, NAN},
        .slowest_share = NAN,
        .longest_wait_ns = NAN,
    };
}

#define ON_EXAMPLES(name) {name, "example", EXAMPLE, .by_name_only = true, .measure = measure_command}
#define ON_PROGRAMS(name, ...)                                                                     \
    {name, "program", PROGRAM, .by_name_only = true, .measure = measure_command, __VA_ARGS__}
#define OURS "../../examples/"

__attribute__((constructor)) static void add_runners(void) {
    static struct runner runners[] = {
        {ON_EXAMPLES("mylib"), .before = OURS},
        {ON_EXAMPLES("glibc"), .before = OURS "glibc/"},
        {ON_EXAMPLES("one_thread"), .before = OURS, .after = " --threads 1"},
        {ON_EXAMPLES("scalar"), .before = OURS, .timer = "scalar_seconds"},
        {ON_EXAMPLES("sort"), .is_rival = true},
        {.contender = ON_PROGRAMS("glibc")},
        {.contender = ON_PROGRAMS("preload", .preloaded = true)},
        {ON_PROGRAMS("ticket", .preloaded = true), .mutex = "ticket"},
        {ON_PROGRAMS("mcs", .preloaded = true), .mutex = "mcs"},
        {ON_PROGRAMS("profile"), .before = "../../bin/mylib run --profile --output /dev/null -- "},
    };
    for (size_t i = 0; i < COUNT_OF(runners); i++)
        add_contender(&runners[i].contender);
}
