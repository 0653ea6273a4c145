/* The shared object behind locks/empty.c. */

void empty_lock(void *lock) { (void)lock; }

void empty_unlock(void *lock) { (void)lock; }
