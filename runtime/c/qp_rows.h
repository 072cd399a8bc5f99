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

/* One solve: its data, and its iterate. Once it `has_origin`, v counts from that path. */
typedef struct {
    const zt_real *x;
    const zt_cut *cuts;
    int cut_count, has_origin;
    zt_real v[ZT_VECTOR];
    zt_real error[ZT_NX]; /* x[0] - x, which the tube's rows bound */
    zt_real path[ZT_PATH + ZT_PADDING];
    zt_real origin[ZT_PATH];
} zt_solve_state;

/* Brings `error` up to date with v. */
ZT_INLINE void zt_begin_path(zt_solve_state *state)
{
    zt_start_path(state->v, state->path);
    for (int i = 0; i < ZT_NX; i++) {
        const zt_real gap = state->has_origin ? state->x[i] - state->origin[i] : state->x[i];
        state->error[i] = state->path[i] - gap;
    }
}

/* Then brings the path up to date too. */
ZT_INLINE void zt_finish_path(zt_solve_state *state)
{
    zt_sweep_forward(state->v, state->path);
    for (int row = 0; state->has_origin && row < ZT_PATH; row++) {
        state->path[row] += state->origin[row];
    }
}

/* Any row but one of the path's: a normal on one stage's state, or at stage 0 on `error`. */
typedef struct {
    int stage, stride; /* the normal's entries lie `stride` reals apart */
    const zt_real *normal, *lower, *upper;
} zt_state_row;

ZT_INLINE zt_state_row zt_find_row(const zt_solve_state *state, int row)
{
    if (row >= ZT_FIRST_CUT) {
        const zt_cut *cut = &state->cuts[row - ZT_FIRST_CUT];
        return (zt_state_row){cut->stage, 1, cut->normal, &cut->lower, &cut->upper};
    }
    const int is_tube = row < ZT_FIRST_TERMINAL_ROW;
    const zt_slabs slabs = is_tube ? zt_tube : zt_terminal;
    const int index = row - (is_tube ? ZT_FIRST_TUBE_ROW : ZT_FIRST_TERMINAL_ROW);
    return (zt_state_row){is_tube ? 0 : ZT_HORIZON, ZT_PADDED(slabs.count), slabs.table + index,
                          zt_lower(slabs) + index, zt_upper(slabs) + index};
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
    const zt_state_row found = zt_find_row(state, row);
    const zt_real *point = found.stage ? state->path + found.stage * ZT_STAGE : state->error;
    zt_real value = 0;
    for (int i = 0; i < ZT_NX; i++) {
        value += found.normal[i * found.stride] * point[i];
    }
    return (zt_reading){value, *found.lower, *found.upper};
}

/* The row's normal in the variables v. */
static void zt_row_normal(const zt_solve_state *state, int row, zt_real *normal)
{
    if (row < ZT_PATH) {
        zt_real unit[ZT_STAGE];
        for (int i = 0; i < ZT_STAGE; i++) {
            unit[i] = i == (row - ZT_NX) % ZT_STAGE;
        }
        zt_sweep_back((row - ZT_NX) / ZT_STAGE + 1, unit + ZT_NU, unit, normal);
    } else {
        const zt_state_row found = zt_find_row(state, row);
        zt_real on_x[ZT_NX];
        for (int i = 0; i < ZT_NX; i++) {
            on_x[i] = found.normal[i * found.stride];
        }
        zt_sweep_back(found.stage, on_x, NULL, normal);
    }
}

/* The search for the most violated row. A row is violated once it is past the middle of its
 * back-off, and rows are compared by how far v is from meeting them. Each lane keeps its own
 * largest distance, with the first row of the lanes in which it was found. */
typedef struct {
    zt_lanes distance, row;
} zt_search;

ZT_INLINE void zt_search_lanes(zt_search *search, int row, zt_lanes values, const zt_real *lower,
                               const zt_real *upper)
{
    const zt_lanes excess = zt_larger(values - zt_load(upper), zt_load(lower) - values);
    const zt_lanes distance = (excess + ZT_BACK_OFF / 2) * zt_load(zt_qp_inverse_norms + row);
    search->row = zt_select(distance > search->distance, zt_splat((zt_real)row), search->row);
    search->distance = zt_larger(distance, search->distance);
}

ZT_INLINE void zt_search_slabs(zt_search *search, int first_row, zt_slabs slabs,
                               const zt_real *point)
{
    for (int row = 0; row < slabs.count; row += ZT_LANES) {
        zt_search_lanes(search, first_row + row, zt_row_values(slabs, row, point),
                        zt_lower(slabs) + row, zt_upper(slabs) + row);
    }
}

ZT_INLINE int zt_row_found(const zt_search *search)
{
    zt_real largest = 0;
    int found = -1;
    for (int lane = 0; lane < ZT_LANES; lane++) {
        const int row = (int)ZT_LANE(search->row, lane) + lane;
        found = ZT_LANE(search->distance, lane) > largest ? row : found;
        largest = zt_clamp(ZT_LANE(search->distance, lane), largest, ZT_HUGE);
    }
    return found;
}

static int zt_most_violated_cut(const zt_solve_state *state)
{
    zt_real largest = -ZT_BACK_OFF / 2;
    int found = -1;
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

/* A violated row, or -1 if there is none; the path is then that of v. The tube's rows come first,
 * because they need only the path's start. */
static int zt_violated_row(const zt_qp *qp, zt_solve_state *state)
{
    zt_search search = {zt_splat(0), zt_splat(0)};
    zt_begin_path(state);
    zt_search_slabs(&search, ZT_FIRST_TUBE_ROW, zt_tube, state->error);
    if (!zt_all(search.distance <= 0)) {
        return zt_row_found(&search);
    }
    zt_finish_path(state);
    for (int row = 0; row < ZT_PATH; row += ZT_LANES) {
        zt_search_lanes(&search, row, zt_load(state->path + row), qp->lower + row, qp->upper + row);
    }
    if (!qp->is_relaxed) {
        zt_search_slabs(&search, ZT_FIRST_TERMINAL_ROW, zt_terminal, state->path + ZT_PATH - ZT_NX);
    }
    return zt_all(search.distance <= 0) ? zt_most_violated_cut(state) : zt_row_found(&search);
}

#endif
