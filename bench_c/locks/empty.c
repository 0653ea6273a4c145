/* The floor for a lock in a shared object: two calls that do nothing. Right for one thread only. */
#include "../loops.h"

#include <mylib.h>

/* Called in the same way as the library's functions. */
MYLIB_API void empty_lock(void *);
MYLIB_API void empty_unlock(void *);

ADD_RWLOCK(empty, rwlock, char, , empty_lock(l), empty_unlock(l), empty_lock(l), empty_unlock(l),
           .max_threads = 1, .by_name_only = true)
ADD_LOCK(empty, mutex, char, , empty_lock(l), empty_unlock(l), .max_threads = 1,
         .by_name_only = true)
