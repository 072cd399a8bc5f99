/* Goldfarb and Idnani's dual method for: minimise |v|^2 / 2 + sum of w |u|, subject to the rows.
 *
 * The iterate is always the optimum for the active rows: v = -(sum of multiplier * normal). Each
 * iteration takes the most violated row in, and drops any whose multiplier leaves its range.
 */
#include "qp.h"

#include "qp_factor.h"
#include "qp_kinks.h"
#include "qp_rows.h"

/* The factors are built afresh after this many removals, before their error adds up. */
#define ZT_REFRESH (ZT_SINGLE ? 128 : 1024)

typedef struct ZT_API(active_row) zt_active_row;

ZT_INLINE void zt_qp_add_limits(zt_qp *qp, int limits)
{
    qp->limits = limits;
#if ZT_KINKS
    zt_load_limits(qp);
#endif
}

ZT_INLINE void zt_qp_restart(zt_qp *qp, int limits)
{
    qp->highest_cost = limits == ZT_PLAN_LIMITS ? ZT_HIGHEST_COST : ZT_HUGE;
    qp->count = qp->removals = 0;
    zt_qp_add_limits(qp, limits);
}

static void zt_qp_reset(zt_qp *qp)
{
    zt_qp_restart(qp, ZT_PLAN_LIMITS);
}

/* Noise moves the state to another face of a rigid tube. Where the tube's rows are most of the
 * active set, dropping them takes longer than starting again. */
ZT_INLINE void zt_qp_next_sample(zt_qp *qp)
{
    int tube_rows = 0;
    for (int j = 0; !ZT_GROWING && j < qp->count; j++) {
        const int row = qp->active[j].row;
        tube_rows += row >= ZT_FIRST_TUBE_ROW && row < ZT_FIRST_TERMINAL_ROW;
    }
    if (ZT_NS > 2 && 2 * tube_rows > qp->count) {
        zt_qp_reset(qp);
    }
}

/* The range of an active row's multiplier. */
ZT_INLINE zt_real zt_least(const zt_active_row *row)
{
#if ZT_KINKS
    return row->least;
#else
    return row->sign > 0 ? 0 : -ZT_HUGE;
#endif
}

ZT_INLINE zt_real zt_most(const zt_active_row *row)
{
#if ZT_KINKS
    return row->most;
#else
    return row->sign > 0 ? ZT_HUGE : 0;
#endif
}

/* Drops an active row, whose multiplier has reached the upper or the lower end of its range. */
static void zt_drop(zt_qp *qp, int index, int at_upper_end, zt_split *split)
{
#if ZT_KINKS
    if (qp->active[index].row < ZT_PATH && qp->active[index].on_kink) {
        zt_rest(qp, qp->active[index].row, at_upper_end ? 1 : -1);
    }
#else
    (void)at_upper_end;
#endif
    zt_remove_column(qp, index, split);
    for (int j = index; j < qp->count; j++) {
        qp->active[j] = qp->active[j + 1];
    }
    qp->removals++;
}

/* The row as it would become active, at its upper bound if `sign` is 1 and its lower one if -1. Its
 * multiplier counts from the one that it rests at. */
ZT_INLINE zt_active_row zt_entering_row(const zt_qp *qp, int row, int sign)
{
    zt_active_row entering;
    entering.row = row;
    entering.sign = (signed char)sign;
    entering.on_kink = 0;
    entering.multiplier = 0;
#if ZT_KINKS
    entering.least = sign > 0 ? 0 : -ZT_HUGE;
    entering.most = sign > 0 ? ZT_HUGE : 0;
    if (row < ZT_PATH && qp->side[row] != ZT_NO_KINK && qp->side[row] != sign) {
        const zt_real weight = zt_kink_weight(row);
        entering.on_kink = 1;
        entering.least = -weight * (zt_real)(1 + qp->side[row]);
        entering.most = weight * (zt_real)(1 - qp->side[row]);
    }
#else
    (void)qp;
#endif
    return entering;
}

ZT_INLINE void zt_activate(zt_qp *qp, const zt_active_row *row, const zt_split *split)
{
#if ZT_KINKS
    if (row->on_kink) {
        qp->lower[row->row] = -ZT_HUGE;
        qp->upper[row->row] = ZT_HUGE;
    }
#endif
    qp->active[qp->count] = *row;
    zt_append_column(qp, split);
}

ZT_INLINE int zt_is_independent(const zt_qp *qp, const zt_split *split)
{
    return qp->count < ZT_VARIABLES && split->remainder > ZT_DEPENDENT * split->length;
}

/* How far the row's value lies above where it is held. */
ZT_INLINE zt_real zt_surplus(const zt_active_row *row, zt_reading reading)
{
    if (ZT_KINKS && row->on_kink) {
        return reading.value;
    }
    return row->sign > 0 ? reading.value - reading.upper + ZT_BACK_OFF
                         : reading.value - reading.lower - ZT_BACK_OFF;
}

