/* Goldfarb and Idnani's dual method for: minimise |v|^2 / 2 + sum of w |u|, subject to the rows.
 *
 * The iterate is always the optimum for the active rows: v = -(sum of multiplier * normal). Each
 * iteration takes the most violated row in, and drops any whose multiplier leaves its range.
 *
 * The term w |u| needs no variable of its own. It is a kink in the input's row: a bound at zero,
 * whose multiplier has the range [-w, w]. Off the kink the multiplier rests at an end of that
 * range, and the row's bounds are those of that side of zero. `qp->pull` sums the resting
 * multipliers' normals.
 */
#include "qp.h"

#include "qp_factor.h"
#include "qp_rows.h"

/* The factors are built afresh after this many removals, before their error adds up. */
#define ZT_REFRESH (ZT_SINGLE ? 128 : 1024)

typedef struct ZT_API(active_row) zt_active_row;

/* `qp->side` of a row is -1, 0 or 1 for below, at or above its kink, or else this. */
enum { ZT_NO_KINK = 2 };

ZT_INLINE int zt_input_of(int row)
{
    return row % ZT_STAGE - ZT_NX;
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

static void zt_qp_relax(zt_qp *qp)
{
    qp->is_relaxed = 1;
    qp->highest_cost = ZT_HUGE;
    qp->count = qp->removals = 0;
    memset(qp->pull, 0, sizeof qp->pull);
    memset(qp->side, ZT_NO_KINK, sizeof qp->side);
    for (int row = 0; row < ZT_PADDED(ZT_PATH); row++) {
        qp->lower[row] = -ZT_HUGE;
        qp->upper[row] = ZT_HUGE;
    }
    for (int k = 0; k < ZT_HORIZON; k++) {
        memcpy(qp->lower + ZT_NX + k * ZT_STAGE, zt_input_lower, sizeof zt_input_lower);
        memcpy(qp->upper + ZT_NX + k * ZT_STAGE, zt_input_upper, sizeof zt_input_upper);
    }
}

static void zt_qp_limit_states(zt_qp *qp)
{
    for (int k = 1; k < ZT_HORIZON + qp->is_relaxed; k++) {
        memcpy(qp->lower + k * ZT_STAGE, zt_state_lower, sizeof zt_state_lower);
        memcpy(qp->upper + k * ZT_STAGE, zt_state_upper, sizeof zt_state_upper);
    }
}

static void zt_qp_reset(zt_qp *qp)
{
    zt_qp_relax(qp);
    qp->is_relaxed = 0;
    qp->highest_cost = ZT_HIGHEST_COST;
    zt_qp_limit_states(qp);
    for (int j = 0; ZT_KINKS && j < ZT_NU; j++) {
        for (int k = 0; zt_absolute_weight[j] > 0 && k < ZT_HORIZON; k++) {
            zt_choose_side(qp, ZT_NX + k * ZT_STAGE + j, j, 0);
        }
    }
}

/* Noise moves the state to another face of the tube. Where the tube's rows are most of the active
 * set, dropping them takes longer than starting again. */
ZT_INLINE void zt_qp_next_sample(zt_qp *qp)
{
    int tube_rows = 0;
    for (int j = 0; j < qp->count; j++) {
        const int row = qp->active[j].row;
        tube_rows += row >= ZT_FIRST_TUBE_ROW && row < ZT_FIRST_TERMINAL_ROW;
    }
    if (ZT_NX > 2 && 2 * tube_rows > qp->count) {
        zt_qp_reset(qp);
    }
}

/* Lets an input's multiplier rest at the end of the kink's range on `side`. */
static void zt_rest(zt_qp *qp, const zt_solve_state *state, int row, int side)
{
    if (side != qp->side[row]) {
        zt_real normal[ZT_VECTOR];
        zt_row_normal(state, row, normal);
        zt_add_scaled(qp->pull, (zt_real)(side - qp->side[row]) * zt_kink_weight(row), normal);
    }
    zt_choose_side(qp, row, zt_input_of(row), side);
}

/* Drops an active row, whose multiplier has reached the upper or the lower end of its range. */
static void zt_drop(zt_qp *qp, const zt_solve_state *state, int index, int at_upper_end,
                    zt_split *split)
{
    const zt_active_row dropped = qp->active[index];
    if (ZT_KINKS && dropped.row < ZT_PATH && dropped.on_kink) {
        zt_rest(qp, state, dropped.row, at_upper_end ? 1 : -1);
    }
    zt_remove_column(qp, index, split);
    for (int j = index; j < qp->count; j++) {
        qp->active[j] = qp->active[j + 1];
    }
    qp->removals++;
}

/* The row as it would become active, at the bound that it violates. Its multiplier counts from the
 * one that it rests at. */
static zt_active_row zt_entering_row(const zt_qp *qp, int row, zt_reading reading)
{
    const int sign = reading.value - reading.upper > reading.lower - reading.value ? 1 : -1;
    zt_active_row entering = {row, (signed char)sign, 0, 0, sign > 0 ? 0 : -ZT_HUGE,
                              sign > 0 ? ZT_HUGE : 0};
    if (ZT_KINKS && row < ZT_PATH && qp->side[row] != ZT_NO_KINK && qp->side[row] != sign) {
        const zt_real weight = zt_kink_weight(row);
        entering.on_kink = 1;
        entering.least = -weight * (zt_real)(1 + qp->side[row]);
        entering.most = weight * (zt_real)(1 - qp->side[row]);
    }
    return entering;
}

/* How far the row's value lies above where it is held. */
static zt_real zt_surplus(const zt_active_row *row, zt_reading reading)
{
    if (ZT_KINKS && row->on_kink) {
        return reading.value;
    }
    return row->sign > 0 ? reading.value - reading.upper + ZT_BACK_OFF
                         : reading.value - reading.lower - ZT_BACK_OFF;
}

/* The longest step, up to `*step`, that keeps every multiplier in range as it moves by
 * -step * rates. Returns the active row that limits it, or -1. */
static int zt_blocking_row(const zt_qp *qp, const zt_real *rates, zt_real *step)
{
    int blocking = -1;
    for (int j = 0; j < qp->count; j++) {
        const zt_active_row *row = &qp->active[j];
        const zt_real room =
            rates[j] > 0 ? row->multiplier - row->least : row->most - row->multiplier;
        if (room < ZT_HUGE / 2 && room < *step * zt_abs(rates[j]) && rates[j] != 0) {
            *step = room > 0 ? room / zt_abs(rates[j]) : 0;
            blocking = j;
        }
    }
    return blocking;
}

/* A lower bound on the cost of every plan that meets the active rows and the entering one. */
ZT_INLINE zt_real zt_least_cost(const zt_qp *qp, const zt_solve_state *state)
{
    const zt_real quadratic = zt_inner(state->v, state->v);
    return ZT_KINKS ? quadratic + 2 * zt_inner(qp->pull, state->v) : quadratic;
}

/* Moves the row's multiplier until the row is met, or has passed its kink. */
static zt_outcome zt_take_in(zt_qp *qp, zt_solve_state *state, int row, zt_budget *budget)
{
    const zt_reading reading = zt_read_row(qp, state, row);
    zt_active_row entering = zt_entering_row(qp, row, reading);
    const zt_real sign = entering.sign, end_of_range = sign > 0 ? entering.most : entering.least;
    zt_real violation = sign * zt_surplus(&entering, reading);
    zt_split split;
    zt_row_normal(state, row, split.across);
    zt_split_row(qp, &split);

    while (zt_spend(budget)) {
        const zt_real across = split.remainder;
        const int is_independent = qp->count < ZT_VARIABLES && across > ZT_DEPENDENT * split.length;
        const zt_real to_meet = is_independent ? zt_clamp(violation, 0, ZT_HUGE) / across : ZT_HUGE;
        const zt_real to_pass = sign * (end_of_range - entering.multiplier);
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
            zt_add_scaled(state->v, -sign * step, split.across);
            violation -= step * across;
        }
        if (blocking >= 0) {
            zt_drop(qp, state, blocking, rates[blocking] < 0, &split);
        } else if (!state->has_origin && !(zt_least_cost(qp, state) <= qp->highest_cost)) {
            return ZT_INFEASIBLE;
        } else if (ZT_KINKS && to_pass <= to_meet) {
            zt_rest(qp, state, row, entering.sign);
            return ZT_SOLVED;
        } else {
            if (ZT_KINKS && entering.on_kink) {
                qp->lower[row] = -ZT_HUGE;
                qp->upper[row] = ZT_HUGE;
            }
            qp->active[qp->count] = entering;
            zt_append_column(qp, &split);
            return ZT_SOLVED;
        }
    }
    return ZT_FAILED;
}

