/* Correct programs in conditions that a tool could spoil, or lose sight of. The first argument names
 * the scene; the tests find the lines by their trailing comments. */
#include "harness.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/seccomp.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#define APART __attribute__((noinline))

enum { NOBODY = 65534 };

static pthread_mutex_t apple = PTHREAD_MUTEX_INITIALIZER;
static char **arguments;

/* One wait, with one thread. */
APART static void miss(pthread_mutex_t *mutex) {
    CHECK_EQ(pthread_mutex_lock(mutex), 0);
    CHECK_EQ(pthread_mutex_timedlock(mutex, &(struct timespec){0}), ETIMEDOUT); /* misses */
    CHECK_EQ(pthread_mutex_unlock(mutex), 0);
}

static void plain(void) { miss(&apple); }

static void fiber_body(void) { miss(&apple), _exit(0); }

/* Above the fiber's first frame is old data: rubbish, or else stale addresses of code that lead a
 * walk off the end of the stack. */
static void fiber(void) {
    enum { SIZE = 1 << 16, OLD_WORDS = 5 };
    char *stack = mmap(NULL, 2 * SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK_EQ(mprotect(stack + SIZE, SIZE, PROT_NONE), 0);
    uintptr_t *top = (uintptr_t *)(stack + SIZE) - OLD_WORDS;
    for (int i = 0; i < OLD_WORDS; i++)
        top[i] = arguments[0] ? (uintptr_t)miss + 20 : (uintptr_t)0x1234567812345678;
#ifdef __x86_64__
    __asm__ volatile("mov %0, %%rsp; jmp *%1" : : "r"(top), "r"(fiber_body) : "memory");
#else
    __asm__ volatile("mov sp, %0; mov x30, %2; br %1"
                     :
                     : "r"(top - 1), "r"(fiber_body), "r"(*top)
                     : "x30", "memory");
#endif
}

static long mapped_kilobytes(void) {
    long pages;
    FILE *file = fopen("/proc/self/statm", "r");
    CHECK_EQ(fscanf(file, "%ld", &pages), 1);
    fclose(file);
    return pages * (sysconf(_SC_PAGESIZE) / 1024);
}

/* `mlockall` needs all of this to be within a limit, which is usually 8 MiB. */
static void footprint(void) {
    miss(&apple);
    printf("%ld\n", mapped_kilobytes());
}

static void nest_many(pthread_mutex_t *locks, int count) {
    for (int i = 0; i < count; i++)
        pthread_mutex_init(&locks[i], NULL), miss(&locks[i]);
    for (int i = 0; i < count; i++)
        pthread_mutex_lock(&locks[i]);
    for (int i = 0; i < count; i++)
        pthread_mutex_unlock(&locks[i]);
}

static pthread_mutex_t many[5000];

static void lock_all(void) { nest_many(many, COUNT_OF(many)); }

static void out_of_memory(void) {
    const rlim_t bytes = (rlim_t)mapped_kilobytes() * 1024;
    CHECK_EQ(setrlimit(RLIMIT_AS, &(struct rlimit){bytes, bytes}), 0);
    lock_all();
}

static void sandboxed(void) {
    const int calls[] = {SYS_futex, SYS_clock_gettime, SYS_sched_yield, SYS_getcpu, SYS_exit_group};
    filter_calls(calls, COUNT_OF(calls), SECCOMP_RET_ALLOW, SECCOMP_RET_KILL_PROCESS);
    lock_all();
    _exit(0);
}

/* Many more orders than the queue to the command holds, and then one that closes a cycle. */
static void transfers(void) {
    enum { ACCOUNTS = 2000 };
    uint64_t seed = 1;
    for (int left = atoi(arguments[0]); left >= 0; left--) {
        const uint32_t low = random_below(&seed, ACCOUNTS - 1);
        const uint32_t high = low + 1 + random_below(&seed, ACCOUNTS - 1 - low);
        for (int turn = 0; turn < (left ? 1 : 2); turn++) {
            pthread_mutex_lock(&many[turn ? high : low]), pthread_mutex_lock(&many[turn ? low : high]);
            pthread_mutex_unlock(&many[low]), pthread_mutex_unlock(&many[high]);
        }
    }
}

static void as_nobody(void) {
    if (setuid(NOBODY) != 0)
        skip("not root");
    execvp(arguments[0], arguments);
    FAIL("cannot run %s", arguments[0]);
}

/* Starts `true` in the way that the argument names, with the environment or without. */
static void launch(void) {
    char *const argv[] = {"true", NULL};
    const char *way = arguments[0], *path = "/bin/true";
    if (arguments[1])
        clearenv();
    char **envp = environ ? environ : (char *[]){NULL};
    CHECK_EQ(execl("/no/such/program", "none", (char *)NULL), -1);
    CHECK_EQ(errno, ENOENT);
    if (strcmp(way, "system") == 0)
        CHECK_EQ(system("exit 0"), 0);
    else if (strcmp(way, "popen") == 0)
        CHECK_EQ(pclose(popen("exit 0", "r")), 0);
    else if (strcmp(way, "posix_spawn") == 0)
        CHECK_EQ(posix_spawn(NULL, path, NULL, NULL, argv, envp), 0);
    else if (strcmp(way, "posix_spawnp") == 0)
        CHECK_EQ(posix_spawnp(NULL, path, NULL, NULL, argv, envp), 0);
    else if (fork() == 0) {
        !strcmp(way, "execl")      ? execl(path, "true", (char *)NULL)
        : !strcmp(way, "execlp")   ? execlp("true", "true", "one", "two", (char *)NULL)
        : !strcmp(way, "execle")   ? execle(path, "true", "one", (char *)NULL, envp)
        : !strcmp(way, "execv")    ? execv(path, argv)
        : !strcmp(way, "execve")   ? execve(path, argv, envp)
        : !strcmp(way, "execvp")   ? execvp("true", argv)
        : !strcmp(way, "execvpe")  ? execvpe("true", argv, envp)
        : !strcmp(way, "execveat") ? execveat(AT_FDCWD, path, argv, envp, 0)
                                   : fexecve(open(path, O_RDONLY), argv, envp);
        _exit(1);
    }
    for (int status; wait(&status) > 0;)
        CHECK_EQ(status, 0);
}

/* Loads each library in turn, most likely at one address, and calls it from the same place. A first
 * argument of `chdir` or `chroot` makes that call once the first is loaded. */
static void plugins(void) {
    for (char **path = arguments + 1; *path; path++) {
        void *library = dlopen(*path, RTLD_NOW);
        CHECK(library);
        if (path == arguments + 1 && strcmp(arguments[0], "chdir") == 0)
            CHECK_EQ(chdir("/"), 0);
        if (path == arguments + 1 && strcmp(arguments[0], "chroot") == 0 && (chroot("jail") || chdir("/")))
            skip("not root");
        ((void (*)(void))dlsym(library, "entry"))();
        dlclose(library);
    }
    miss(&apple);
}

#define SCENE(name) {#name, name}

int main(int argc, char **argv) {
    const struct {
        const char *name;
        void (*run)(void);
    } scenes[] = {SCENE(plain),         SCENE(fiber),     SCENE(footprint), SCENE(lock_all),
                  SCENE(out_of_memory), SCENE(sandboxed), SCENE(transfers), SCENE(as_nobody),
                  SCENE(launch),        SCENE(plugins)};
    arguments = argv + 2;
    for (int i = 0; argc >= 2 && i < COUNT_OF(scenes); i++)
        if (strcmp(argv[1], scenes[i].name) == 0)
            return scenes[i].run(), 0;
    FAIL("no such scene");
}
