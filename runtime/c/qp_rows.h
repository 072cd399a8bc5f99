/* The QP's rows: their numbers, normals and bounds, and the search for the most violated one.
 *
 * Rows are numbered: the path's own entries, the tube's rows, the terminal set's, and the cuts.
 */
#ifndef ZT_QP_ROWS_H
#define ZT_QP_ROWS_H

#include "qp.h"
#include "qp_path.h"

#define ZT_FIRST_TUBE_ROW ZT_PADDED(ZT_PATH)
#define ZT_FIRST_TERMINAL_ROW (ZT_FIRST_TUBE_ROW + ZT_PADDED(zt_tube.count))
#define ZT_FIRST_CUT (ZT_FIRST_TERMINAL_ROW + ZT_PADDED(zt_terminal.count))

/* One solve: its data, and its iterate. */
typedef struct {
    const zt_real *x;
    const zt_cut *cuts;
    int cut_count;
    zt_real back_off; /* how far inside its bound an active row is held */
    zt_real v[ZT_VECTOR];
    zt_real path[ZT_PADDED(ZT_PATH)];
} zt_solve_state;

/* Which input a row is, or else a negative number. */
ZT_INLINE int zt_input_of(int row)
{
    return row < ZT_PATH ? row % ZT_STAGE - ZT_NX : -1;
}

/* Any row but one of the path's, as a cut. The tube's rows bound x[0] - x. */
static zt_cut zt_general_row(const zt_solve_state *state, int row)
{
    if (row >= ZT_FIRST_CUT) {
        return state->cuts[row - ZT_FIRST_CUT];
    }
    const int is_tube = row < ZT_FIRST_TERMINAL_ROW;
    const zt_slabs slabs = is_tube ? zt_tube : zt_terminal;
    const int index = row - (is_tube ? ZT_FIRST_TUBE_ROW : ZT_FIRST_TERMINAL_ROW);
    zt_cut cut;
    cut.stage = is_tube ? 0 : ZT_HORIZON;
    for (int i = 0; i < ZT_NX; i++) {
        cut.normal[i] = zt_column(slabs, i)[index];
    }
    cut.lower = zt_lower(slabs)[index];
    cut.upper = zt_upper(slabs)[index];
    return cut;
}

/* A row's value on a path, and its bounds. */
typedef struct {
    zt_real value, lower, upper;
} zt_reading;

static zt_reading zt_read_row(const zt_qp *qp, const zt_solve_state *state, int row)
{
    if (row < ZT_PATH) {
        return (zt_reading){state->path[row], qp->lower[row], qp->upper[row]};
    }
    const zt_cut cut = zt_general_row(state, row);
    const zt_real *point = state->path + cut.stage * ZT_STAGE;
    zt_real value = 0;
    for (int i = 0; i < ZT_NX; i++) {
        value += cut.normal[i] * (cut.stage ? point[i] : point[i] - state->x[i]);
    }
    return (zt_reading){value, cut.lower, cut.upper};
}

/* The row's normal in the variables v. */
static void zt_row_normal(const zt_solve_state *state, int row, zt_real *normal)
{
    if (row < ZT_PATH) {
        zt_real unit[ZT_STAGE];
        for (int i = 0; i < ZT_STAGE; i++) {
            unit[i] = i == (row - ZT_NX) % ZT_STAGE;
        }
        zt_sweep_back((row - ZT_NX) / ZT_STAGE + 1, unit, unit + ZT_NU, normal);
    } else {
        const zt_cut cut = zt_general_row(state, row);
        zt_sweep_back(cut.stage, NULL, cut.normal, normal);
    }
}

/* In each lane, the largest excess over a bound so far, and the first row of its lanes. */
typedef struct {
    zt_lanes excess, row;
} zt_worst;

ZT_INLINE void zt_note_excess(zt_worst *worst, int row, zt_lanes values, const zt_real *lower,
                              const zt_real *upper)
{
    const zt_lanes over = values - zt_load(upper), under = zt_load(lower) - values;
    const zt_lanes excess = zt_select(over > under, over, under);
    const zt_mask worse = excess > worst->excess;
    worst->excess = zt_select(worse, excess, worst->excess);
    worst->row = zt_select(worse, zt_splat((zt_real)row), worst->row);
}

ZT_INLINE void zt_note_slabs(zt_worst *worst, int first_row, zt_slabs slabs, const zt_real *point)
{
    for (int row = 0; row < slabs.count; row += ZT_LANES) {
        zt_note_excess(worst, first_row + row, zt_row_values(slabs, row, point),
                       zt_lower(slabs) + row, zt_upper(slabs) + row);
    }
}

/* The row that is furthest past the middle of its back-off, or -1 if none is past it. */
static int zt_most_violated(const zt_qp *qp, const zt_solve_state *state)
{
    zt_real largest = -state->back_off / 2, error[ZT_NX];
    zt_worst worst = {zt_splat(largest), zt_splat(0)};
    int found = -1;
    for (int i = 0; i < ZT_NX; i++) {
        error[i] = state->path[i] - state->x[i];
    }
    zt_note_slabs(&worst, ZT_FIRST_TUBE_ROW, zt_tube, error);
    for (int row = 0; row < ZT_PATH; row += ZT_LANES) {
        zt_note_excess(&worst, row, zt_load(state->path + row), qp->lower + row, qp->upper + row);
    }
    if (qp->relaxation == ZT_ALL_ROWS) {
        zt_note_slabs(&worst, ZT_FIRST_TERMINAL_ROW, zt_terminal, state->path + ZT_PATH - ZT_NX);
    }
    for (int lane = 0; lane < ZT_LANES; lane++) {
        if (ZT_LANE(worst.excess, lane) > largest) {
            largest = ZT_LANE(worst.excess, lane);
            found = (int)ZT_LANE(worst.row, lane) + lane;
        }
    }
    for (int index = 0; index < state->cut_count; index++) {
        const zt_cut *cut = &state->cuts[index];
        const zt_real value = zt_dot(cut->normal, state->path + cut->stage * ZT_STAGE, ZT_NX);
        const zt_real excess = zt_clamp(value - cut->upper, cut->lower - value, ZT_HUGE);
        if (excess > largest) {
            largest = excess;
            found = ZT_FIRST_CUT + index;
        }
    }
    return found;
}

#endif
