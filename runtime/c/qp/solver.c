/* Goldfarb and Idnani's dual method for: minimise |v|^2 / 2 and any kinks, subject to the rows.
 *
 * The iterate is always the optimum for the active rows: v = -(sum of multiplier * normal). Each
 * iteration takes the most violated row in, and drops any whose multiplier leaves its range.
 */

/* The factors are built afresh after this many removals, before their error adds up. */
#define ZT_REFRESH (ZT_SINGLE ? 128 : 1024)

/* Goes on to a set of limits that includes the present one, with the same active set. */
ZT_INLINE void zt_qp_add_limits(zt_qp *qp, int limits)
{
    qp->limits = limits;
    zt_qp_load_limits(qp);
}

/* Any set of limits but ZT_PLAN_LIMITS has no kinks, nor a terminal set unless ZT_QP_KEEPS_END. */
ZT_INLINE void zt_qp_restart(zt_qp *qp, int limits)
{
    qp->highest_cost = limits == ZT_PLAN_LIMITS ? ZT_QP_HIGHEST_COST : ZT_HUGE;
    qp->count = qp->removals = 0;
    zt_qp_add_limits(qp, limits);
}

static void zt_qp_reset(zt_qp *qp)
{
    zt_qp_restart(qp, ZT_PLAN_LIMITS);
}

/* Drops an active row, whose multiplier has reached the upper or the lower end of its range. */
static void zt_qp_drop(zt_qp *qp, int index, int at_upper_end, zt_qp_split *split)
{
    zt_qp_rest(qp, &qp->active[index], at_upper_end ? 1 : -1);
    zt_qp_remove(qp, index, split);
    for (int j = index; j < qp->count; j++) {
        qp->active[j] = qp->active[j + 1];
    }
    qp->removals++;
}

/* The row as it would become active, at its upper bound if `sign` is 1 and its lower one if -1. Its
 * multiplier counts from the one that it rests at. */
ZT_INLINE zt_qp_row zt_qp_entering(const zt_qp *qp, int row, int sign)
{
    zt_qp_row entering;
    entering.row = row;
    entering.sign = (signed char)sign;
    entering.on_kink = 0;
    entering.multiplier = 0;
    zt_qp_set_range(qp, &entering);
    return entering;
}

ZT_INLINE void zt_qp_activate(zt_qp *qp, const zt_qp_row *row, const zt_qp_split *split)
{
    zt_qp_pin(qp, row);
    qp->active[qp->count] = *row;
    zt_qp_append(qp, split);
}

ZT_INLINE int zt_qp_is_independent(const zt_qp *qp, const zt_qp_split *split)
{
    return qp->count < ZT_QP_VARIABLES && split->remainder > ZT_DEPENDENT * split->length;
}

/* How far the row's value lies above where it is held. */
ZT_INLINE zt_real zt_qp_surplus(const zt_qp_row *row, zt_qp_reading reading)
{
    if (ZT_QP_KINKS && row->on_kink) {
        return reading.value;
    }
    return row->sign > 0 ? reading.value - reading.upper + ZT_QP_BACK_OFF
                         : reading.value - reading.lower - ZT_QP_BACK_OFF;
}

/* The longest step, up to `*step`, that keeps every multiplier in range as it moves by
 * -step * rates. Returns the active row that limits it, or -1. */
ZT_INLINE int zt_qp_blocking(const zt_qp *qp, const zt_real *rates, zt_real *step)
{
    int blocking = -1;
    for (int j = 0; j < qp->count; j++) {
        zt_real room;
        if (zt_qp_blocks(&qp->active[j], rates[j], *step, &room)) {
            *step = room > 0 ? room / zt_abs(rates[j]) : 0;
            blocking = j;
        }
    }
    return blocking;
}

