/* A minimum spanning forest by Prim's algorithm, with the vertices divided among threads.
 *
 * In each round every thread proposes its vertex nearest to the forest. After a barrier each reads
 * all the proposals, so all pick the same winner, and updates its own distances from the winner's
 * edges. A round takes a few microseconds, so the barrier decides whether threads help at all. */
#define _GNU_SOURCE
#include "common/barrier.h"
#include "common/options.h"
#include "prim/kruskal.h"

/* The distance of a vertex in the forest. It is below every weight, so no edge replaces it. */
#define JOINED INT64_MIN
#define NO_VERTEX UINT32_MAX

struct candidate {
    int64_t distance;
    uint32_t vertex;
};

/* Rounds use the two places in turn. A thread that is a round ahead so never overwrites what a
 * slower one is reading, and one barrier a round is enough. */
struct proposal {
    _Alignas(CACHE_LINE) struct candidate in_round[2];
};

struct prim {
    struct graph graph;
    int threads;
    int64_t *distance; /* The lightest edge from each vertex to the forest, NO_EDGE or JOINED. */
    struct edge *link; /* That edge. Its weight stays NO_EDGE at the root of a tree. */
    struct proposal *proposals;
    struct barrier barrier;
};

/* Ties go to the lower vertex, so the forest does not depend on the number of threads. */
static bool is_nearer(struct candidate a, struct candidate b) {
    return a.distance < b.distance || (a.distance == b.distance && a.vertex < b.vertex);
}

/* An unreachable vertex is a candidate too: it wins when a tree is complete, and starts the next.
 */
static struct candidate nearest_in(const int64_t *distance, struct range part) {
    /* Ranks order as distances do, except that JOINED wraps round to come last. */
    uint64_t best_rank = UINT64_MAX;
    struct candidate best = {NO_EDGE, NO_VERTEX};
#pragma GCC unroll 8
    for (size_t v = part.begin; v < part.end; v++) {
        uint64_t rank = (uint64_t)distance[v] - (uint64_t)JOINED - 1;
        if (__builtin_expect_with_probability(rank < best_rank, 0, 0.999)) {
            best_rank = rank;
            best = (struct candidate){distance[v], (uint32_t)v};
        }
    }
    return best;
}

static void relax(struct prim *prim, struct edge edge) {
    prim->distance[edge.to] = edge.weight;
    prim->link[edge.to] = edge;
}

static void update_distances(struct prim *prim, uint32_t joined, struct range part) {
    const struct graph *graph = &prim->graph;
    const int64_t *distance = prim->distance;
    if (graph->matrix) {
        const cell_t *row = graph->matrix + joined * graph->vertices;
#pragma GCC unroll 8
        for (size_t v = part.begin; v < part.end; v++)
            if (__builtin_expect(row[v] < distance[v], 0) && row[v] != EMPTY_CELL)
                relax(prim, (struct edge){joined, (uint32_t)v, row[v]});
    } else {
        for (size_t i = graph->first[joined]; i < graph->first[joined + 1]; i++) {
            struct edge edge = graph->edges[i];
            if (edge.to >= part.begin && edge.to < part.end && edge.weight < distance[edge.to])
                relax(prim, edge);
        }
    }
}

static void grow_forest(void *shared, int thread_id) {
    struct prim *prim = shared;
    struct range part = team_share(prim->graph.vertices, prim->threads, thread_id);
    for (size_t v = part.begin; v < part.end; v++)
        prim->distance[v] = prim->link[v].weight = NO_EDGE;

    for (size_t round = 0; round < prim->graph.vertices; round++) {
        struct candidate winner = nearest_in(prim->distance, part);
        prim->proposals[thread_id].in_round[round % 2] = winner;
        barrier_wait(&prim->barrier, thread_id);
        for (int other = 0; other < prim->threads; other++)
            if (is_nearer(prim->proposals[other].in_round[round % 2], winner))
                winner = prim->proposals[other].in_round[round % 2];

        if (winner.vertex >= part.begin && winner.vertex < part.end)
            prim->distance[winner.vertex] = JOINED;
        update_distances(prim, winner.vertex, part);
    }
}

static struct forest_size checked_size(const struct prim *prim) {
    struct forest_size size = {0};
    int64_t heaviest = -MOST_WEIGHT;
    for (size_t v = 0; v < prim->graph.vertices; v++) {
        int64_t weight = prim->link[v].weight;
        if (weight != NO_EDGE) {
            size.edges++;
            size.weight += weight;
            heaviest = weight > heaviest ? weight : heaviest;
        }
    }
    struct forest_size expected = kruskal(&prim->graph, heaviest);
    if (size.edges != expected.edges || size.weight != expected.weight)
        fail("wrong answer: Kruskal's algorithm finds a forest of another size or weight");
    return size;
}

static void print_total(total_t total) {
    const int64_t split = 1000000000000000000; /* printf stops at 64 bits. */
    int64_t high = (int64_t)(total / split), low = (int64_t)(total % split);
    if (high)
        printf("weight %" PRId64 "%018" PRId64 "\n", high, low < 0 ? -low : low);
    else
        printf("weight %" PRId64 "\n", low);
}

static void print_edges(const struct prim *prim) {
    for (const struct edge *edge = prim->link; edge < prim->link + prim->graph.vertices; edge++)
        if (edge->weight != NO_EDGE)
            printf("edge %" PRIu32 " %" PRIu32 " %" PRId64 "\n", edge->from, edge->to,
                   edge->weight);
}

int main(int argc, char **argv) {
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

    static struct prim prim;
    prim.threads = arguments.threads;
    prim.graph = arguments.count
                     ? graph_read(arguments.operands[0])
                     : graph_generate(generated ? generated : DEFAULT_VERTICES, seed, prim.threads);
    size_t vertices = prim.graph.vertices;
    prim.distance = allocate(vertices, sizeof *prim.distance);
    prim.link = allocate(vertices, sizeof *prim.link);
    prim.proposals = allocate((size_t)prim.threads, sizeof *prim.proposals);
    barrier_init(&prim.barrier, kind, prim.threads);

    double seconds = team_run(prim.threads, grow_forest, &prim);

    struct forest_size size = checked_size(&prim);
    if (show_edges)
        print_edges(&prim);
    printf("seconds %.6f\nvertices %zu\ntrees %zu\n", seconds, vertices, vertices - size.edges);
    print_total(size.weight);
    puts("check ok");

    free(prim.proposals);
    free(prim.link);
    free(prim.distance);
    graph_free(&prim.graph);
    return finish();
}
