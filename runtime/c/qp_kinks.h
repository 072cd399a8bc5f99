/* The term w |u| of the QP's cost, which only a rigid tube has.
 *
 * It needs no variable of its own. It is a kink in the input's row: a bound at zero, whose
 * multiplier has the range [-w, w]. Off the kink the multiplier rests at an end of that range, and
 * the row's bounds are those of that side of zero. `qp->pull` sums the resting multipliers' normals.
 */
#ifndef ZT_QP_KINKS_H
#define ZT_QP_KINKS_H

#include "qp_factor.h"
#include "qp_rows.h"

#if ZT_KINKS

/* `qp->side` of a row is -1, 0 or 1 for below, at or above its kink, or else this. */
enum { ZT_NO_KINK = 2 };

ZT_INLINE int zt_input_of(int row)
{
    return (row - ZT_HEAD) % ZT_STAGE;
}

/* Half the absolute weight, as the quadratic cost is halved. */
ZT_INLINE zt_real zt_kink_weight(int row)
{
    return zt_absolute_weight[zt_input_of(row)] / 2;
}

/* Gives an input's row the bounds of one side of its kink, or with `side` zero of the kink itself.
 * A bound at the kink lies ZT_BACK_OFF beyond it, so that backing off from it gives zero. */
ZT_INLINE void zt_choose_side(zt_qp *qp, int row, int input, int side)
{
    qp->side[row] = (signed char)side;
    qp->lower[row] = side < 0 ? zt_input_lower[input] : -ZT_BACK_OFF;
    qp->upper[row] = side > 0 ? zt_input_upper[input] : ZT_BACK_OFF;
}

/* Takes the bounds of `qp->limits`. Recovery has no kinks. */
static void zt_load_limits(zt_qp *qp)
{
    zt_copy(qp->lower, zt_path_lower[qp->limits], ZT_PADDED(ZT_PATH));
    zt_copy(qp->upper, zt_path_upper[qp->limits], ZT_PADDED(ZT_PATH));
    memset(qp->pull, 0, sizeof qp->pull);
    memset(qp->side, ZT_NO_KINK, sizeof qp->side);
    for (int j = 0; qp->limits == ZT_PLAN_LIMITS && j < ZT_NU; j++) {
        for (int k = 0; zt_absolute_weight[j] > 0 && k < ZT_HORIZON; k++) {
            zt_choose_side(qp, ZT_HEAD + k * ZT_STAGE + j, j, 0);
        }
    }
}

/* Lets an input's multiplier rest at the end of the kink's range on `side`. */
static void zt_rest(zt_qp *qp, int row, int side)
{
    if (side != qp->side[row]) {
        zt_real normal[ZT_VECTOR];
        zt_row_normal(qp, NULL, row, normal);
        zt_add_scaled(qp->pull, (zt_real)(side - qp->side[row]) * zt_kink_weight(row), normal);
    }
    zt_choose_side(qp, row, zt_input_of(row), side);
}

#endif

#endif
