/* The QP's rows: their numbers, normals and bounds, and the search for the most violated one.
 *
 * Rows are numbered: the path's own entries, the tube's rows, the terminal set's, and the cuts.
 */
#ifndef ZT_QP_ROWS_H
#define ZT_QP_ROWS_H

#include "qp.h"
#include "qp_path.h"

#define ZT_FIRST_TUBE_ROW ZT_PADDED(ZT_PATH)
#if ZT_GROWING
#define ZT_FIRST_TERMINAL_ROW ZT_FIRST_TUBE_ROW
#else
#define ZT_FIRST_TERMINAL_ROW (ZT_FIRST_TUBE_ROW + ZT_PADDED(zt_tube.count))
#endif
#define ZT_FIRST_CUT (ZT_FIRST_TERMINAL_ROW + ZT_PADDED(zt_terminal.count))

/* Where a whole path is dear, the rows that it broke are put right before the next is made. */
#define ZT_SUSPECTS (ZT_GROWING && ZT_PATH * ZT_VARIABLES > 400 * ZT_LANES ? ZT_VARIABLES : 0)

/* One solve: its iterate, and its extra rows. */
typedef struct {
    zt_path_state at;
    const zt_cut *cuts;
    int cut_count;
    int suspect_count, suspects[ZT_SUSPECTS + 1];
} zt_solve_state;

/* The bounds of the path's rows. Kinks move them, so the QP then has a copy of its own. */
#if ZT_KINKS
#define ZT_LOWER(qp) ((qp)->lower)
#define ZT_UPPER(qp) ((qp)->upper)
#else
#define ZT_LOWER(qp) zt_path_lower[(qp)->limits]
#define ZT_UPPER(qp) zt_path_upper[(qp)->limits]
#endif

/* Any row but one of the path's: a normal on one stage's state, or on `error`. */
enum { ZT_ON_ERROR = -1 };

typedef struct {
    int stage, stride; /* the normal's entries lie `stride` reals apart */
    zt_view normal, lower, upper;
} zt_state_row;

ZT_INLINE zt_state_row zt_slab_row(int stage, zt_slabs slabs, int index)
{
    return (zt_state_row){stage, ZT_PADDED(slabs.count), slabs.normals + index, slabs.lower + index,
                          slabs.upper + index};
}

ZT_INLINE zt_state_row zt_find_row(const zt_cut *cuts, int row)
{
#if ZT_GROWING
    (void)cuts;
#else
    if (cuts && row >= ZT_FIRST_CUT) {
        const zt_cut *cut = &cuts[row - ZT_FIRST_CUT];
        return (zt_state_row){cut->stage, 1, cut->normal, &cut->lower, &cut->upper};
    }
    if (row < ZT_FIRST_TERMINAL_ROW) {
        return zt_slab_row(ZT_ON_ERROR, zt_tube, row - ZT_FIRST_TUBE_ROW);
    }
#endif
    return zt_slab_row(ZT_HORIZON, zt_terminal, row - ZT_FIRST_TERMINAL_ROW);
}

ZT_INLINE const zt_real *zt_state_at(const zt_solve_state *state, int stage)
{
#if !ZT_GROWING
    if (stage == ZT_ON_ERROR) {
        return state->at.error;
    }
#endif
    return state->at.path + ZT_HEAD + stage * ZT_STAGE - ZT_NZ;
}

/* A row's value on a path, and its bounds. */
typedef struct {
    zt_real value, lower, upper;
} zt_reading;

ZT_INLINE zt_reading zt_read_row(const zt_qp *qp, const zt_solve_state *state, int row)
{
    if (row < ZT_PATH) {
        return (zt_reading){state->at.path[row], ZT_LOWER(qp)[row], ZT_UPPER(qp)[row]};
    }
    const zt_state_row found = zt_find_row(state->cuts, row);
    const zt_real *point = zt_state_at(state, found.stage);
    zt_real value = 0;
    for (int i = 0; i < ZT_NS; i++) {
        value += found.normal[i * found.stride] * point[i];
    }
    return (zt_reading){value, *found.lower, *found.upper};
}

/* The row's normal in the variables v. Recovery leaves theta at its target. */
static void zt_row_normal(const zt_qp *qp, const zt_cut *cuts, int row, zt_real *restrict normal)
{
    if (row < ZT_PATH) {
        zt_path_normal(row, normal);
    } else {
        const zt_state_row found = zt_find_row(cuts, row);
        zt_real on_x[ZT_NS];
        for (int i = 0; i < ZT_NS; i++) {
            on_x[i] = found.normal[i * found.stride];
        }
        zt_state_normal(found.stage, on_x, normal);
    }
    for (int i = 0; i < ZT_NT && qp->limits != ZT_PLAN_LIMITS; i++) {
        normal[ZT_OFFSETS + i] = 0;
    }
}

