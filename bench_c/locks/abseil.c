/* abseil, through the shared object that is built from ../wrappers/abseil.cc. */
#include "../loops.h"

#ifdef HAVE_abseil
typedef uintptr_t abseil_mutex;

void abseil_init(abseil_mutex *), abseil_lock(abseil_mutex *), abseil_unlock(abseil_mutex *);
void abseil_read_lock(abseil_mutex *), abseil_read_unlock(abseil_mutex *);

ADD_RWLOCK(abseil, rwlock, abseil_mutex, abseil_init(l), abseil_read_lock(l), abseil_read_unlock(l),
           abseil_lock(l), abseil_unlock(l))
ADD_LOCK(abseil, mutex, abseil_mutex, abseil_init(l), abseil_lock(l), abseil_unlock(l))
#endif
