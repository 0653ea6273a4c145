/* Sorts 64-bit integers in place, by their leading bits first (American flag sort). Needing no
 * second array doubles the length of a run; qsort would allocate one. */
#ifndef EXAMPLES_RADIX_H
#define EXAMPLES_RADIX_H

#include "../common/base.h"

#define MOST_DIGIT_BITS 8
/* Below this many keys, counting digits costs more than insertion does. */
#define INSERTION_LIMIT 32

static inline void insertion_sort(int64_t *keys, size_t count) {
    for (size_t i = 1; i < count; i++) {
        int64_t key = keys[i];
        size_t place = i;
        for (; place > 0 && keys[place - 1] > key; place--)
            keys[place] = keys[place - 1];
        keys[place] = key;
    }
}

static inline int bit_length(uint64_t value) { return value ? 64 - __builtin_clzll(value) : 0; }

static inline size_t digit_of(int64_t key, int64_t least, int shift) {
    return (size_t)(((uint64_t)key - (uint64_t)least) >> shift);
}

static inline void radix_sort(int64_t *keys, size_t count) {
    if (count <= INSERTION_LIMIT) {
        insertion_sort(keys, count);
        return;
    }

    /* Digits come from the distance to the least key, which deals with signs and common prefixes.
     */
    int64_t least = keys[0], most = keys[0];
    for (size_t i = 1; i < count; i++) {
        least = keys[i] < least ? keys[i] : least;
        most = keys[i] > most ? keys[i] : most;
    }
    int span_bits = bit_length((uint64_t)most - (uint64_t)least);
    int digit_bits = (int)smaller(MOST_DIGIT_BITS, (size_t)bit_length(count) - 1);
    int shift = span_bits > digit_bits ? span_bits - digit_bits : 0;
    size_t digits = digit_of(most, least, shift) + 1;

    size_t next[1 << MOST_DIGIT_BITS], end[1 << MOST_DIGIT_BITS] = {0};
    for (size_t i = 0; i < count; i++)
        end[digit_of(keys[i], least, shift)]++;
    for (size_t digit = 0, total = 0; digit < digits; digit++) {
        next[digit] = total;
        end[digit] = total += end[digit];
    }

    /* Every swap puts one key in its bucket. The key that comes back waits for the next sweep, so
     * the swaps do not depend on each other and their cache misses overlap. */
    for (size_t placed = 0; placed < count;) {
        for (size_t digit = 0; digit < digits; digit++) {
            for (size_t i = next[digit]; i < end[digit]; i++, placed++) {
                int64_t key = keys[i];
                size_t place = next[digit_of(key, least, shift)]++;
                keys[i] = keys[place];
                keys[place] = key;
            }
        }
    }

    for (size_t digit = 0, begin = 0; shift > 0 && digit < digits; begin = end[digit++])
        radix_sort(keys + begin, end[digit] - begin);
}

#endif
