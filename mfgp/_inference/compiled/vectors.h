/* Arithmetic on LANES numbers at once. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define LOCAL static TARGET
#define INLINE static inline __attribute__((always_inline)) TARGET
#define UNROLLED _Pragma("GCC unroll 16")

typedef double Vector __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef uint64_t Bits __attribute__((vector_size(8 * LANES), aligned(8)));

static const Vector ZERO = {0};

INLINE int panels_for(int64_t columns) { return (int)((columns + LANES - 1) / LANES); }

INLINE Vector *vectors(double *values) { return (Vector *)values; }

/* Find the first whole cache line of some memory, which must have room for LINE more numbers. */
#define LINE 8
INLINE double *aligned(void *memory) { return (double *)(((uintptr_t)memory + 8 * LINE - 1) & -(uintptr_t)(8 * LINE)); }

INLINE Vector choose(Bits condition, Vector yes, Vector no) {
    return (Vector)((condition & (Bits)yes) | (~condition & (Bits)no));
}

INLINE Vector at_most(Vector values, double most) { return choose((Bits)(values > most), ZERO + most, values); }

INLINE Vector magnitude(Vector values) { return (Vector)((Bits)values & INT64_MAX); }

INLINE Vector root(Vector values) {
    Vector roots;
    for (int lane = 0; lane < LANES; lane++) roots[lane] = __builtin_sqrt(values[lane]);
    return roots;
}

INLINE double total(Vector values) {
    double sums[LANES]; /* by halves, so that no addition waits for all those before it */
    memcpy(sums, &values, sizeof(sums));
    UNROLLED for (int half = LANES / 2; half; half /= 2)
        UNROLLED for (int lane = 0; lane < half; lane++) sums[lane] += sums[lane + half];
    return sums[0];
}

/* exp(-t) to rounding, for t within 700 of 0, as a power of 2 times a Taylor series within ln(2) / 2 of 0.
 * The series of several vectors are summed side by side, since each step waits for the one before. */
INLINE void decay_of(const Vector *t, Vector *out, const int count) {
    const double rounder = 0x1.8p52; /* adding it leaves the nearest whole number in the low bits */
    static const double terms[] = {1.0 / 39916800, 1.0 / 3628800, 1.0 / 362880, 1.0 / 40320, 1.0 / 5040, 1.0 / 720,
                                   1.0 / 120,      1.0 / 24,      1.0 / 6,      0.5,         1.0,        1.0};
    Vector shifted[LANES], rest[LANES], series[LANES];
    UNROLLED for (int i = 0; i < count; i++) {
        shifted[i] = rounder - t[i] * 1.4426950408889634, series[i] = ZERO + 1.0 / 479001600;
        Vector power = shifted[i] - rounder;
        rest[i] = (-t[i] - power * 6.93147180369123816490e-01) - power * 1.90821492927058770002e-10;
    }
    UNROLLED for (int term = 0; term < 12; term++)
        UNROLLED for (int i = 0; i < count; i++) series[i] = series[i] * rest[i] + terms[term];
    UNROLLED for (int i = 0; i < count; i++) out[i] = series[i] * (Vector)(((Bits)shifted[i] + 1023) << 52);
}

INLINE void decay_block(const Vector *t, Vector *out) { decay_of(t, out, LANES); }

INLINE Vector decay(Vector t) { return decay_of(&t, &t, 1), t; }

/* Compute the dot product of two arrays of `count` vectors. */
INLINE double dot(const Vector *left, const Vector *right, int count) {
    Vector sum = ZERO;
    for (int i = 0; i < count; i++) sum += left[i] * right[i];
    return total(sum);
}
