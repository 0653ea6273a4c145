/* What a user must know of each shape. The code is in workloads.h. */
#include "../bench.h"

#include <string.h>

static const struct shape shapes[] = {
    {"queue", "a bounded queue; A steps an item on each side", .least_threads = 2, .a = 100},
    {"pool", "an idle pool; a request every A us, of B steps", .least_threads = 2, .a = 50,
     .b = 1000, .has_latency = true},
    {"broadcast", "phases of A steps, each ended by a broadcast", .a = 200},
    {"phases", "phases of A steps at a barrier; one thread waits B us for input", .a = 1000,
     .b = 30},
    {"blocking", "a mutex's owner sleeps A us inside and B us outside", .a = 50, .b = 50,
     .has_latency = true},
    {"visitor", "a rare caller at a hot mutex; A steps inside, B between", .least_threads = 2,
     .a = 50, .b = 20, .has_latency = true},
    {"config", "readers of A steps, and a writer every B us", .least_threads = 2, .a = 20, .b = 200,
     .has_latency = true},
    {"buckets", "a table of A rwlocks, with B writes in 1000", .a = 64, .b = 100, .least_a = 1,
     .most_b = 1000},
    {"churn", "a new thread for each request, which reads A times", .a = 1},
    {"objects", "a mutex and a condition are made, used and destroyed", .a = 0},
};

const struct shape *find_shape(const char *name) {
    for (size_t i = 0; i < COUNT_OF(shapes); i++)
        if (strcmp(shapes[i].name, name) == 0)
            return &shapes[i];
    return NULL;
}

void print_shapes(void) {
    for (const struct shape *s = shapes; s < shapes + COUNT_OF(shapes); s++)
        printf("%s\n{\"name\": \"%s\", \"summary\": \"%s\", \"a\": %d, \"b\": %d, "
               "\"least_threads\": %d, \"least_a\": %d, \"most_b\": %d, \"has_latency\": %s}",
               s == shapes ? "" : ",", s->name, s->summary, s->a, s->b, s->least_threads,
               s->least_a, s->most_b, json_bool(s->has_latency));
}
