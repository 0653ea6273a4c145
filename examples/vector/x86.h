/* The AVX2 and AVX-512 kernels of kernels.h, which includes this file. Each is compiled for its own
 * instruction set, so the program needs no -m option and runs on any x86-64. */
#include <immintrin.h>

#define AVX2_LANES 8
#define AVX512_LANES 16

static bool has_avx2(void) { return __builtin_cpu_supports("avx2"); }

static bool has_avx512(void) { return __builtin_cpu_supports("avx512f"); }

__attribute__((target("avx2"))) static int32_t minimum_avx2(const int32_t *values, size_t count) {
    __m256i least = _mm256_set1_epi32(INT32_MAX);
    size_t i = 0;
    for (; i + AVX2_LANES <= count; i += AVX2_LANES)
        least = _mm256_min_epi32(least, _mm256_loadu_si256((const void *)(values + i)));
    int32_t lanes[AVX2_LANES];
    _mm256_storeu_si256((void *)lanes, least);
    return lesser(minimum_scalar(lanes, AVX2_LANES), minimum_scalar(values + i, count - i));
}

__attribute__((target("avx2"))) static void maximum_avx2(float *restrict out, const float *a,
                                                         const float *b, size_t count) {
    size_t i = 0;
    for (; i + AVX2_LANES <= count; i += AVX2_LANES)
        _mm256_storeu_ps(out + i, _mm256_max_ps(_mm256_loadu_ps(a + i), _mm256_loadu_ps(b + i)));
    maximum_scalar(out + i, a + i, b + i, count - i);
}

__attribute__((target("avx512f"))) static int32_t minimum_avx512(const int32_t *values,
                                                                 size_t count) {
    __m512i least = _mm512_set1_epi32(INT32_MAX);
    size_t i = 0;
    for (; i + AVX512_LANES <= count; i += AVX512_LANES)
        least = _mm512_min_epi32(least, _mm512_loadu_si512(values + i));
    return lesser(_mm512_reduce_min_epi32(least), minimum_scalar(values + i, count - i));
}

__attribute__((target("avx512f"))) static void maximum_avx512(float *restrict out, const float *a,
                                                              const float *b, size_t count) {
    size_t i = 0;
    for (; i + AVX512_LANES <= count; i += AVX512_LANES)
        _mm512_storeu_ps(out + i, _mm512_max_ps(_mm512_loadu_ps(a + i), _mm512_loadu_ps(b + i)));
    maximum_scalar(out + i, a + i, b + i, count - i);
}
