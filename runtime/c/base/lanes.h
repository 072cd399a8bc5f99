/* Several reals handled as one: a vector register on x86, and a single real anywhere else. */

#include <string.h>

#include "controller.h"

/* On AVR a constant stays in flash only if it is marked, and a pointer to it must be marked too.
 * A `zt_view` points at reals in either memory. */
#if defined(__AVR__) && defined(__MEMX) && !defined(__STRICT_ANSI__)
#define ZT_FLASH __flash
#define ZT_ANYWHERE __memx
/* Without this, avr-gcc loads one __memx operand over the registers that hold the other. */
#pragma GCC optimize("no-tree-ter")
#else
#define ZT_FLASH
#define ZT_ANYWHERE
#endif
typedef const ZT_ANYWHERE zt_real *zt_view;

/* Tables that lanes run over are padded to a multiple of this many reals, on every target. */
#define ZT_PADDING (ZT_SINGLE ? 8 : 4)
#define ZT_ROUNDED_UP(count, unit) (((count) + (unit) - 1) / (unit) * (unit))
#define ZT_PADDED(count) ZT_ROUNDED_UP(count, ZT_PADDING)

#if defined(__GNUC__) && defined(__SSE2__) && !defined(ZT_NO_LANES)

#ifdef __AVX__
#define ZT_LANE_BYTES 32
#define ZT_SIGN_BITS __builtin_ia32_movmskps256
#define ZT_MAX_SINGLE __builtin_ia32_maxps256
#define ZT_MAX_DOUBLE __builtin_ia32_maxpd256
#else
#define ZT_LANE_BYTES 16
#define ZT_SIGN_BITS __builtin_ia32_movmskps
#define ZT_MAX_SINGLE __builtin_ia32_maxps
#define ZT_MAX_DOUBLE __builtin_ia32_maxpd
#endif
#define ZT_LANES (ZT_LANE_BYTES / (ZT_SINGLE ? 4 : 8))
#define ZT_LANE(lanes, index) (lanes)[index]

typedef zt_real zt_lanes __attribute__((vector_size(ZT_LANE_BYTES)));
typedef float zt_sign_lanes __attribute__((vector_size(ZT_LANE_BYTES)));
typedef __typeof__((zt_lanes){0} < (zt_lanes){0}) zt_mask;

static inline int zt_all(zt_mask mask)
{
    return ZT_SIGN_BITS((zt_sign_lanes)mask) == (1 << ZT_LANE_BYTES / 4) - 1;
}

static inline zt_lanes zt_select(zt_mask mask, zt_lanes chosen, zt_lanes otherwise)
{
    return (zt_lanes)((mask & (zt_mask)chosen) | (~mask & (zt_mask)otherwise));
}

/* The second where either is NaN. */
static inline zt_lanes zt_larger(zt_lanes a, zt_lanes b)
{
#if ZT_SINGLE
    return ZT_MAX_SINGLE(a, b);
#else
    return ZT_MAX_DOUBLE(a, b);
#endif
}

#else

#define ZT_LANES 1
#define ZT_LANE(lanes, index) (lanes)

typedef zt_real zt_lanes;
typedef int zt_mask;

static inline int zt_all(zt_mask mask)
{
    return mask;
}

static inline zt_lanes zt_select(zt_mask mask, zt_lanes chosen, zt_lanes otherwise)
{
    return mask ? chosen : otherwise;
}

static inline zt_lanes zt_larger(zt_lanes a, zt_lanes b)
{
    return a > b ? a : b;
}

#endif

static inline zt_lanes zt_splat(zt_real value)
{
    return value - (zt_lanes){0};
}

static inline zt_lanes zt_load(zt_view values)
{
#if ZT_LANES == 1
    return *values;
#else
    zt_lanes lanes;
    memcpy(&lanes, values, sizeof lanes);
    return lanes;
#endif
}

static inline void zt_store(zt_real *values, zt_lanes lanes)
{
#if ZT_LANES == 1
    *values = lanes;
#else
    memcpy(values, &lanes, sizeof lanes);
#endif
}

static inline zt_real zt_sum(zt_lanes lanes)
{
    zt_real sum = ZT_LANE(lanes, 0);
    for (int lane = 1; lane < ZT_LANES; lane++) {
        sum += ZT_LANE(lanes, lane);
    }
    return sum;
}
