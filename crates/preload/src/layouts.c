/* What the preload assumes of glibc's structs, checked against the target's own headers. */
#if !(defined __x86_64__ || defined __AARCH64EL__) || !defined __LP64__
#error "the preload knows glibc's layouts on x86-64 and little-endian AArch64 only"
#endif

#include <pthread.h>
#include <stddef.h>

#ifndef __GLIBC__
#error "the preload replaces glibc's locks, and this C library is another"
#endif

#define FIELD(type, field, offset, size)                                                           \
    _Static_assert(offsetof(type, __data.field) == offset &&                                       \
                       sizeof((type *)0)->__data.field == size,                                    \
                   "glibc has moved " #field " in " #type)

/* See mutex/mod.rs and mutex/glibc_fields.rs. */
FIELD(pthread_mutex_t, __lock, 0, 4);
FIELD(pthread_mutex_t, __owner, 8, 4);
FIELD(pthread_mutex_t, __nusers, 12, 4);
FIELD(pthread_mutex_t, __kind, 16, 4);

/* See cond/mod.rs. The tag is in the high half of this counter. */
FIELD(pthread_cond_t, __wseq, 0, 8);
_Static_assert(offsetof(pthread_cond_t, __data.__wrefs) + 4 <= 40,
               "glibc has moved __wrefs in pthread_cond_t");

/* See rwlock.rs. The tag is in __pad2, where glibc only ever stores zero. */
FIELD(pthread_rwlock_t, __shared, 28, 4);
FIELD(pthread_rwlock_t, __pad2, 40, 8);
FIELD(pthread_rwlock_t, __flags, 48, 4);