/* The longest step, up to `*step`, that keeps every multiplier in range as it moves by
 * -step * rates. Returns the active row that limits it, or -1. */
ZT_INLINE int zt_blocking_row(const zt_qp *qp, const zt_real *rates, zt_real *step)
{
    int blocking = -1;
    for (int j = 0; j < qp->count; j++) {
        const zt_active_row *row = &qp->active[j];
#if ZT_KINKS
        const zt_real room =
            rates[j] > 0 ? row->multiplier - row->least : row->most - row->multiplier;
        const int blocks = room < ZT_HUGE / 2 && room < *step * zt_abs(rates[j]) && rates[j] != 0;
#else
        const zt_real room = row->sign * row->multiplier, rate = row->sign * rates[j];
        const int blocks = (room < *step * rate) & (rate > 0);
#endif
        if (blocks) {
            *step = room > 0 ? room / zt_abs(rates[j]) : 0;
            blocking = j;
        }
    }
    return blocking;
}

/* Whether every plan that meets the active rows and the entering one costs too much. An origin is
 * an earlier iterate, so it and the optimum lie in one ball, and v is at most its diameter. */
ZT_INLINE int zt_is_too_dear(const zt_qp *qp, const zt_path_state *at)
{
    const zt_real square = zt_inner(at->v, at->v);
#if ZT_KINKS
    return !at->has_origin && !(square + 2 * zt_inner(qp->pull, at->v) <= qp->highest_cost);
#else
    return !(square <= (at->has_origin ? 4 * qp->highest_cost : qp->highest_cost));
#endif
}

/* Moves the row's multiplier until the row is met, or has passed its kink. */
static zt_outcome zt_take_in(zt_qp *qp, zt_solve_state *state, int row, zt_budget *budget)
{
    const zt_reading reading = zt_read_row(qp, state, row);
    const int is_above = reading.value - reading.upper > reading.lower - reading.value;
    zt_active_row entering = zt_entering_row(qp, row, is_above ? 1 : -1);
    const zt_real sign = entering.sign;
    const zt_real end_of_range = is_above ? zt_most(&entering) : zt_least(&entering);
    zt_real violation = sign * zt_surplus(&entering, reading);
    zt_split split;
    zt_row_normal(qp, state->cuts, row, split.across);
    zt_split_row(qp, &split);

    while (zt_spend(budget)) {
        const zt_real across = split.remainder;
        const int is_independent = zt_is_independent(qp, &split);
        const zt_real to_meet = is_independent ? zt_clamp(violation, 0, ZT_HUGE) / across : ZT_HUGE;
        const zt_real to_pass = ZT_KINKS ? sign * (end_of_range - entering.multiplier) : ZT_HUGE;
        zt_real step = to_meet < to_pass ? to_meet : to_pass, rates[ZT_VARIABLES];
        zt_solve_r(qp, split.along, rates);
        for (int j = 0; j < qp->count; j++) {
            rates[j] *= sign;
        }
        const int blocking = zt_blocking_row(qp, rates, &step);
        if (!(step < ZT_HUGE / 2)) {
            return ZT_INFEASIBLE;
        }
        for (int j = 0; j < qp->count; j++) {
            qp->active[j].multiplier -= step * rates[j];
        }
        entering.multiplier += sign * step;
        if (is_independent) {
            zt_add_scaled(state->at.v, -sign * step, split.across);
            violation -= step * across;
        }
        if (blocking >= 0) {
            zt_drop(qp, blocking, rates[blocking] < 0, &split);
            continue;
        }
        if (zt_is_too_dear(qp, &state->at)) {
            return ZT_INFEASIBLE;
        }
#if ZT_KINKS
        if (to_pass <= to_meet) {
            zt_rest(qp, row, entering.sign);
            return ZT_SOLVED;
        }
#endif
        zt_activate(qp, &entering, &split);
        return ZT_SOLVED;
    }
    return ZT_FAILED;
}

/* Moves v within the active rows' span until they hold, and their multipliers to match. The
 * path is that of v, or with `path_is_zero` that of zero, which saves a sweep but keeps the error
 * of the factors. */
static void zt_hold_active_rows(zt_qp *qp, zt_solve_state *state, int path_is_zero)
{
    zt_real surplus[ZT_VARIABLES], changes[ZT_VARIABLES];
    for (int j = 0; j < qp->count; j++) {
        const zt_active_row *row = &qp->active[j];
        zt_real sum = zt_surplus(row, zt_read_row(qp, state, row->row));
        for (int i = 0; i < j; i++) {
            sum -= ZT_R(qp, j)[i] * surplus[i];
        }
        surplus[j] = sum * ZT_R(qp, j)[j];
    }
    for (int j = 0; ZT_KINKS && path_is_zero && j < qp->count; j++) {
        surplus[j] += zt_inner(qp->q[j], state->at.v);
    }
    if (qp->count > 0) {
        zt_solve_r(qp, surplus, changes);
        zt_subtract_span(qp, surplus, state->at.v);
    }
    for (int j = 0; j < qp->count; j++) {
        qp->active[j].multiplier += changes[j];
    }
}