/* The search for the most violated row. A row is violated once it is past the middle of its
 * back-off, and rows are compared by how far v is from meeting them. Each lane keeps its own
 * largest distance, with the first row of the lanes in which it was found. */
typedef struct {
    zt_lanes distance, row;
} zt_search;

ZT_INLINE void zt_search_lanes(zt_search *search, int row, zt_lanes values, zt_view lower,
                               zt_view upper)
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
                        slabs.lower + row, slabs.upper + row);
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

ZT_INLINE int zt_most_violated_cut(const zt_solve_state *state)
{
    zt_real largest = -ZT_BACK_OFF / 2;
    int found = -1;
    for (int index = 0; !ZT_GROWING && index < state->cut_count; index++) {
        const zt_cut *cut = &state->cuts[index];
        const zt_real value = zt_dot(cut->normal, state->at.path + cut->stage * ZT_STAGE, ZT_NS);
        const zt_real excess = zt_clamp(value - cut->upper, cut->lower - value, ZT_HUGE);
        if (excess > largest) {
            largest = excess;
            found = ZT_FIRST_CUT + index;
        }
    }
    return found;
}

#if ZT_SUSPECTS
ZT_INLINE zt_real zt_distance(const zt_qp *qp, int row, zt_real value)
{
    const zt_real above = value - ZT_UPPER(qp)[row], below = ZT_LOWER(qp)[row] - value;
    return ((above > below ? above : below) + ZT_BACK_OFF / 2) * zt_qp_inverse_norms[row];
}

/* Lists the path's violated rows, other than the one that is to be taken in. */
ZT_INLINE void zt_list_suspects(const zt_qp *qp, zt_solve_state *state, int taken)
{
    int count = 0;
    for (int row = 0; row < ZT_PATH && count < ZT_SUSPECTS; row++) {
        state->suspects[count] = row;
        count += (zt_distance(qp, row, state->at.path[row]) > 0) & (row != taken);
    }
    state->suspect_count = count;
}

/* Takes the most violated row off the list, and those that v now meets. */
ZT_INLINE int zt_worst_suspect(const zt_qp *qp, zt_solve_state *state)
{
    zt_real largest = 0;
    int count = 0, worst = 0;
    for (int i = 0; i < state->suspect_count; i++) {
        const int row = state->suspects[count] = state->suspects[i];
        const zt_real distance = zt_distance(qp, row, zt_finish_entry(&state->at, row));
        worst = distance > largest ? count : worst;
        largest = distance > largest ? distance : largest;
        count += distance > 0;
    }
    const int found = count ? state->suspects[worst] : -1;
    state->suspect_count = count - (count > 0);
    state->suspects[worst] = state->suspects[state->suspect_count];
    return found;
}
#endif

/* A violated row, or -1 if there is none; the path is then that of v. A rigid tube's rows come
 * first, because they need only the path's start. */
static int zt_violated_row(const zt_qp *qp, zt_solve_state *state)
{
    zt_search search = {zt_splat(0), zt_splat(0)};
    const zt_view lower = ZT_LOWER(qp), upper = ZT_UPPER(qp);
#if ZT_SUSPECTS
    const int suspect = zt_worst_suspect(qp, state);
    if (suspect >= 0) {
        return suspect;
    }
#endif
#if ZT_GROWING
    if (qp->count || state->at.has_origin) {
        zt_finish_path(&state->at);
    }
#else
    zt_begin_path(&state->at);
    zt_search_slabs(&search, ZT_FIRST_TUBE_ROW, zt_tube, state->at.error);
    if (!zt_all(search.distance <= 0)) {
        return zt_row_found(&search);
    }
    zt_finish_path(&state->at);
#endif
    for (int row = 0; row < ZT_PATH; row += ZT_LANES) {
        zt_search_lanes(&search, row, zt_load(state->at.path + row), lower + row, upper + row);
    }
    if (qp->limits == ZT_PLAN_LIMITS) {
        zt_search_slabs(&search, ZT_FIRST_TERMINAL_ROW, zt_terminal,
                        zt_state_at(state, ZT_HORIZON));
    }
    if (zt_all(search.distance <= 0)) {
        return zt_most_violated_cut(state);
    }
    const int found = zt_row_found(&search);
#if ZT_SUSPECTS
    zt_list_suspects(qp, state, found);
#endif
    return found;
}

#endif
