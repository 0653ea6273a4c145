/* Goes into each program or library that `mylib cc --mylib-explore` links, in the place of
 * ThreadSanitizer's run-time. Under `mylib explore` each access becomes a scheduling point. Elsewhere
 * the program runs as usual. Every atomic operation is sequentially consistent. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* The same numbers as in src/board.rs. */
enum { READ = 2, WRITE, ATOMIC_READ, ATOMIC_WRITE, ATOMIC_UPDATE };

static void (*scheduler)(const volatile void *address, size_t size, uint8_t kind, void *site);

/* The constructor of each instrumented file calls this. */
void __tsan_init(void) {
    if (!scheduler && !(*(void **)&scheduler = dlsym(RTLD_DEFAULT, "mylib_explore_access")))
        dlerror();
}

/* Returns when the calling thread is to make the access. */
#define POINT(address, size, kind)                                                                 \
    do {                                                                                           \
        if (scheduler)                                                                             \
            scheduler(address, size, kind, __builtin_return_address(0));                           \
    } while (0)

#define ACCESS(name, size, kind)                                                                   \
    void __tsan_##name(void *address) { POINT(address, size, kind); }

#define ACCESSES(size)                                                                             \
    ACCESS(read##size, size, READ)                                                                 \
    ACCESS(write##size, size, WRITE)                                                               \
    ACCESS(unaligned_read##size, size, READ)                                                       \
    ACCESS(unaligned_write##size, size, WRITE)

ACCESSES(1)
ACCESSES(2)
ACCESSES(4)
ACCESSES(8)
ACCESSES(16)
ACCESS(vptr_read, sizeof(void *), READ)
ACCESS(vptr_update, sizeof(void *), WRITE)

void __tsan_read_range(void *address, size_t size) { POINT(address, size, READ); }
void __tsan_write_range(void *address, size_t size) { POINT(address, size, WRITE); }

void *__tsan_memset(void *to, int byte, size_t size) {
    POINT(to, size, WRITE);
    return memset(to, byte, size);
}

void *__tsan_memmove(void *to, const void *from, size_t size) {
    POINT(from, size, READ);
    POINT(to, size, WRITE);
    return memmove(to, from, size);
}

void *__tsan_memcpy(void *, const void *, size_t) __attribute__((alias("__tsan_memmove")));

/* The older builtin is used because it needs no libatomic for 128 bits. */
#define SWAP __sync_val_compare_and_swap

#define UPDATE(bits, type, name, kind, result)                                                     \
    type __tsan_atomic##bits##_##name(volatile type *address, type operand) {                      \
        POINT(address, sizeof(type), kind);                                                        \
        type old = 0;                                                                              \
        for (type seen; (seen = SWAP(address, old, (type)(result))) != old;)                       \
            old = seen;                                                                            \
        return old;                                                                                \
    }

#define COMPARE(bits, type, name)                                                                  \
    int __tsan_atomic##bits##_##name(volatile type *address, type *expected, type desired) {       \
        POINT(address, sizeof(type), ATOMIC_UPDATE);                                               \
        const type old = *expected, seen = SWAP(address, old, desired);                            \
        if (seen != old)                                                                           \
            *expected = seen;                                                                      \
        return seen == old;                                                                        \
    }

#define ATOMICS(bits, type, load)                                                                  \
    type __tsan_atomic##bits##_load(volatile type *address) {                                      \
        POINT(address, sizeof(type), ATOMIC_READ);                                                 \
        return load;                                                                               \
    }                                                                                              \
    type __tsan_atomic##bits##_compare_exchange_val(volatile type *address, type old, type new) {  \
        POINT(address, sizeof(type), ATOMIC_UPDATE);                                               \
        return SWAP(address, old, new);                                                            \
    }                                                                                              \
    COMPARE(bits, type, compare_exchange_strong)                                                   \
    COMPARE(bits, type, compare_exchange_weak)                                                     \
    UPDATE(bits, type, store, ATOMIC_WRITE, operand)                                               \
    UPDATE(bits, type, exchange, ATOMIC_UPDATE, operand)                                           \
    UPDATE(bits, type, fetch_add, ATOMIC_UPDATE, old + operand)                                    \
    UPDATE(bits, type, fetch_sub, ATOMIC_UPDATE, old - operand)                                    \
    UPDATE(bits, type, fetch_and, ATOMIC_UPDATE, (old & operand))                                  \
    UPDATE(bits, type, fetch_or, ATOMIC_UPDATE, old | operand)                                     \
    UPDATE(bits, type, fetch_xor, ATOMIC_UPDATE, old ^ operand)                                    \
    UPDATE(bits, type, fetch_nand, ATOMIC_UPDATE, ~(old & operand))

ATOMICS(8, uint8_t, __atomic_load_n(address, __ATOMIC_SEQ_CST))
ATOMICS(16, uint16_t, __atomic_load_n(address, __ATOMIC_SEQ_CST))
ATOMICS(32, uint32_t, __atomic_load_n(address, __ATOMIC_SEQ_CST))
ATOMICS(64, uint64_t, __atomic_load_n(address, __ATOMIC_SEQ_CST))
ATOMICS(128, unsigned __int128, SWAP(address, 0, 0))

void __tsan_atomic_thread_fence(void) { __atomic_thread_fence(__ATOMIC_SEQ_CST); }

/* What remains, and what a program says to ThreadSanitizer about its own locks, changes nothing. */
#define IGNORED(name)                                                                              \
    __attribute__((weak)) void __tsan_##name(void) {}

IGNORED(atomic_signal_fence)
IGNORED(func_entry)
IGNORED(func_exit)
IGNORED(ignore_thread_begin)
IGNORED(ignore_thread_end)
IGNORED(acquire)
IGNORED(release)
IGNORED(mutex_create)
IGNORED(mutex_destroy)
IGNORED(mutex_pre_lock)
IGNORED(mutex_post_lock)
IGNORED(mutex_pre_unlock)
IGNORED(mutex_post_unlock)
IGNORED(mutex_pre_signal)
IGNORED(mutex_post_signal)
IGNORED(mutex_pre_divert)
IGNORED(mutex_post_divert)
