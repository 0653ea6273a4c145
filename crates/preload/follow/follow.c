/* libmylib_follow.so, which `mylib run --profile` and `--check` load beside the preload.
 *
 * It passes each call on unchanged, and tells the preload of it. So the command learns of a program
 * that was started but never heard from, names stay right when a library is unloaded or the root
 * changes, and the recording makes no system call inside a sandbox. It is a library of its own so
 * that a plain run has none of these wrappers. */
#include <dlfcn.h>
#include <errno.h>
#include <gnu/libc-version.h>
#include <limits.h>
#include <spawn.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

/* The other half is the preload's profile/follow.rs. */
enum step {
    WILL_EXECUTE,
    FAILED_TO_EXECUTE,
    SPAWNED,
    UNLOADED,
    WILL_CHANGE_ROOT,
    CHANGED_ROOT,
    WILL_ENTER_SANDBOX,
};
void mylib_preload_follow(enum step, pid_t, const char *path) __attribute__((weak));

static atomic_bool has_filter;

static void tell(enum step step, pid_t process, const char *path) {
    const int saved = errno;
    if (step == WILL_ENTER_SANDBOX)
        atomic_store(&has_filter, true);
    if (mylib_preload_follow)
        mylib_preload_follow(step, process, path);
    errno = saved;
}

#define WRAPPED(X)                                                                                 \
    X(execve) X(execv) X(execvp) X(execvpe) X(fexecve) X(execveat) X(posix_spawn) X(posix_spawnp)  \
    X(system) X(popen) X(dlclose) X(chroot) X(prctl) X(syscall)

#define DECLARE(name) static void *next_##name;
WRAPPED(DECLARE)

static void *find(void **known, const char *name) {
    return *known ? *known : (*known = dlsym(RTLD_NEXT, name));
}

#define NEXT(name) ((__typeof__(&name))find(&next_##name, #name))

/* The loader must not be called later, in the child of a fork or in a signal handler. */
__attribute__((constructor)) static void find_all(void) {
#define FIND(name) (void)NEXT(name);
    WRAPPED(FIND)
#ifdef __x86_64__
    /* Before glibc 2.36, dlsym gave these in an older version, which hands scripts to the shell. */
    if (strverscmp(gnu_get_libc_version(), "2.36") < 0) {
        next_posix_spawn = dlvsym(RTLD_NEXT, "posix_spawn", "GLIBC_2.15");
        next_posix_spawnp = dlvsym(RTLD_NEXT, "posix_spawnp", "GLIBC_2.15");
    }
#endif
}

/* ---- Replacing the program. glibc's functions call each other directly, so each is wrapped. ---- */

/* The child of a vfork has to ask the kernel who it is. A filter may forbid that, and then 0 stands
 * for the id that the preload has kept. */
static pid_t own_id(void) { return atomic_load(&has_filter) ? 0 : getpid(); }

static int failed(int result) {
    tell(FAILED_TO_EXECUTE, own_id(), NULL);
    return result;
}

#define EXECUTE(path, call) (tell(WILL_EXECUTE, own_id(), path), failed(call))

int execve(const char *path, char *const argv[], char *const envp[]) {
    return EXECUTE(path, NEXT(execve)(path, argv, envp));
}

int execv(const char *path, char *const argv[]) { return EXECUTE(path, NEXT(execv)(path, argv)); }

int execvp(const char *file, char *const argv[]) { return EXECUTE(file, NEXT(execvp)(file, argv)); }

int execvpe(const char *file, char *const argv[], char *const envp[]) {
    return EXECUTE(file, NEXT(execvpe)(file, argv, envp));
}

int fexecve(int file, char *const argv[], char *const envp[]) {
    return EXECUTE(NULL, NEXT(fexecve)(file, argv, envp));
}

int execveat(int folder, const char *path, char *const argv[], char *const envp[], int flags) {
    return EXECUTE(path, NEXT(execveat)(folder, path, argv, envp, flags));
}

enum form { PLAIN, SEARCHING, WITH_ENVIRONMENT };

