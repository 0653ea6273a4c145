/* A minimum spanning forest by Prim's algorithm, with the vertices divided among threads.
 *
 * In each round every thread proposes its vertex nearest to the forest. After a barrier each reads
 * all the proposals, so all pick the same winner, and updates its own distances from the winner's
 * edges. A round takes a few microseconds, so the barrier decides whether threads help at all. */
#define _GNU_SOURCE
#include "common/barrier.h"
#include "common/team.h"
#include "prim/job.h"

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

int main(int argc, char **argv) {
    struct job job = job_open(argc, argv);
    static struct prim prim;
    prim.graph = job.graph;
    prim.threads = job.threads;
    prim.distance = allocate(prim.graph.vertices, sizeof *prim.distance);
    prim.link = allocate(prim.graph.vertices, sizeof *prim.link);
    prim.proposals = allocate((size_t)prim.threads, sizeof *prim.proposals);
    barrier_init(&prim.barrier, job.barrier_kind, prim.threads);

    double seconds = team_run(prim.threads, grow_forest, &prim);

    int status = job_finish(&job, prim.link, seconds);
    free(prim.proposals);
    free(prim.link);
    free(prim.distance);
    return status;
}
