/* Every kernel that this CPU has, at every length from 0 to past four of the widest vectors. */
#include <math.h>
#include <sys/mman.h>

#include "../vector/kernels.h"
#include "harness.h"

enum { LONGEST = 4 * 16 + 3 };

/* Memory that ends at a forbidden page. An array placed against it cannot be overrun unnoticed,
 * and starts at every alignment as its length varies. */
static void *guarded_end(void) {
    size_t page = (size_t)sysconf(_SC_PAGESIZE);
    char *memory = mmap(NULL, 2 * page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(memory != MAP_FAILED && mprotect(memory + page, page, PROT_NONE) == 0);
    return memory + page;
}

static const struct kernels *kernels_or_skip(int index) {
    if (!all_kernels[index].supported())
        skip("this CPU lacks the instructions");
    return &all_kernels[index];
}

static void minimum_is_found_at_every_place(int index) {
    const struct kernels *kernels = kernels_or_skip(index);
    const int32_t leasts[] = {INT32_MIN, -7, 5, INT32_MAX - 1};
    int32_t *end = guarded_end();
    CHECK_EQ(kernels->minimum(end, 0), INT32_MAX);
    for (size_t count = 1; count <= LONGEST; count++) {
        int32_t *values = end - count;
        values[-1] = INT32_MIN;
        for (size_t place = 0; place < count; place++) {
            for (int which = 0; which < COUNT_OF(leasts); which++) {
                for (size_t i = 0; i < count; i++)
                    values[i] = i % 2 ? INT32_MAX : leasts[which] + 1;
                values[place] = leasts[which];
                CHECK_EQ(kernels->minimum(values, count), leasts[which]);
            }
        }
    }
}

static void maximum_is_exact_to_the_bit(int index) {
    const struct kernels *kernels = kernels_or_skip(index);
    const float samples[] = {-INFINITY, -2.5f, -0.0f, 0.0f, 1e-45f, 1, 3e38f, INFINITY, NAN};
    const float untouched = 42;
    float *a_end = guarded_end(), *b_end = guarded_end(), *out_end = guarded_end();
    uint64_t random = 1;
    for (size_t trial = 0; trial < 50 * (LONGEST + 1); trial++) {
        size_t count = trial % (LONGEST + 1);
        float *a = a_end - count, *b = b_end - count, *out = out_end - count;
        out[-1] = untouched;
        for (size_t i = 0; i < count; i++) {
            a[i] = samples[random_below(&random, COUNT_OF(samples))];
            b[i] = samples[random_below(&random, COUNT_OF(samples))];
            out[i] = untouched;
        }
        kernels->maximum(out, a, b, count);
        for (size_t i = 0; i < count; i++)
            CHECK(memcmp(&out[i], a[i] > b[i] ? &a[i] : &b[i], sizeof *out) == 0);
        CHECK(out[-1] == untouched);
    }
}

__attribute__((constructor)) static void add_a_test_for_each_kernel(void) {
    for (int i = 0; i < COUNT_OF(all_kernels); i++) {
        add_test(minimum_is_found_at_every_place, i, "minimum/%s", all_kernels[i].name);
        add_test(maximum_is_exact_to_the_bit, i, "maximum/%s", all_kernels[i].name);
    }
}

TEST(the_default_is_the_widest_that_the_cpu_has) {
    const struct kernels *chosen = choose_kernels(0);
    CHECK(chosen->supported() && chosen != scalar_kernels);
    while (++chosen < all_kernels + COUNT_OF(all_kernels))
        CHECK(!chosen->supported());
}
