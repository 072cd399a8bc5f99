/* The arithmetic that every part of the runtime shares.
 *
 * Values are scaled, (value - reference) / scale, unless a name says `user`. Every test of a limit
 * is written so that NaN fails it.
 */

#include <float.h>
#include <math.h>
#include <stdint.h>

#include "base/lanes.h"

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "The guard relies on IEEE arithmetic: build without -ffast-math and -ffinite-math-only."
#endif
#if !ZT_SINGLE && DBL_MANT_DIG < 53
#error "This compiler's double is too narrow: generate the controller in single precision."
#endif

#define ZT_REAL(value) ((zt_real)(value))
#define ZT_HUGE ZT_REAL(1e30)
#if ZT_SINGLE
#define ZT_EPSILON FLT_EPSILON
#define zt_abs fabsf
#define zt_sqrt sqrtf
#else
#define ZT_EPSILON DBL_EPSILON
#define zt_abs fabs
#define zt_sqrt sqrt
#endif

#ifdef __GNUC__
#define ZT_MAYBE_UNUSED __attribute__((unused))
#ifdef __AVR__ /* flash is scarcer there than time */
#define ZT_INLINE static inline __attribute__((unused))
#else
#define ZT_INLINE static inline __attribute__((always_inline, unused))
#endif
#define ZT_OUT_OF_LINE static __attribute__((noinline, unused))
#else
#define ZT_MAYBE_UNUSED
#define ZT_INLINE static inline
#define ZT_OUT_OF_LINE static
#endif
/* A table that a design has no use for is one zero, which only a constant condition guards. */
#define ZT_TABLE static const ZT_FLASH ZT_MAYBE_UNUSED

/* Before a short inner loop. On a microcontroller, its counting costs as much as its arithmetic. */
#if defined(__GNUC__) && __GNUC__ >= 8 && defined(__OPTIMIZE__) && !defined(__OPTIMIZE_SIZE__)
#define ZT_UNROLL _Pragma("GCC unroll 8")
#define ZT_UNROLL_FULLY _Pragma("GCC unroll 16")
#else
#define ZT_UNROLL
#define ZT_UNROLL_FULLY
#endif

/* The rows lower <= normal . x <= upper, for an x of `width` entries. `normals` has a padded
 * column for each entry, and the bounds are padded too. */
typedef struct {
    const ZT_FLASH zt_real *normals, *lower, *upper;
    int count, width;
} zt_slabs;

/* A polytope whose points x also have Theta^k x free at levels[k], for k < depth. With
 * `widens_settled`, it has the normals of zt_settled, and bounds that are no tighter. */
typedef struct {
    zt_slabs polytope;
    const ZT_FLASH uint8_t *levels;
    int depth, widens_settled;
} zt_layer;

/* NaN and infinity are told by their bits, because some compiler flags turn isfinite into a
 * constant. These are a real's leading 32 less its sign, and `with_last` a 1 if any other is set. */
#define ZT_INFINITE_BITS (ZT_SINGLE ? 0xFF000000u : 0xFFE00000u)

ZT_INLINE uint32_t zt_size_bits(const zt_real *value, int with_last)
{
#if ZT_SINGLE
    uint32_t bits;
#else
    uint64_t bits;
#endif
    memcpy(&bits, value, sizeof bits);
    uint32_t leading = (uint32_t)(bits >> (ZT_SINGLE ? 0 : 32));
#ifdef __GNUC__
    __asm__("" : "+r"(leading)); /* so that the compiler cannot see a real in them */
#endif
    return leading << 1 | (uint32_t)(!ZT_SINGLE && with_last && (uint32_t)bits);
}

ZT_INLINE int zt_is_finite(const zt_real *value)
{
    return zt_size_bits(value, 0) < ZT_INFINITE_BITS;
}

ZT_INLINE int zt_is_nan(const zt_real *value)
{
    return zt_size_bits(value, 1) > ZT_INFINITE_BITS;
}

/* Returns 0 if the values are missing, or one is not finite. */
ZT_INLINE int zt_are_finite(const zt_real *values, int count)
{
    if (!values) {
        return 0;
    }
    for (int i = 0; i < count; i++) {
        if (!zt_is_finite(values + i)) {
            return 0;
        }
    }
    return 1;
}

ZT_INLINE zt_real zt_clamp(zt_real value, zt_real lower, zt_real upper)
{
    value = value > lower ? value : lower;
    return value < upper ? value : upper;
}

ZT_INLINE void zt_copy(zt_real *to, zt_view from, int count)
{
    for (int i = 0; i < count; i++) {
        to[i] = from[i];
    }
}

ZT_INLINE zt_real zt_dot(zt_view a, zt_view b, int count)
{
    zt_real sum = a[0] * b[0];
    for (int i = 1; i < count; i++) {
        sum += a[i] * b[i];
    }
    return sum;
}

ZT_INLINE int zt_in_box(const zt_real *x, zt_view lower, zt_view upper, int count)
{
    for (int i = 0; i < count; i++) {
        if (!(x[i] >= lower[i] && x[i] <= upper[i])) {
            return 0;
        }
    }
    return 1;
}

ZT_INLINE zt_view zt_column(zt_slabs slabs, int column)
{
    return slabs.normals + column * ZT_PADDED(slabs.count);
}

/* normal . x for the lanes of rows that start at `row`. */
ZT_INLINE zt_lanes zt_row_values(zt_slabs slabs, int row, const zt_real *x)
{
    zt_lanes values = zt_load(slabs.normals + row) * x[0];
    ZT_UNROLL_FULLY
    for (int i = 1; i < slabs.width; i++) {
        values += zt_load(zt_column(slabs, i) + row) * x[i];
    }
    return values;
}

ZT_INLINE int zt_in_lanes(zt_lanes values, zt_view lower, zt_view upper)
{
#if ZT_LANES == 1
    return values >= *lower && values <= *upper;
#else
    return zt_all((values >= zt_load(lower)) & (values <= zt_load(upper)));
#endif
}

/* From `row` on, the first lanes of rows that x breaks. Past the last row if it breaks none. */
ZT_INLINE int zt_first_broken(zt_slabs slabs, int row, const zt_real *x)
{
    for (; row < slabs.count; row += ZT_LANES) {
        if (!zt_in_lanes(zt_row_values(slabs, row, x), slabs.lower + row, slabs.upper + row)) {
            break;
        }
    }
    return row;
}

ZT_INLINE int zt_in_slabs(zt_slabs slabs, const zt_real *x)
{
    return zt_first_broken(slabs, 0, x) >= slabs.count;
}
