/* Kruskal's algorithm on one thread: the second opinion that prim checks its answer against. */
#ifndef EXAMPLES_KRUSKAL_H
#define EXAMPLES_KRUSKAL_H

#include "graph.h"

/* A sum of 64-bit weights needs more than 64 bits. */
__extension__ typedef __int128 total_t;

struct forest_size {
    size_t edges;
    total_t weight;
};

struct kruskal {
    uint32_t *leader; /* A union-find forest over the vertices. */
    struct forest_size size;
};

static inline uint32_t component_of(uint32_t *leader, uint32_t vertex) {
    while (leader[vertex] != vertex)
        vertex = leader[vertex] = leader[leader[vertex]];
    return vertex;
}

static inline int by_weight(const void *left, const void *right) {
    const struct edge *a = left, *b = right;
    return (a->weight > b->weight) - (a->weight < b->weight);
}

/* The edges no heavier than `limit` that join two components. */
static inline struct edge_list joining_edges(const struct graph *graph, uint32_t *leader,
                                             int64_t limit) {
    struct edge_list list = {0};
    size_t vertices = graph->vertices;
    for (uint32_t u = 0; u < vertices; u++) {
        uint32_t home = component_of(leader, u);
        if (graph->matrix) {
            const cell_t *row = graph->matrix + u * vertices;
            for (uint32_t v = u + 1; v < vertices; v++)
                if (__builtin_expect(row[v] <= limit, 0) && row[v] != EMPTY_CELL &&
                    component_of(leader, v) != home)
                    edge_list_add(&list, (struct edge){u, v, row[v]});
        } else {
            for (size_t i = graph->first[u]; i < graph->first[u + 1]; i++) {
                struct edge edge = graph->edges[i];
                if (edge.to > u && edge.weight <= limit && component_of(leader, edge.to) != home)
                    edge_list_add(&list, edge);
            }
        }
    }
    return list;
}

static inline void kruskal_up_to(struct kruskal *state, const struct graph *graph, int64_t limit) {
    struct edge_list list = joining_edges(graph, state->leader, limit);
    if (list.count > 0)
        qsort(list.items, list.count, sizeof *list.items, by_weight);
    for (size_t i = 0; i < list.count; i++) {
        uint32_t a = component_of(state->leader, list.items[i].from);
        uint32_t b = component_of(state->leader, list.items[i].to);
        if (a != b) {
            state->leader[a] = b;
            state->size.edges++;
            state->size.weight += list.items[i].weight;
        }
    }
    free(list.items);
}

/* Takes the edges up to weight `guess` first, and the rest only if they are needed. Any guess gives
 * the same answer; a good one saves sorting most of a dense graph. */
static inline struct forest_size kruskal(const struct graph *graph, int64_t guess) {
    struct kruskal state = {.leader = allocate(graph->vertices, sizeof(uint32_t))};
    for (uint32_t v = 0; v < graph->vertices; v++)
        state.leader[v] = v;
    kruskal_up_to(&state, graph, guess);
    if (state.size.edges + 1 < graph->vertices)
        kruskal_up_to(&state, graph, MOST_WEIGHT);
    free(state.leader);
    return state.size;
}

#endif
