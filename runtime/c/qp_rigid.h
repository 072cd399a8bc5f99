/* The path of a rigid tube; see qp_path.h.
 *
 * A Riccati recursion, done offline, gives x[0] = start v[0 .. n), and
 * (u[k], rows, x[k + 1]) = stage[k] (x[k], v_k). So a sweep forward maps v to its path, and a sweep
 * back maps a row on the path to a row on v. Both take time and tables that are linear in the
 * horizon.
 *
 * The matrices are stored by columns, with no gaps. Lanes that run past a column's end compute
 * values that nothing reads, so tables and results have lanes to spare.
 */
#define ZT_STAGE_MATRIX (ZT_STAGE * (ZT_NS + ZT_NU))

typedef struct {
    const zt_real *x;
    int has_origin;
    zt_real v[ZT_VECTOR];
    zt_real error[ZT_NS]; /* x[0] - x, which the tube's rows bound */
    zt_real path[ZT_PATH + ZT_LANES];
    zt_real origin[ZT_PATH];
} zt_path_state;

/* result = matrix (x, u), for a matrix of `rows` rows and a u of `count` entries. A NULL u is zero. */
ZT_INLINE void zt_multiply(zt_view matrix, int rows, const zt_real *x, const zt_real *u, int count,
                           zt_real *restrict result)
{
    ZT_UNROLL
    for (int i = 0; i < rows; i += ZT_LANES) {
        /* Two sums, so that the processor can overlap them. Adding to -0 needs no instruction. */
        zt_lanes sums[2] = {zt_splat(-ZT_REAL(0)), zt_splat(-ZT_REAL(0))};
        for (int j = 0; u && j < count; j++) {
            sums[0] += zt_load(matrix + (ZT_NS + j) * rows + i) * u[j];
        }
        for (int j = 0; j < ZT_NS; j++) {
            sums[j % 2] += zt_load(matrix + j * rows + i) * x[j];
        }
        zt_store(result + i, sums[0] + sums[1]);
    }
}

/* The rest of a path that has its start. */
static void zt_sweep_forward(const zt_real *v, zt_real *path)
{
    for (int k = 0; k < ZT_HORIZON; k++) {
        zt_real *x = path + k * ZT_STAGE;
        zt_multiply(zt_qp_stages + k * ZT_STAGE_MATRIX, ZT_STAGE, x, v + ZT_NS + k * ZT_NU, ZT_NU,
                    x + ZT_NS);
    }
}

/* The row on v of: on_x . x[stage], plus on_u . (u, rows)[stage - 1] unless on_u is NULL. */
static void zt_sweep_back(int stage, const zt_real *on_x, const zt_real *on_u,
                          zt_real *restrict row)
{
    zt_real results[2][ZT_ROUNDED_UP(ZT_NS + ZT_NU, ZT_LANES)];
    memset(row, 0, ZT_VECTOR * sizeof row[0]);
    for (int k = stage - 1; k >= 0; k--) {
        zt_real *result = results[k % 2];
        zt_multiply(zt_qp_stages_transposed + k * ZT_STAGE_MATRIX, ZT_NS + ZT_NU, on_x, on_u,
                    ZT_NU + ZT_NR, result);
        memcpy(row + ZT_NS + k * ZT_NU, result + ZT_NS, ZT_NU * sizeof row[0]);
        on_x = result;
        on_u = NULL;
    }
    zt_multiply(zt_qp_start_transposed, ZT_NS, on_x, NULL, 0, results[1]);
    memcpy(row, results[1], ZT_NS * sizeof row[0]);
}

ZT_INLINE void zt_begin_solve(zt_path_state *state)
{
    memset(state->path, 0, sizeof state->path);
    for (int i = 0; i < ZT_NS; i++) {
        state->error[i] = -state->x[i];
    }
}

/* Brings the path's start and `error` up to date with v. zt_finish_path needs that. */
ZT_INLINE void zt_begin_path(zt_path_state *state)
{
    zt_multiply(zt_qp_start, ZT_NS, state->v, NULL, 0, state->path);
    for (int i = 0; i < ZT_NS; i++) {
        const zt_real gap = state->has_origin ? state->x[i] - state->origin[i] : state->x[i];
        state->error[i] = state->path[i] - gap;
    }
}

ZT_INLINE void zt_finish_path(zt_path_state *state)
{
    zt_sweep_forward(state->v, state->path);
    for (int row = 0; state->has_origin && row < ZT_PATH; row++) {
        state->path[row] += state->origin[row];
    }
}

ZT_INLINE void zt_path_normal(int row, zt_real *normal)
{
    zt_real unit[ZT_STAGE];
    for (int i = 0; i < ZT_STAGE; i++) {
        unit[i] = i == (row - ZT_HEAD) % ZT_STAGE;
    }
    zt_sweep_back((row - ZT_HEAD) / ZT_STAGE + 1, unit + ZT_NU + ZT_NR, unit, normal);
}

ZT_INLINE void zt_state_normal(int stage, const zt_real *on_x, zt_real *normal)
{
    zt_sweep_back(stage, on_x, NULL, normal);
}

/* c = u - K x, at a stage of a path. */
ZT_INLINE void zt_offset_at(const zt_real *stage, zt_real *offset)
{
    for (int j = 0; j < ZT_NU; j++) {
        offset[j] = stage[ZT_NS + j] - zt_dot(zt_gain[j], stage, ZT_NS);
    }
}

static void zt_move_origin(zt_path_state *state)
{
    zt_begin_path(state);
    zt_finish_path(state);
    zt_copy(state->origin, state->path, ZT_NS);
    for (int at = 0; at < ZT_PATH - ZT_NS; at += ZT_STAGE) {
        zt_real offset[ZT_NU], *x = state->origin + at;
        zt_offset_at(state->path + at, offset);
        zt_plan_input(x, offset, x + ZT_NS);
#if ZT_NR
        for (int row = 0; row < ZT_NR; row++) {
            x[ZT_NS + ZT_NU + row] = zt_design_row(row, x, x + ZT_NS);
        }
#endif
        zt_advance(x, offset, x + ZT_STAGE);
    }
    state->has_origin = 1;
    memset(state->v, 0, sizeof state->v);
    zt_begin_path(state);
    memcpy(state->path, state->origin, sizeof state->origin);
}

static void zt_write_plan(const zt_path_state *state, zt_plan *plan)
{
    const zt_real *path = state->path;
    for (int k = 0; k <= ZT_HORIZON; k++, path += ZT_STAGE) {
        memcpy(plan->states[k], path, sizeof plan->states[k]);
        if (k < ZT_HORIZON) {
            zt_offset_at(path, plan->offsets[k]);
        }
    }
}