/* Moves the row's multiplier until the row is met, or has passed its kink. */
static zt_outcome zt_qp_take_in(zt_qp *qp, zt_qp_point *at, int row, zt_budget *budget)
{
    const zt_qp_reading reading = zt_qp_read(qp, at, row);
    const int is_above = reading.value - reading.upper > reading.lower - reading.value;
    zt_qp_row entering = zt_qp_entering(qp, row, is_above ? 1 : -1);
    const zt_real sign = entering.sign;
    const zt_real range_end = is_above ? ZT_QP_MOST(&entering) : ZT_QP_LEAST(&entering);
    zt_real violation = sign * zt_qp_surplus(&entering, reading);
    zt_qp_split split;
    zt_qp_normal(qp, at->extra, row, split.across);
    zt_qp_split_row(qp, &split);

    while (zt_spend(budget)) {
        const zt_real across = split.remainder;
        const int is_independent = zt_qp_is_independent(qp, &split);
        const zt_real to_meet = is_independent ? zt_clamp(violation, 0, ZT_HUGE) / across : ZT_HUGE;
        const zt_real to_pass = ZT_QP_KINKS ? sign * (range_end - entering.multiplier) : ZT_HUGE;
        zt_real step = to_meet < to_pass ? to_meet : to_pass, rates[ZT_QP_VARIABLES];
        zt_qp_solve_r(qp, split.along, rates);
        for (int j = 0; j < qp->count; j++) {
            rates[j] *= sign;
        }
        const int blocking = zt_qp_blocking(qp, rates, &step);
        if (!(step < ZT_HUGE / 2)) {
            return ZT_INFEASIBLE;
        }
        for (int j = 0; j < qp->count; j++) {
            qp->active[j].multiplier -= step * rates[j];
        }
        entering.multiplier += sign * step;
        if (is_independent) {
            zt_qp_add_scaled(at->v, -sign * step, split.across);
            violation -= step * across;
        }
        if (blocking >= 0) {
            zt_qp_drop(qp, blocking, rates[blocking] < 0, &split);
            continue;
        }
        if (ZT_QP_IS_TOO_DEAR(qp, at, zt_qp_inner(at->v, at->v))) {
            return ZT_INFEASIBLE;
        }
        if (ZT_QP_KINKS && to_pass <= to_meet) {
            zt_qp_rest(qp, &entering, entering.sign);
        } else {
            zt_qp_activate(qp, &entering, &split);
        }
        return ZT_SOLVED;
    }
    return ZT_FAILED;
}

/* Moves v within the active rows' span until they hold, and their multipliers to match. The
 * path is that of v, or with `path_is_zero` that of zero, which saves a sweep but keeps the error
 * of the factors. */
static void zt_qp_hold(zt_qp *qp, zt_qp_point *at, int path_is_zero)
{
    zt_real surplus[ZT_QP_VARIABLES], changes[ZT_QP_VARIABLES];
    for (int j = 0; j < qp->count; j++) {
        const zt_qp_row *row = &qp->active[j];
        zt_real sum = zt_qp_surplus(row, zt_qp_read(qp, at, row->row));
        for (int i = 0; i < j; i++) {
            sum -= ZT_QP_R(qp, j)[i] * surplus[i];
        }
        surplus[j] = sum * ZT_QP_R(qp, j)[j];
    }
    for (int j = 0; ZT_QP_KINKS && path_is_zero && j < qp->count; j++) {
        surplus[j] += zt_qp_inner(qp->q[j], at->v);
    }
    if (qp->count > 0) {
        zt_qp_solve_r(qp, surplus, changes);
        zt_qp_subtract_span(qp, surplus, at->v);
    }
    for (int j = 0; j < qp->count; j++) {
        qp->active[j].multiplier += changes[j];
    }
}

