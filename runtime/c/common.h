/* The design's tables, and the arithmetic that every part of the runtime shares.
 *
 * Values are scaled, (value - reference) / scale, unless a name says `user`. Every test of a limit
 * is written so that NaN fails it.
 */
#ifndef ZT_COMMON_H
#define ZT_COMMON_H

#include <float.h>
#include <math.h>
#include <stdint.h>

#include "lanes.h"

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
#define ZT_INLINE static inline __attribute__((always_inline, unused))
#define ZT_OUT_OF_LINE static __attribute__((noinline))
#else
#define ZT_INLINE static inline
#define ZT_OUT_OF_LINE static
#endif

/* Before a short inner loop. On a microcontroller, its counting costs as much as its arithmetic. */
#if defined(__GNUC__) && __GNUC__ >= 8 && defined(__OPTIMIZE__) && !defined(__OPTIMIZE_SIZE__)
#define ZT_UNROLL _Pragma("GCC unroll 8")
#else
#define ZT_UNROLL
#endif

typedef struct ZT_API(plan) zt_plan;

/* The rows lower <= normal . x <= upper. The table has ZT_NX + 2 padded columns: the normals'
 * entries, then the lower bounds, then the upper ones. */
typedef struct {
    const zt_real *table;
    int count;
} zt_slabs;

/* A polytope whose points x also have Theta^k x free at levels[k], for k < depth. */
typedef struct {
    zt_slabs polytope;
    const uint8_t *levels;
    int depth;
} zt_layer;

#include "tables.h"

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

ZT_INLINE int zt_in_box(const zt_real *x, const zt_real *lower, const zt_real *upper, int count)
{
    for (int i = 0; i < count; i++) {
        if (!(x[i] >= lower[i] && x[i] <= upper[i])) {
            return 0;
        }
    }
    return 1;
}

ZT_INLINE const zt_real *zt_column(zt_slabs slabs, int column)
{
    return slabs.table + column * ZT_PADDED(slabs.count);
}

ZT_INLINE const zt_real *zt_lower(zt_slabs slabs)
{
    return zt_column(slabs, ZT_NX);
}

ZT_INLINE const zt_real *zt_upper(zt_slabs slabs)
{
    return zt_column(slabs, ZT_NX + 1);
}

/* normal . x for the lanes of rows that start at `row`. */
ZT_INLINE zt_lanes zt_row_values(zt_slabs slabs, int row, const zt_real *x)
{
    zt_lanes values = zt_load(slabs.table + row) * x[0];
    for (int i = 1; i < ZT_NX; i++) {
        values += zt_load(zt_column(slabs, i) + row) * x[i];
    }
    return values;
}

ZT_INLINE int zt_in_slabs(zt_slabs slabs, const zt_real *x)
{
    for (int row = 0; row < slabs.count; row += ZT_LANES) {
        const zt_lanes values = zt_row_values(slabs, row, x);
        if (!zt_all((values >= zt_load(zt_lower(slabs) + row)) &
                    (values <= zt_load(zt_upper(slabs) + row)))) {
            return 0;
        }
    }
    return 1;
}

/* Whether x lies in the tube around a nominal state. */
ZT_INLINE int zt_in_tube(const zt_real *x, const zt_real *nominal)
{
    zt_real error[ZT_NX];
    for (int i = 0; i < ZT_NX; i++) {
        error[i] = x[i] - nominal[i];
    }
    return zt_in_slabs(zt_tube, error);
}

/* next = Theta x + B offset. A NULL offset is zero. `next` may be x. */
ZT_INLINE void zt_advance(const zt_real *x, const zt_real *offset, zt_real *next)
{
    zt_real sums[ZT_NX];
    for (int i = 0; i < ZT_NX; i++) {
        sums[i] = offset ? zt_dot(zt_b[i], offset, ZT_NU) : 0;
        for (int j = 0; j < ZT_NX; j++) {
            sums[i] += zt_theta[i][j] * x[j];
        }
    }
    for (int i = 0; i < ZT_NX; i++) {
        next[i] = sums[i];
    }
}

/* u = K x + offset. A NULL offset is zero. */
ZT_INLINE void zt_plan_input(const zt_real *x, const zt_real *offset, zt_real *u)
{
    for (int j = 0; j < ZT_NU; j++) {
        const zt_real feedback = zt_dot(zt_gain[j], x, ZT_NX);
        u[j] = offset ? feedback + offset[j] : feedback;
    }
}

#endif
