/* Uses a lock before any constructor has run, that of the C library included, and then in main.
 * With the argument `early` or `late`, it unlocks once too often at that point. */
#include <mylib.h>
#include <string.h>

static mylib_rwlock_t lock;

static void use(int argc, char **argv, const char *when) {
    mylib_rwlock_wlock(&lock);
    mylib_rwlock_unlock(&lock);
    mylib_rwlock_rlock(&lock);
    if (argc > 1 && strcmp(argv[1], when) == 0)
        mylib_rwlock_unlock(&lock);
    mylib_rwlock_unlock(&lock);
}

static mylib_mutex_t held_throughout;

static void before_constructors(int argc, char **argv) {
    mylib_mutex_lock(&held_throughout);
    use(argc, argv, "early");
}

__attribute__((used, section(".preinit_array"))) static void (*start)(int, char **) =
    before_constructors;

int main(int argc, char **argv) {
    use(argc, argv, "late");
    mylib_mutex_unlock(&held_throughout);
    return 0;
}
