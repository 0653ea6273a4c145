/* All of prim but the algorithm: its command line, its input, and its checked report. */
#ifndef EXAMPLES_PRIM_JOB_H
#define EXAMPLES_PRIM_JOB_H

#include "../common/barrier.h"
#include "../common/options.h"
#include "kruskal.h"

struct job {
    struct graph graph;
    int threads, barrier_kind;
    bool show_edges;
};

/* Reads the command line and the graph, or ends the program with the cause. */
static inline struct job job_open(int argc, char **argv) {
    enum { DEFAULT_VERTICES = 4000 };
    static const char *const kinds[] = {"linear", "log", NULL};
    uint64_t generated = 0, seed = 1;
    int kind = BARRIER_LINEAR;
    bool show_edges = false;
    const struct command command = {
        .operands = "[FILE]",
        .most_operands = 1,
        .about = "Finds a minimum spanning forest, checks it with Kruskal's algorithm, and "
                 "prints its weight.\n"
                 "FILE (- for standard input) has a line 'u v w' for each edge: two vertices "
                 "from 0 to 99999,\n"
                 "and an integer weight of magnitude below 2^63 - 1. Without FILE the graph is "
                 "generated.",
        .settings = {{"barrier", "which barrier (default: linear)", .choice = &kind,
                      .choices = kinds},
                     {"edges", "also print the forest, as lines 'edge u v w'", .flag = &show_edges},
                     {"vertices", "size of the generated complete graph (default: 4000)",
                      .number = &generated, .least = 1, .most = MOST_GENERATED_VERTICES},
                     SEED_SETTING(&seed)},
    };
    struct arguments arguments = parse_arguments(argc, argv, &command);
    if (arguments.count && generated)
        usage_error("give either FILE or --vertices, not both");

    struct graph graph = arguments.count ? graph_read(arguments.operands[0])
                                         : graph_generate(generated ? generated : DEFAULT_VERTICES,
                                                          seed, arguments.threads);
    return (struct job){graph, arguments.threads, kind, show_edges};
}

static inline struct forest_size checked_size(const struct graph *graph, const struct edge *link) {
    struct forest_size size = {0};
    int64_t heaviest = -MOST_WEIGHT;
    for (size_t v = 0; v < graph->vertices; v++) {
        int64_t weight = link[v].weight;
        if (weight != NO_EDGE) {
            size.edges++;
            size.weight += weight;
            heaviest = weight > heaviest ? weight : heaviest;
        }
    }
    struct forest_size expected = kruskal(graph, heaviest);
    if (size.edges != expected.edges || size.weight != expected.weight)
        fail("wrong answer: Kruskal's algorithm finds a forest of another size or weight");
    return size;
}

static inline void print_total(total_t total) {
    const int64_t split = 1000000000000000000; /* printf stops at 64 bits. */
    int64_t high = (int64_t)(total / split), low = (int64_t)(total % split);
    if (high)
        printf("weight %" PRId64 "%018" PRId64 "\n", high, low < 0 ? -low : low);
    else
        printf("weight %" PRId64 "\n", low);
}

static inline void print_edges(const struct graph *graph, const struct edge *link) {
    for (const struct edge *edge = link; edge < link + graph->vertices; edge++)
        if (edge->weight != NO_EDGE)
            printf("edge %" PRIu32 " %" PRIu32 " %" PRId64 "\n", edge->from, edge->to,
                   edge->weight);
}

/* Checks and prints the forest, in which link[v] is the edge by which v joined, or has the weight
 * NO_EDGE at a root. Frees the graph, and returns the program's exit status. */
static inline int job_finish(struct job *job, const struct edge *link, double seconds) {
    size_t vertices = job->graph.vertices;
    struct forest_size size = checked_size(&job->graph, link);
    if (job->show_edges)
        print_edges(&job->graph, link);
    printf("seconds %.6f\nvertices %zu\ntrees %zu\n", seconds, vertices, vertices - size.edges);
    print_total(size.weight);
    puts("check ok");
    graph_free(&job->graph);
    return finish();
}

#endif
