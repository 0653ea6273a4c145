/* An undirected weighted graph, read from a file or generated. */
#ifndef EXAMPLES_GRAPH_H
#define EXAMPLES_GRAPH_H

#include <sys/mman.h>

#include "../common/reader.h"
#include "../common/team.h"

/* Every round of Prim's algorithm looks at every vertex: this many take some seconds. */
#define MOST_VERTICES 100000
/* A complete graph of this many vertices takes 1 GiB. */
#define MOST_GENERATED_VERTICES 16384
/* The three 64-bit integers beyond this magnitude are left for use as markers. */
#define MOST_WEIGHT (INT64_MAX - 1)
#define NO_EDGE INT64_MAX

/* A matrix has narrow cells, since filling and reading it is most of the work. */
typedef int32_t cell_t;
#define EMPTY_CELL INT32_MAX

struct edge {
    uint32_t from, to;
    int64_t weight;
};

struct edge_list {
    struct edge *items;
    size_t count, capacity;
};

/* A dense graph whose weights fit in cells has `matrix`; any other has `edges` and `first`. Neither
 * keeps loops. */
struct graph {
    size_t vertices;
    cell_t *matrix;     /* The lightest edge between u and v is at [u * vertices + v]. */
    struct edge *edges; /* Each edge in both directions, ordered by `from`. */
    size_t *first;      /* The edges from u are first[u] up to first[u + 1]. */
};

static inline void edge_list_add(struct edge_list *list, struct edge edge) {
    if (list->count == list->capacity) {
        list->capacity = larger(2 * list->capacity, 1024);
        list->items = reallocarray(list->items, list->capacity, sizeof edge);
        if (!list->items)
            fail("out of memory after %zu edges", list->count);
    }
    list->items[list->count++] = edge;
}

static inline cell_t *matrix_allocate(size_t vertices) {
    size_t bytes = vertices * vertices * sizeof(cell_t);
    void *matrix = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (matrix == MAP_FAILED)
        fail("out of memory for a dense graph of %zu vertices", vertices);
    madvise(matrix, bytes, MADV_HUGEPAGE); /* Only a hint: it saves page faults and TLB misses. */
    return matrix;
}

static inline struct graph graph_as_matrix(size_t vertices, const struct edge_list *list) {
    cell_t *matrix = matrix_allocate(vertices);
    for (size_t i = 0; i < vertices * vertices; i++)
        matrix[i] = EMPTY_CELL;
    for (size_t i = 0; i < list->count; i++) {
        struct edge edge = list->items[i];
        if (edge.weight < matrix[edge.from * vertices + edge.to])
            matrix[edge.from * vertices + edge.to] = matrix[edge.to * vertices + edge.from] =
                (cell_t)edge.weight;
    }
    return (struct graph){vertices, .matrix = matrix};
}

static inline struct graph graph_as_lists(size_t vertices, const struct edge_list *list) {
    struct edge *edges = allocate(2 * list->count, sizeof *edges);
    size_t *first = allocate_zeroed(vertices + 1, sizeof *first);
    for (size_t i = 0; i < list->count; i++) {
        first[list->items[i].from]++;
        first[list->items[i].to]++;
    }
    /* Each first[u] starts at the end of its list, and moves back as the list fills. */
    for (size_t u = 1; u <= vertices; u++)
        first[u] += first[u - 1];
    for (size_t i = 0; i < list->count; i++) {
        struct edge edge = list->items[i];
        edges[--first[edge.from]] = edge;
        edges[--first[edge.to]] = (struct edge){edge.to, edge.from, edge.weight};
    }
    return (struct graph){vertices, .edges = edges, .first = first};
}

static inline uint32_t checked_vertex(const struct reader *reader, int64_t vertex) {
    if (vertex < 0)
        reader_fail(reader, "vertex %" PRId64 " is negative; vertices start at 0", vertex);
    if (vertex >= MOST_VERTICES)
        reader_fail(reader, "vertex %" PRId64 " is too large; the limit is %d vertices, from 0",
                    vertex, MOST_VERTICES);
    return (uint32_t)vertex;
}

static inline struct graph graph_read(const char *path) {
    static const struct columns columns = {
        3,
        "three integers, 'u v w'",
        {"u from source src start origin node1 vertex1",
         "v to target dst dest destination end node2 vertex2", "w weight cost length distance"},
    };
    struct reader reader = reader_open(path, 1 << 16, &columns);
    struct edge_list list = {0};
    size_t vertices = 0;
    bool fits_cells = true;
    for (int64_t field[3]; reader_row(&reader, field);) {
        uint32_t u = checked_vertex(&reader, field[0]), v = checked_vertex(&reader, field[1]);
        if (field[2] < -MOST_WEIGHT || field[2] > MOST_WEIGHT)
            reader_fail(&reader,
                        "weight %" PRId64 " is out of range; the limit is %" PRId64
                        " either side of 0",
                        field[2], MOST_WEIGHT);
        vertices = larger(vertices, larger(u, v) + 1);
        fits_cells &= field[2] >= -EMPTY_CELL && field[2] < EMPTY_CELL;
        if (u != v)
            edge_list_add(&list, (struct edge){u, v, field[2]});
    }
    reader_close(&reader);

    bool matrix_is_smaller =
        vertices * vertices * sizeof(cell_t) < 2 * list.count * sizeof(struct edge);
    struct graph graph = fits_cells && matrix_is_smaller ? graph_as_matrix(vertices, &list)
                                                         : graph_as_lists(vertices, &list);
    free(list.items);
    return graph;
}

struct generator {
    struct graph graph;
    uint64_t seed;
    int threads;
};

static inline void generate_rows(void *shared, int thread_id) {
    enum { WEIGHT_BITS = 24 };
    const struct generator *generator = shared;
    size_t vertices = generator->graph.vertices;
    uint64_t seed = generator->seed;
    struct range rows = team_share(vertices, generator->threads, thread_id);
    for (size_t u = rows.begin; u < rows.end; u++) {
        cell_t *row = generator->graph.matrix + u * vertices;
        for (size_t v = 0; v < u; v++)
            row[v] = (cell_t)(random_at(seed, v * vertices + u) >> (64 - WEIGHT_BITS));
        row[u] = EMPTY_CELL;
        for (size_t v = u + 1; v < vertices; v++)
            row[v] = (cell_t)(random_at(seed, u * vertices + v) >> (64 - WEIGHT_BITS));
    }
}

/* A complete graph with random weights, on at least one vertex. */
static inline struct graph graph_generate(size_t vertices, uint64_t seed, int threads) {
    struct generator generator = {{vertices, .matrix = matrix_allocate(vertices)}, seed, threads};
    team_run(threads, generate_rows, &generator);
    return generator.graph;
}

static inline void graph_free(struct graph *graph) {
    if (graph->matrix)
        munmap(graph->matrix, graph->vertices * graph->vertices * sizeof(cell_t));
    free(graph->edges);
    free(graph->first);
}

#endif
