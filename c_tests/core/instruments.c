/* Ways to watch and disturb the library from outside. */
#include "core.h"

#include <elf.h>
#include <linux/membarrier.h>
#include <malloc.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <ucontext.h>
#include <unistd.h>

/* ---- Guarded memory ---- */

static size_t whole_pages(size_t bytes) {
    size_t page = (size_t)getpagesize();
    return (bytes + page - 1) / page * page;
}

static char *first_page(void *memory, size_t bytes) {
    return (char *)memory + bytes - whole_pages(bytes);
}

void *map(size_t bytes) {
    size_t usable = whole_pages(bytes);
    char *pages = mmap(NULL, usable + whole_pages(1), PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(pages != MAP_FAILED);
    set_writable(pages, usable, true);
    return pages + usable - bytes;
}

void unmap(void *memory, size_t bytes) {
    CHECK_EQ(munmap(first_page(memory, bytes), whole_pages(bytes) + whole_pages(1)), 0);
}

void set_writable(void *memory, size_t bytes, bool writable) {
    int protection = PROT_READ | (writable ? PROT_WRITE : 0);
    CHECK_EQ(mprotect(first_page(memory, bytes), whole_pages(bytes), protection), 0);
}

/* ---- The allocator, which these definitions replace for libc and the library alike ---- */

_Thread_local bool counting_allocations;
_Thread_local int allocations;

void *__libc_malloc(size_t), *__libc_calloc(size_t, size_t), *__libc_realloc(void *, size_t),
    *__libc_memalign(size_t, size_t);

static void *counted(void *block) {
    allocations += counting_allocations;
    return block;
}

void *malloc(size_t size) { return counted(__libc_malloc(size)); }
void *calloc(size_t count, size_t size) { return counted(__libc_calloc(count, size)); }
void *realloc(void *block, size_t size) { return counted(__libc_realloc(block, size)); }
void *memalign(size_t align, size_t size) { return counted(__libc_memalign(align, size)); }
void *aligned_alloc(size_t align, size_t size) { return memalign(align, size); }
int posix_memalign(void **block, size_t align, size_t size) {
    return (*block = memalign(align, size)) ? 0 : ENOMEM;
}

TEST(allocations_inside_a_shared_library_are_counted) {
    char *(*volatile copy)(const char *) = strdup;
    counting_allocations = true;
    free(copy("text"));
    CHECK_EQ(allocations, 1);
}

/* ---- Signals; none of the handlers asks for SA_RESTART ---- */

enum { HOLD_UP_US = 5000 };

static void do_nothing(int signal) { (void)signal; }

void interrupt(const test_thread_t *thread) {
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = do_nothing}, NULL);
    pthread_kill(pthread_of(thread), SIGUSR1);
}

static atomic_int times_held_up;

static void dawdle(int signal) {
    (void)signal;
    times_held_up++;
    sleep_us(HOLD_UP_US);
}

void hold_up(const test_thread_t *thread) {
    int before = times_held_up;
    sigaction(SIGUSR2, &(struct sigaction){.sa_handler = dawdle}, NULL);
    pthread_kill(pthread_of(thread), SIGUSR2);
    WAIT_UNTIL(times_held_up > before);
}

/* ---- Single steps ---- */

static void (*volatile step_hook)(void);

#ifdef __x86_64__
enum { TRAP_FLAG = 0x100 };

/* The kernel's clock starts again if a tick falls within it, so slow steps would never get out. */
static bool is_in_vdso(uintptr_t address) {
    const Elf64_Ehdr *image = (const void *)getauxval(AT_SYSINFO_EHDR);
    return image && address - (uintptr_t)image < image->e_shoff;
}

/* The flags saved in the context take effect when the handler returns. */
static void on_trap(int signal, siginfo_t *info, void *context) {
    (void)signal, (void)info;
    greg_t *registers = ((ucontext_t *)context)->uc_mcontext.gregs, *flags = &registers[REG_EFL];
    void (*hook)(void) = step_hook;
    *flags = hook ? *flags | TRAP_FLAG : *flags & ~TRAP_FLAG;
    if (hook && !is_in_vdso((uintptr_t)registers[REG_RIP]))
        hook();
}

void start_stepping(void (*after_each)(void)) {
    step_hook = after_each;
    sigaction(SIGTRAP, &(struct sigaction){.sa_sigaction = on_trap, .sa_flags = SA_SIGINFO}, NULL);
    __asm__ volatile("int3" ::: "memory");
}
#else
void start_stepping(void (*after_each)(void)) {
    (void)after_each;
    skip("a thread can step itself on x86-64 only");
}
#endif

void stop_stepping(void) { step_hook = NULL; }

bool membarrier_works(void) {
    long commands = syscall(SYS_membarrier, MEMBARRIER_CMD_QUERY, 0, 0);
    return commands > 0 && (commands & MEMBARRIER_CMD_PRIVATE_EXPEDITED);
}