static int execute_list(enum form form, const char *path, const char *first, va_list rest) {
    size_t count = 1;
    va_list counting;
    va_copy(counting, rest);
    for (const char *argument = first; argument; count++)
        argument = va_arg(counting, const char *);
    va_end(counting);
    char *argv[count];
    argv[0] = (char *)first;
    for (size_t i = 1; i < count; i++)
        argv[i] = va_arg(rest, char *);
    char *const *envp = form == WITH_ENVIRONMENT ? va_arg(rest, char *const *) : environ;
    return EXECUTE(path, (form == SEARCHING ? NEXT(execvpe) : NEXT(execve))(path, argv, envp));
}

#define LIST_FORM(name, form)                                                                      \
    int name(const char *path, const char *first, ...) {                                           \
        va_list rest;                                                                              \
        va_start(rest, first);                                                                     \
        const int result = execute_list(form, path, first, rest);                                  \
        va_end(rest);                                                                              \
        return result;                                                                             \
    }

LIST_FORM(execl, PLAIN)
LIST_FORM(execlp, SEARCHING)
LIST_FORM(execle, WITH_ENVIRONMENT)

/* ---- Starting another ---- */

#define SPAWN_FORM(name)                                                                           \
    int name(pid_t *child, const char *path, const posix_spawn_file_actions_t *actions,            \
             const posix_spawnattr_t *attributes, char *const argv[], char *const envp[]) {        \
        pid_t own, *const place = child ? child : &own;                                            \
        const int error = NEXT(name)(place, path, actions, attributes, argv, envp);                \
        if (!error)                                                                                \
            tell(SPAWNED, *place, path);                                                           \
        return error;                                                                              \
    }

SPAWN_FORM(posix_spawn)
SPAWN_FORM(posix_spawnp)

/* These two do not give the shell's id. It will be heard from if it inherits the variables. */
static void tell_of_shell(void) {
    const char *preloads = getenv("LD_PRELOAD");
    if (!preloads || !strstr(preloads, "libmylib_preload.so") || !getenv("MYLIB_PROFILE_MEMORY"))
        tell(SPAWNED, 0, "sh");
}

int system(const char *command) {
    tell_of_shell();
    return NEXT(system)(command);
}

FILE *popen(const char *command, const char *mode) {
    tell_of_shell();
    return NEXT(popen)(command, mode);
}

/* ---- What changes the meaning of an address or a path ---- */

int dlclose(void *library) {
    const int result = NEXT(dlclose)(library);
    tell(UNLOADED, 0, NULL);
    return result;
}

int chroot(const char *path) {
    char folder[PATH_MAX];
    const int saved = errno;
    const char *absolute = realpath(path, folder);
    errno = saved;
    tell(WILL_CHANGE_ROOT, 0, NULL);
    const int result = NEXT(chroot)(path);
    if (result == 0)
        tell(CHANGED_ROOT, 0, absolute);
    return result;
}

/* ---- Entering a sandbox. Like glibc, these pass on as many arguments as there could be. ---- */

#define TAKE_ARGUMENTS(count, after)                                                               \
    long arguments[count];                                                                         \
    va_list rest;                                                                                  \
    va_start(rest, after);                                                                         \
    for (int i = 0; i < count; i++)                                                                \
        arguments[i] = va_arg(rest, long);                                                         \
    va_end(rest)

int prctl(int option, ...) {
    TAKE_ARGUMENTS(4, option);
    if (option == PR_SET_SECCOMP)
        tell(WILL_ENTER_SANDBOX, 0, NULL);
    return NEXT(prctl)(option, arguments[0], arguments[1], arguments[2], arguments[3]);
}

long syscall(long number, ...) {
    TAKE_ARGUMENTS(6, number);
    if (number == SYS_seccomp || (number == SYS_prctl && (int)arguments[0] == PR_SET_SECCOMP))
        tell(WILL_ENTER_SANDBOX, 0, NULL);
    return NEXT(syscall)(number, arguments[0], arguments[1], arguments[2], arguments[3],
                         arguments[4], arguments[5]);
}
