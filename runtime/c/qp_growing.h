/* The path of a growing tube; see qp_path.h.
 *
 * v holds each stage's offsets, and then theta less its target, each times the root of its weight.
 * An entry's row on v is that of the last stage's, moved back, so zt_qp_normals has only those, and
 * zeros after them.
 */
#include "response.h"

typedef struct {
    const zt_real *x;
    int has_origin;
    zt_real v[ZT_VECTOR];
    zt_real path[ZT_PATH_ROOM];
    zt_real base[ZT_PATH_ROOM]; /* the path of v = 0 */
    zt_real origin[ZT_OFFSETS]; /* its offsets, if it `has_origin` */
} zt_path_state;

/* How far v moves theta. */
ZT_INLINE void zt_steady_move(const zt_real *v, zt_real *state)
{
#if ZT_NT
    for (int i = 0; i < ZT_NT; i++) {
        state[ZT_NZ + i] = zt_dot(zt_steady_unroot[i], v + ZT_OFFSETS, ZT_NT);
    }
#else
    (void)v;
    (void)state;
#endif
}

ZT_INLINE void zt_begin_solve(zt_path_state *state)
{
    zt_respond(NULL, state->x, 0, zt_qp_response, state->v, 0, state->base);
    zt_copy(state->base + ZT_PATH, state->x + ZT_NZ, ZT_NT);
    memcpy(state->path, state->base, sizeof state->path);
}

ZT_INLINE void zt_finish_path(zt_path_state *state)
{
    zt_real move[ZT_NS];
    zt_steady_move(state->v, move);
    zt_respond(state->base, move, ZT_NZ, zt_qp_response, state->v, zt_stages_in_use(state->v),
               state->path);
    for (int i = 0; i < ZT_NT; i++) {
        state->path[ZT_PATH + i] = state->base[ZT_PATH + i] + move[ZT_NZ + i];
    }
}

ZT_INLINE zt_view zt_on_offsets(int row)
{
    return zt_qp_normals[row % ZT_STAGE] + (ZT_HORIZON - 1 - row / ZT_STAGE) * ZT_NU;
}

/* Brings one entry of the path up to date with v. */
ZT_INLINE zt_real zt_finish_entry(zt_path_state *state, int row)
{
    const zt_view entries = zt_on_offsets(row);
    zt_lanes sum = zt_splat(0);
    ZT_UNROLL
    for (int i = 0; i < (row / ZT_STAGE + 1) * ZT_NU; i += ZT_LANES) {
        sum += zt_load(entries + i) * zt_load(state->v + i);
    }
    zt_real value = state->base[row] + zt_sum(sum);
#if ZT_NT
    value += zt_dot(zt_qp_steady_normals[row], state->v + ZT_OFFSETS, ZT_NT);
#endif
    return state->path[row] = value;
}

ZT_INLINE void zt_path_normal(int row, zt_real *normal)
{
    const zt_view entries = zt_on_offsets(row);
    ZT_UNROLL
    for (int i = 0; i < ZT_VARIABLES; i += ZT_LANES) {
        zt_store(normal + i, zt_load(entries + i));
    }
#if ZT_NT
    zt_copy(normal + ZT_OFFSETS, zt_qp_steady_normals[row], ZT_NT);
#endif
}

/* Only the last stage has such rows. */
ZT_INLINE void zt_state_normal(int stage, const zt_real *on_x, zt_real *normal)
{
    (void)stage;
    for (int i = 0; i < ZT_VARIABLES; i += ZT_LANES) {
        zt_lanes sum = zt_load(zt_qp_end[0] + i) * on_x[0];
        ZT_UNROLL_FULLY
        for (int j = 1; j < ZT_NS; j++) {
            sum += zt_load(zt_qp_end[j] + i) * on_x[j];
        }
        zt_store(normal + i, sum);
    }
}

ZT_INLINE void zt_read_off(const zt_path_state *state, zt_real *first, zt_real *offsets)
{
    zt_copy(first, state->x, ZT_NZ);
    zt_steady_move(state->v, first);
    for (int i = 0; i < ZT_NT; i++) {
        first[ZT_NZ + i] += state->base[ZT_PATH + i];
    }
    for (int at = 0; at < ZT_OFFSETS; at += ZT_NU) {
        for (int j = 0; j < ZT_NU; j++) {
            const zt_real move = zt_dot(zt_offset_unroot[j] + j, state->v + at + j, ZT_NU - j);
            offsets[at + j] = state->has_origin ? state->origin[at + j] + move : move;
        }
    }
}

static void zt_move_origin(zt_path_state *state)
{
    zt_real first[ZT_NS];
    zt_read_off(state, first, state->origin);
    zt_trace(first, state->origin, state->base);
    state->has_origin = 1;
    memset(state->v, 0, sizeof state->v);
    memcpy(state->path, state->base, sizeof state->path);
}

ZT_INLINE void zt_write_plan(const zt_path_state *state, zt_plan *plan)
{
    zt_read_off(state, plan->states[0], (zt_real *)&plan->offsets);
}
