/* The element-wise maximum of two arrays of floats, with a scalar loop and with vectors.
 *
 * Each thread computes one part of the result. A barrier ends every pass, as it would in a program
 * whose next step reads the whole array. */
#define _GNU_SOURCE
#include <math.h>
#include <mylib.h>

#include "common/team.h"
#include "vector/kernels.h"

struct arrays {
    int threads;
    uint64_t count, repeats;
    float *a, *b, *out;
    const struct kernels *kernels;
    _Alignas(CACHE_LINE) mylib_barrier_t barrier;
};

static void compute_part(void *shared, int thread_id) {
    struct arrays *arrays = shared;
    struct range part = team_share(arrays->count, arrays->threads, thread_id);
    for (uint64_t repeat = 0; repeat < arrays->repeats; repeat++) {
        arrays->kernels->maximum(arrays->out + part.begin, arrays->a + part.begin,
                                 arrays->b + part.begin, part.end - part.begin);
        mylib_barrier(&arrays->barrier, arrays->threads);
    }
}

static double run(struct arrays *arrays, const struct kernels *kernels) {
    arrays->kernels = kernels;
    for (size_t i = 0; i < arrays->count; i++)
        arrays->out[i] = NAN;
    mylib_init_barrier(&arrays->barrier);
    double seconds = team_run(arrays->threads, compute_part, arrays);
    for (size_t i = 0; i < arrays->count; i++) {
        float a = arrays->a[i], b = arrays->b[i], out = arrays->out[i];
        if (!(out >= a && out >= b && (out == a || out == b)))
            fail("wrong answer: the %s loop gave %g for %g and %g, at index %zu", kernels->name,
                 out, a, b, i);
    }
    return seconds;
}

static float *random_floats(size_t count, uint64_t seed) {
    float *values = allocate(count, sizeof *values);
    for (size_t i = 0; i < count; i++)
        values[i] = (float)(int32_t)random_at(seed, i) / (float)INT32_MAX;
    return values;
}

int main(int argc, char **argv) {
    struct arrays arrays = {.count = 65536, .repeats = 500};
    uint64_t seed = 1;
    int vector = 0;
    const struct command command = {
        .about = "Takes the element-wise maximum of two random float arrays with a scalar "
                 "and a vector\n"
                 "loop, and checks both.",
        .settings = {{"count", "floats in each array (default: 65536)", .number = &arrays.count,
                      .most = UINT32_MAX},
                     {"repeat", "passes over the arrays, for steadier times (default: 500)",
                      .number = &arrays.repeats, .least = 1, .most = UINT32_MAX},
                     vector_setting(&vector),
                     SEED_SETTING(&seed)},
    };
    arrays.threads = parse_arguments(argc, argv, &command).threads;
    const struct kernels *kernels = choose_kernels(vector);

    arrays.a = random_floats(arrays.count, seed);
    arrays.b = random_floats(arrays.count, ~seed);
    arrays.out = allocate(arrays.count, sizeof(float));

    printf("scalar_seconds %.6f\n", run(&arrays, scalar_kernels));
    printf("vector_seconds %.6f\n", run(&arrays, kernels));
    printf("vector %s\nelements %" PRIu64 "\ncheck ok\n", kernels->name, arrays.count);
    free(arrays.a);
    free(arrays.b);
    free(arrays.out);
    return finish();
}