/* Finds the optimum for the active rows, dropping those whose multipliers are out of range. */
static int zt_warm_start(zt_qp *qp, zt_solve_state *state, zt_budget *budget)
{
    for (;;) {
        zt_real worst = 0;
        int leaving = -1;
        for (int i = 0; i < ZT_VECTOR; i++) {
#if ZT_KINKS
            state->at.v[i] = -qp->pull[i];
#else
            state->at.v[i] = 0;
#endif
        }
        if (qp->count == 0) {
            return 1;
        }
        for (int j = 0; j < qp->count; j++) {
            qp->active[j].multiplier = 0;
        }
        zt_hold_active_rows(qp, state, 1);
        for (int j = 0; j < qp->count; j++) {
            const zt_active_row *row = &qp->active[j];
            const zt_real allowed = zt_clamp(row->multiplier, zt_least(row), zt_most(row));
            const zt_real excess = zt_abs(row->multiplier - allowed);
            if (!(excess <= worst)) {
                worst = excess;
                leaving = j;
            }
        }
        if (leaving < 0) {
            return 1;
        }
        if (!zt_spend(budget)) {
            return 0;
        }
        const zt_active_row *row = &qp->active[leaving];
        zt_drop(qp, leaving, row->multiplier > zt_most(row), NULL);
    }
}

/* Where small weights make the path steep in v, rounding v moves it by more than the back-off.
 * This makes the path, as the guard will compute it, the origin of v. What is still to correct is
 * then small, and so is its rounding error. */
static void zt_polish(zt_qp *qp, zt_solve_state *state)
{
    zt_move_origin(&state->at);
    zt_hold_active_rows(qp, state, 0);
}

ZT_INLINE int zt_is_active(const zt_qp *qp, int row)
{
    for (int j = 0; j < qp->count; j++) {
        if (qp->active[j].row == row) {
            return 1;
        }
    }
    return 0;
}

static zt_outcome zt_qp_solve(zt_qp *qp, const zt_real *x, const zt_cut *cuts, int cut_count,
                              int unchanged, zt_budget *budget, zt_plan *plan)
{
    zt_solve_state state;
    int is_polished = !ZT_STEEP;
    state.at.x = x;
    state.at.has_origin = 0;
    state.cuts = cuts;
    state.cut_count = cut_count;
    state.suspect_count = state.suspects[0] = 0;
    if (qp->removals > ZT_REFRESH && qp->limits == ZT_PLAN_LIMITS) {
        const zt_real highest_cost = qp->highest_cost;
        zt_qp_reset(qp);
        qp->highest_cost = highest_cost;
    }
    for (int j = qp->count - 1; !ZT_GROWING && j >= 0; j--) {
        if (qp->active[j].row >= ZT_FIRST_CUT + unchanged) {
            zt_drop(qp, j, 0, NULL);
        }
    }
    zt_begin_solve(&state.at);
    if (!zt_warm_start(qp, &state, budget)) {
        return ZT_FAILED;
    }
    for (;;) {
        const int row = zt_violated_row(qp, &state);
        if (row < 0 && is_polished) {
            zt_write_plan(&state.at, plan);
            return ZT_SOLVED;
        }
        if (row >= 0 && !zt_is_active(qp, row)) {
            const zt_outcome outcome = zt_take_in(qp, &state, row, budget);
            if (outcome != ZT_SOLVED) {
                return outcome;
            }
        } else if (zt_spend(budget)) {
            zt_polish(qp, &state);
            is_polished |= row < 0;
        } else {
            return ZT_FAILED;
        }
    }
}

ZT_INLINE void zt_qp_save(const zt_qp *qp, zt_progress *progress)
{
    progress->is_saved = 1;
    progress->count = qp->count;
    for (int j = 0; j < qp->count; j++) {
        progress->rows[j] = qp->active[j].sign * (qp->active[j].row + 1);
    }
#if ZT_KINKS
    memcpy(progress->side, qp->side, sizeof qp->side);
#endif
}

ZT_OUT_OF_LINE int zt_qp_resume(zt_qp *qp, const zt_progress *progress, const zt_budget *budget)
{
    zt_qp_reset(qp);
#if ZT_KINKS
    for (int row = 0; row < ZT_PATH; row++) {
        if (progress->side[row] != qp->side[row]) {
            zt_rest(qp, row, progress->side[row]);
        }
    }
#endif
    for (int j = 0; j < progress->count; j++) {
        const int sign = progress->rows[j] > 0 ? 1 : -1, row = sign * progress->rows[j] - 1;
        const zt_active_row entering = zt_entering_row(qp, row, sign);
        zt_split split;
        if (zt_is_late(budget)) {
            return 0;
        }
        zt_row_normal(qp, NULL, row, split.across);
        zt_split_row(qp, &split);
        if (zt_is_independent(qp, &split)) {
            zt_activate(qp, &entering, &split);
        }
    }
    return 1;
}
