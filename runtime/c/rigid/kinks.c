/* In place of qp/quadratic.h, where the QP's cost has a term w |u|.
 *
 * It needs no variable of its own. It is a kink in the input's row: a bound at zero, whose
 * multiplier has the range [-w, w]. Off the kink the multiplier rests at an end of that range, and
 * the row's bounds are those of that side of zero. `qp->pull` sums the resting multipliers' normals.
 */
#define ZT_QP_KINKS 1

/* The bounds of the path's rows, which kinks move, and the range of an active row's multiplier. */
#define ZT_QP_LOWER(qp) ((qp)->lower)
#define ZT_QP_UPPER(qp) ((qp)->upper)
#define ZT_QP_LEAST(row) ((row)->least)
#define ZT_QP_MOST(row) ((row)->most)

/* The optimum with no active row. */
#define ZT_QP_CENTRE(qp, i) (-(qp)->pull[i])
#define ZT_QP_IS_TOO_DEAR(qp, at, square) \
    (!(at)->has_origin && !((square) + 2 * zt_qp_inner((qp)->pull, (at)->v) <= (qp)->highest_cost))

/* `qp->side` of a row is -1, 0 or 1 for below, at or above its kink, or else this. */
enum { ZT_NO_KINK = 2 };

ZT_INLINE int zt_input_of(int row)
{
    return (row - ZT_NS) % ZT_QP_STAGE;
}

/* Half the absolute weight, as the quadratic cost is halved. */
ZT_INLINE zt_real zt_kink_weight(int row)
{
    return zt_absolute_weight[zt_input_of(row)] / 2;
}

/* Gives an input's row the bounds of one side of its kink, or with `side` zero of the kink itself.
 * A bound at the kink lies ZT_QP_BACK_OFF beyond it, so that backing off from it gives zero. */
ZT_INLINE void zt_choose_side(zt_qp *qp, int row, int input, int side)
{
    qp->side[row] = (signed char)side;
    qp->lower[row] = side < 0 ? zt_input_lower[input] : -ZT_QP_BACK_OFF;
    qp->upper[row] = side > 0 ? zt_input_upper[input] : ZT_QP_BACK_OFF;
}

/* Takes the bounds of `qp->limits`. Recovery has no kinks. */
static void zt_qp_load_limits(zt_qp *qp)
{
    zt_copy(qp->lower, zt_qp_lower[qp->limits], ZT_PADDED(ZT_QP_PATH));
    zt_copy(qp->upper, zt_qp_upper[qp->limits], ZT_PADDED(ZT_QP_PATH));
    memset(qp->pull, 0, sizeof qp->pull);
    memset(qp->side, ZT_NO_KINK, sizeof qp->side);
    for (int j = 0; qp->limits == ZT_PLAN_LIMITS && j < ZT_NU; j++) {
        for (int k = 0; zt_absolute_weight[j] > 0 && k < ZT_HORIZON; k++) {
            zt_choose_side(qp, ZT_NS + k * ZT_QP_STAGE + j, j, 0);
        }
    }
}

/* Lets an input's multiplier rest at the end of the kink's range on `side`. */
static void zt_rest(zt_qp *qp, int row, int side)
{
    if (side != qp->side[row]) {
        zt_real normal[ZT_QP_VECTOR];
        zt_qp_normal(qp, NULL, row, normal);
        zt_qp_add_scaled(qp->pull, (zt_real)(side - qp->side[row]) * zt_kink_weight(row), normal);
    }
    zt_choose_side(qp, row, zt_input_of(row), side);
}

/* Gives an entering row the range of its multiplier. */
ZT_INLINE void zt_qp_set_range(const zt_qp *qp, zt_qp_row *entering)
{
    const int row = entering->row, sign = entering->sign;
    entering->least = sign > 0 ? 0 : -ZT_HUGE;
    entering->most = sign > 0 ? ZT_HUGE : 0;
    if (row < ZT_QP_PATH && qp->side[row] != ZT_NO_KINK && qp->side[row] != sign) {
        const zt_real weight = zt_kink_weight(row);
        entering->on_kink = 1;
        entering->least = -weight * (zt_real)(1 + qp->side[row]);
        entering->most = weight * (zt_real)(1 - qp->side[row]);
    }
}

/* A row that is held at its kink has no other bounds. */
ZT_INLINE void zt_qp_pin(zt_qp *qp, const zt_qp_row *row)
{
    if (row->on_kink) {
        qp->lower[row->row] = -ZT_HUGE;
        qp->upper[row->row] = ZT_HUGE;
    }
}

/* A row leaves its kink, if it was at one. */
ZT_INLINE void zt_qp_rest(zt_qp *qp, const zt_qp_row *row, int side)
{
    if (row->row < ZT_QP_PATH && row->on_kink) {
        zt_rest(qp, row->row, side);
    }
}

/* Whether the multiplier, which has `room`, leaves its range as it moves by -step * rate. */
ZT_INLINE int zt_qp_blocks(const zt_qp_row *row, zt_real rate, zt_real step, zt_real *room)
{
    *room = rate > 0 ? row->multiplier - row->least : row->most - row->multiplier;
    return *room < ZT_HUGE / 2 && *room < step * zt_abs(rate) && rate != 0;
}

ZT_INLINE void zt_qp_save_sides(const zt_qp *qp, zt_qp_progress *progress)
{
    memcpy(progress->side, qp->side, sizeof qp->side);
}

ZT_INLINE void zt_qp_resume_sides(zt_qp *qp, const zt_qp_progress *progress)
{
    for (int row = 0; row < ZT_QP_PATH; row++) {
        if (progress->side[row] != qp->side[row]) {
            zt_rest(qp, row, progress->side[row]);
        }
    }
}
