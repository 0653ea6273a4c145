/* A thread that steps through its own instructions. */
#include "core.h"

#include <elf.h>
#include <linux/futex.h>
#include <signal.h>
#include <sys/auxv.h>
#include <sys/syscall.h>
#include <ucontext.h>

static void (*volatile step_hook)(void);
static struct trace traced;
static volatile bool is_before_atomic;

#ifdef __x86_64__
enum { TRAP_FLAG = 0x100, LOCK_PREFIX = 0xf0 };

/* The kernel's clock starts again if a tick falls within it, so slow steps would never get out. */
static bool is_in_vdso(uintptr_t address) {
    const Elf64_Ehdr *image = (const void *)getauxval(AT_SYSINFO_EHDR);
    return image && address - (uintptr_t)image < image->e_shoff;
}

static void note_next_instruction(const greg_t *registers) {
    const unsigned char *code = (const void *)registers[REG_RIP];
    is_before_atomic = code[0] == LOCK_PREFIX;
    traced.instructions++;
    traced.pauses += code[0] == 0xf3 && code[1] == 0x90;
    if (code[0] != 0x0f || code[1] != 0x05)
        return;
    traced.yields += registers[REG_RAX] == SYS_sched_yield;
    if (registers[REG_RAX] == SYS_futex) {
        int operation = (int)registers[REG_RSI] & FUTEX_CMD_MASK;
        bool waits = operation == FUTEX_WAIT || operation == FUTEX_WAIT_BITSET;
        traced.futex_waits += waits;
        traced.futex_wakes += !waits;
    }
}

/* The flags saved in the context take effect when the handler returns. */
static void on_trap(int signal, siginfo_t *info, void *context) {
    (void)signal, (void)info;
    greg_t *registers = ((ucontext_t *)context)->uc_mcontext.gregs, *flags = &registers[REG_EFL];
    void (*hook)(void) = step_hook;
    *flags = hook ? *flags | TRAP_FLAG : *flags & ~TRAP_FLAG;
    if (hook && !is_in_vdso((uintptr_t)registers[REG_RIP])) {
        note_next_instruction(registers);
        hook();
    }
}

void start_stepping(void (*after_each)(void)) {
    skip_if_cores_are_pretended("the steps would be those of the test build's hooks");
    step_hook = after_each;
    traced = (struct trace){0};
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

bool next_step_is_atomic(void) { return is_before_atomic; }

static void go_on(void) {}

struct trace trace(void (*body)(void)) {
    start_stepping(go_on);
    body();
    stop_stepping();
    atomic_signal_fence(memory_order_seq_cst);
    return traced;
}

static volatile int steps_left;
static void (*volatile pending_handler)(void);

static void count_down(void) {
    if (--steps_left == 0) {
        stop_stepping();
        pending_handler();
    }
}

bool interrupt_after(int steps, void (*body)(void), void (*handler)(void)) {
    steps_left = steps;
    pending_handler = handler;
    start_stepping(count_down);
    body();
    stop_stepping();
    return steps_left == 0;
}