/* Finds the optimum for the active rows, dropping those whose multipliers are out of range. */
static int zt_qp_warm_start(zt_qp *qp, zt_qp_point *at, zt_budget *budget)
{
    for (;;) {
        zt_real worst = 0;
        int leaving = -1;
        for (int i = 0; i < ZT_QP_VECTOR; i++) {
            at->v[i] = ZT_QP_CENTRE(qp, i);
        }
        if (qp->count == 0) {
            return 1;
        }
        for (int j = 0; j < qp->count; j++) {
            qp->active[j].multiplier = 0;
        }
        zt_qp_hold(qp, at, 1);
        for (int j = 0; j < qp->count; j++) {
            const zt_qp_row *row = &qp->active[j];
            const zt_real allowed = zt_clamp(row->multiplier, ZT_QP_LEAST(row), ZT_QP_MOST(row));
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
        const zt_qp_row *row = &qp->active[leaving];
        zt_qp_drop(qp, leaving, row->multiplier > ZT_QP_MOST(row), NULL);
    }
}

ZT_INLINE int zt_qp_is_active(const zt_qp *qp, int row)
{
    for (int j = 0; j < qp->count; j++) {
        if (qp->active[j].row == row) {
            return 1;
        }
    }
    return 0;
}

/* Starts from the last solve's active set, and spends one iteration for each row that it adds or
 * drops. `extra` may be NULL. Out of budget, the outcome is ZT_FAILED. Only ZT_SOLVED writes the
 * plan, unless the problem ZT_QP_IS_ADVICE: the last iterate is then better than nothing.
 *
 * A problem whose optimum costs more than `qp->highest_cost` may count as infeasible. A reset sets
 * that above the cost of every plan within the limits, and a caller may lower it. */
static zt_outcome zt_qp_solve(zt_qp *qp, const zt_real *x, const zt_qp_extra *extra,
                              zt_budget *budget, zt_qp_plan *plan)
{
    zt_qp_point at;
    int is_polished = !ZT_QP_STEEP;
    at.x = x;
    at.extra = extra;
    at.has_origin = 0;
    if (qp->removals > ZT_REFRESH && qp->limits == ZT_PLAN_LIMITS) {
        const zt_real highest_cost = qp->highest_cost;
        zt_qp_reset(qp);
        qp->highest_cost = highest_cost;
    }
    zt_qp_begin(qp, &at);
    zt_outcome outcome = zt_qp_warm_start(qp, &at, budget) ? ZT_SOLVED : ZT_FAILED;
    while (outcome == ZT_SOLVED) {
        const int row = zt_qp_violated(qp, &at);
        if (row < 0 && is_polished) {
            break;
        }
        if (row >= 0 && !zt_qp_is_active(qp, row)) {
            outcome = zt_qp_take_in(qp, &at, row, budget);
        } else if (zt_spend(budget)) {
            /* Where small weights make the path steep in v, rounding v moves it by more than the
             * back-off. From a new origin, what is still to correct is small, as is its error. */
            zt_qp_move_origin(&at);
            zt_qp_hold(qp, &at, 0);
            is_polished |= row < 0;
        } else {
            outcome = ZT_FAILED;
        }
    }
    if (outcome == ZT_SOLVED || ZT_QP_IS_ADVICE) {
        zt_qp_write(&at, plan);
    }
    return outcome;
}

/* Where the first set of limits cannot be met, this keeps the second. */
ZT_INLINE zt_outcome zt_qp_solve_or_relax(zt_qp *qp, const zt_real *x, const zt_qp_extra *extra,
                                          zt_budget *budget, zt_qp_plan *plan)
{
    if (qp->limits != ZT_PLAN_LIMITS) {
        zt_qp_reset(qp);
    }
    const zt_outcome outcome = zt_qp_solve(qp, x, extra, budget, plan);
    if (outcome != ZT_INFEASIBLE) {
        return outcome;
    }
    zt_qp_restart(qp, ZT_FEWER_LIMITS);
    return zt_qp_solve(qp, x, extra, budget, plan);
}

/* Notes how far a solve without `extra` has come, so that the QP can serve something else. */
ZT_INLINE void zt_qp_save(const zt_qp *qp, zt_qp_progress *progress)
{
    progress->is_saved = 1;
    progress->count = qp->count;
    for (int j = 0; j < qp->count; j++) {
        progress->rows[j] = qp->active[j].sign * (qp->active[j].row + 1);
    }
    zt_qp_save_sides(qp, progress);
}

/* Takes that active set in again. Returns 0 if the deadline passes first. */
ZT_OUT_OF_LINE int zt_qp_resume(zt_qp *qp, const zt_qp_progress *progress, const zt_budget *budget)
{
    zt_qp_reset(qp);
    zt_qp_resume_sides(qp, progress);
    for (int j = 0; j < progress->count; j++) {
        const int sign = progress->rows[j] > 0 ? 1 : -1, row = sign * progress->rows[j] - 1;
        const zt_qp_row entering = zt_qp_entering(qp, row, sign);
        zt_qp_split split;
        if (zt_is_late(budget)) {
            return 0;
        }
        zt_qp_normal(qp, NULL, row, split.across);
        zt_qp_split_row(qp, &split);
        if (zt_qp_is_independent(qp, &split)) {
            zt_qp_activate(qp, &entering, &split);
        }
    }
    return 1;
}