/* Moves v within the active rows' span until they hold, and their multipliers to match. The
 * path is that of v, or with `path_is_zero` that of zero, which saves a sweep but keeps the error
 * of the factors. */
static void zt_hold_active_rows(zt_qp *qp, zt_solve_state *state, int path_is_zero)
{
    zt_real surplus[ZT_VARIABLES] = {0}, changes[ZT_VARIABLES];
    for (int j = 0; j < qp->count; j++) {
        const zt_active_row *row = &qp->active[j];
        surplus[j] = zt_surplus(row, zt_read_row(qp, state, row->row));
    }
    zt_solve_r_transposed(qp, surplus);
    for (int j = 0; path_is_zero && j < qp->count; j++) {
        surplus[j] += zt_inner(qp->q[j], state->v);
    }
    zt_solve_r(qp, surplus, changes);
    zt_subtract_span(qp, surplus, state->v);
    for (int j = 0; j < qp->count; j++) {
        qp->active[j].multiplier += changes[j];
    }
}

/* Finds the optimum for the active rows, dropping those whose multipliers are out of range. */
static int zt_warm_start(zt_qp *qp, zt_solve_state *state, zt_budget *budget)
{
    memset(state->path, 0, sizeof state->path);
    for (int i = 0; i < ZT_NX; i++) {
        state->error[i] = -state->x[i];
    }
    for (;;) {
        zt_real worst = 0;
        int leaving = -1;
        for (int i = 0; i < ZT_VECTOR; i++) {
            state->v[i] = -qp->pull[i];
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
            const zt_real allowed = zt_clamp(row->multiplier, row->least, row->most);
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
        zt_drop(qp, state, leaving, row->multiplier > row->most, NULL);
    }
}

/* c = u - K x, at a stage of a path. */
ZT_INLINE void zt_offset_at(const zt_real *stage, zt_real *offset)
{
    for (int j = 0; j < ZT_NU; j++) {
        offset[j] = stage[ZT_NX + j] - zt_dot(zt_gain[j], stage, ZT_NX);
    }
}

/* Where small weights make the path steep in v, rounding v moves it by more than the back-off.
 * This makes the path, rolled out as the guard will, the origin of v. What is still to correct is
 * then small, and so is its rounding error. */
static void zt_polish(zt_qp *qp, zt_solve_state *state)
{
    zt_begin_path(state);
    zt_finish_path(state);
    memcpy(state->origin, state->path, ZT_NX * sizeof state->path[0]);
    for (int at = 0; at < ZT_PATH - ZT_NX; at += ZT_STAGE) {
        zt_real offset[ZT_NU];
        zt_offset_at(state->path + at, offset);
        zt_plan_input(state->origin + at, offset, state->origin + at + ZT_NX);
        zt_advance(state->origin + at, offset, state->origin + at + ZT_STAGE);
    }
    state->has_origin = 1;
    memset(state->v, 0, sizeof state->v);
    zt_begin_path(state);
    memcpy(state->path, state->origin, sizeof state->origin);
    zt_hold_active_rows(qp, state, 0);
}

static int zt_is_active(const zt_qp *qp, int row)
{
    for (int j = 0; j < qp->count; j++) {
        if (qp->active[j].row == row) {
            return 1;
        }
    }
    return 0;
}

static void zt_write_plan(const zt_real *path, zt_plan *plan)
{
    for (int k = 0; k <= ZT_HORIZON; k++, path += ZT_STAGE) {
        memcpy(plan->states[k], path, sizeof plan->states[k]);
        if (k < ZT_HORIZON) {
            zt_offset_at(path, plan->offsets[k]);
        }
    }
}

static zt_outcome zt_qp_solve(zt_qp *qp, const zt_real *x, const zt_cut *cuts, int cut_count,
                              int unchanged, zt_budget *budget, zt_plan *plan)
{
    zt_solve_state state;
    int is_polished = !ZT_STEEP;
    state.x = x;
    state.cuts = cuts;
    state.cut_count = cut_count;
    state.has_origin = 0;
    if (qp->removals > ZT_REFRESH && !qp->is_relaxed) {
        const zt_real highest_cost = qp->highest_cost;
        zt_qp_reset(qp);
        qp->highest_cost = highest_cost;
    }
    for (int j = qp->count - 1; j >= 0; j--) {
        if (qp->active[j].row >= ZT_FIRST_CUT + unchanged) {
            zt_drop(qp, &state, j, 0, NULL);
        }
    }
    if (!zt_warm_start(qp, &state, budget)) {
        return ZT_FAILED;
    }
    for (;;) {
        const int row = zt_violated_row(qp, &state);
        if (row < 0 && is_polished) {
            zt_write_plan(state.path, plan);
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
