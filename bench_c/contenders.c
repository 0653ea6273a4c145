/* The list of locks, which the files in locks/ add themselves to before main starts. */
#include "bench.h"

#include <string.h>

static struct contender *first, **last = &first;

void add_contender(struct contender *contender) {
    *last = contender;
    last = &contender->next;
}

const struct contender *all_contenders(void) { return first; }

const struct contender *find_family(const char *family) {
    const struct contender *c = first;
    while (c && strcmp(c->family, family) != 0)
        c = c->next;
    return c;
}

/* `library` ends at a colon, if it has one. A null `family` matches any. */
static const struct contender *find(const char *library, const char *family) {
    size_t length = strcspn(library, ":");
    for (const struct contender *c = first; c; c = c->next)
        if (strlen(c->library) == length && strncmp(c->library, library, length) == 0 &&
            (!family || strcmp(c->family, family) == 0))
            return c;
    return NULL;
}

bool is_built_in(const char *name) {
    const char *colon = strchr(name, ':');
    return find(name, colon ? colon + 1 : NULL) != NULL;
}

const struct contender *find_contender(const char *name, const char *family) {
    static const char *const plain[] = {
        [EXCLUSIVE] = "mutex", [READ_WRITE] = "rwlock", [BARRIER] = "barrier"};
    enum kind kind = find_family(family)->kind;
    const char *colon = strchr(name, ':');
    const struct contender *found = find(name, colon ? colon + 1 : family);
    if (kind >= SHAPE)
        return found && strcmp(found->family, family) == 0 ? found : NULL;
    if (found && found->kind >= SHAPE)
        return NULL;
    if (!found && !colon)
        found = find(name, plain[kind]);
    return found && (found->kind == BARRIER) == (kind == BARRIER) ? found : NULL;
}
