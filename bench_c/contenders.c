/* The list of locks, which the files in locks/ add themselves to before main starts. */
#include "bench.h"

#include <string.h>

static struct contender *first, **last = &first;

void add_contender(struct contender *contender) {
    *last = contender;
    last = &contender->next;
}

const struct contender *find_contender(const char *library, const char *family) {
    const struct contender *c = first;
    while (c && (strcmp(c->library, library) != 0 || strcmp(c->family, family) != 0))
        c = c->next;
    return c;
}

void print_contenders(void) {
    static const char *const kinds[] = {[EXCLUSIVE] = "Exclusive", [READ_WRITE] = "ReadWrite",
                                        [BARRIER] = "Barrier", [SHAPE] = "Shape",
                                        [STRUCTURE] = "Structure"};
    for (const struct contender *c = first; c; c = c->next)
        printf("%s\n{\"library\": \"%s\", \"family\": \"%s\", \"kind\": \"%s\", \"max_threads\": %d, "
               "\"only_spins\": %s, \"allocates\": %s, \"by_name_only\": %s, \"has_fixed_work\": %s}",
               c == first ? "" : ",", c->library, c->family, kinds[c->kind], c->max_threads,
               json_bool(c->only_spins), json_bool(c->allocates), json_bool(c->by_name_only),
               json_bool(c->measure));
}
