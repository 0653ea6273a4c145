/* Stands in for the loader in a static program. `archive` redirects our calls here.
 *
 * In libc.a, each public name such as pthread_mutex_lock is a weak alias of an internal one. Our
 * definition overrides it for the whole program, libstdc++ and libgcc included. glibc's own code
 * uses the internal names, on its own objects, and so do we for the objects that stay with glibc.
 *
 * Only libc.a has these names. If the linker cannot find them, the program lacks -static. */
#include <link.h>
#include <stddef.h>

/* Each entry is the prefix that makes the internal name, and the name that the preload asks for. */
#define GLIBC_SYMBOLS(X)                                                                           \
    X(__, pthread_mutex_init)                                                                      \
    X(__, pthread_mutex_destroy)                                                                   \
    X(__, pthread_mutex_lock)                                                                      \
    X(__, pthread_mutex_trylock)                                                                   \
    X(__, pthread_mutex_clocklock)                                                                 \
    X(__, pthread_mutex_unlock)                                                                    \
    X(__, pthread_mutex_consistent)                                                                \
    X(__, pthread_mutex_getprioceiling)                                                            \
    X(__, pthread_mutex_setprioceiling)                                                            \
    X(__, pthread_cond_init)                                                                       \
    X(__, pthread_cond_destroy)                                                                    \
    X(__, pthread_cond_signal)                                                                     \
    X(__, pthread_cond_broadcast)                                                                  \
    X(__, pthread_cond_wait)                                                                       \
    X(__, pthread_cond_timedwait)                                                                  \
    X(__, pthread_cond_clockwait)                                                                  \
    X(___, pthread_rwlock_init)                                                                    \
    X(___, pthread_rwlock_destroy)                                                                 \
    X(___, pthread_rwlock_rdlock)                                                                  \
    X(___, pthread_rwlock_wrlock)                                                                  \
    X(___, pthread_rwlock_tryrdlock)                                                               \
    X(___, pthread_rwlock_trywrlock)                                                               \
    X(___, pthread_rwlock_clockrdlock)                                                             \
    X(___, pthread_rwlock_clockwrlock)                                                             \
    X(___, pthread_rwlock_unlock)                                                                  \
    X(__, pthread_barrier_init)                                                                    \
    X(__, pthread_barrier_destroy)                                                                 \
    X(__, pthread_barrier_wait)                                                                    \
    X(__, pthread_spin_lock)                                                                       \
    X(__new_, sem_wait)                                                                            \
    X(___, sem_timedwait)                                                                          \
    X(___, sem_clockwait)                                                                          \
    X(__, pthread_cancel)                                                                          \
    X(__, sched_setscheduler)                                                                      \
    X(__, sched_setparam)                                                                          \
    X(, gnu_get_libc_version)                                                                      \
    X(, _thread_db_pthread_tid)                                                                    \
    X(, _thread_db_pthread_schedparam_sched_priority)

/* Only the addresses matter, so the types are left vague. */
#define DECLARE(prefix, name) extern char prefix##name[];
GLIBC_SYMBOLS(DECLARE)

/* The start of glibc's struct dl_find_object, which older headers lack. */
struct object {
    unsigned long long flags;
    const void *start, *end;
    const struct link_map *link_map;
    const void *unwind_index;
};

/* Tells the profile that an address is in the program. glibc's own _dl_find_object crashes until it
 * has been set up, and setting it up calls malloc, which may take a lock. */
static int find_object(const void *address, struct object *found) {
    extern const ElfW(Ehdr) __ehdr_start;
    extern const char _end[];
    static const struct link_map fixed = {.l_name = ""};
    static const struct link_map moved = {.l_addr = (ElfW(Addr))&__ehdr_start, .l_name = ""};
    *found = (struct object){0, &__ehdr_start, _end, __ehdr_start.e_type == ET_DYN ? &moved : &fixed, NULL};
    const ElfW(Phdr) *segments = (const void *)((const char *)&__ehdr_start + __ehdr_start.e_phoff);
    for (int i = 0; i < __ehdr_start.e_phnum; i++)
        if (segments[i].p_type == PT_GNU_EH_FRAME)
            found->unwind_index = (const void *)(found->link_map->l_addr + segments[i].p_vaddr);
    return address >= found->start && address < found->end ? 0 : -1;
}

#define ENTRY(prefix, name) {#name, prefix##name},
static const struct {
    const char *name;
    void *address;
} symbols[] = {GLIBC_SYMBOLS(ENTRY) {"_dl_find_object", find_object}};

/* Not strcmp, which the program may have replaced with one that takes a lock. */
static int are_equal(const char *left, const char *right) {
    while (*left && *left == *right)
        left++, right++;
    return *left == *right;
}

#pragma GCC visibility push(hidden)

void *mylib_pthread_dlsym(void *handle, const char *name) {
    (void)handle;
    for (size_t i = 0; i < sizeof symbols / sizeof *symbols; i++)
        if (are_equal(symbols[i].name, name))
            return symbols[i].address;
    return NULL;
}

/* libc.a has only the current version of each function. */
void *mylib_pthread_dlvsym(void *handle, const char *name, const char *version) {
    (void)version;
    return mylib_pthread_dlsym(handle, name);
}

void *mylib_pthread_dlopen(const char *path, int flags) {
    (void)path, (void)flags;
    return NULL;
}

const char *mylib_pthread_dlerror(void) { return "this program is statically linked"; }
