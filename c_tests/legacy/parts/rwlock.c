/* The whole faulty rwlock. */
#include "rwlock_release.c"
#include "rwlock_take.c"
