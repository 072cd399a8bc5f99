/* The path of a rigid tube; see qp/qp.h. It starts with x[0]. Its rows are followed by the
 * tube's, the terminal set's and the cuts.
 *
 * A Riccati recursion, done offline, gives x[0] = start v[0 .. n), and
 * (u[k], rows, x[k + 1]) = stage[k] (x[k], v_k). So a sweep forward maps v to its path, and a sweep
 * back maps a row on the path to a row on v. Both take time and tables that are linear in the
 * horizon.
 *
 * The matrices are stored by columns, with no gaps. Lanes that run past a column's end compute
 * values that nothing reads, so tables and results have lanes to spare.
 */
#define ZT_STAGE_MATRIX (ZT_QP_STAGE * (ZT_NS + ZT_NU))
#define ZT_FIRST_TUBE_ROW ZT_PADDED(ZT_QP_PATH)
#define ZT_FIRST_TERMINAL_ROW (ZT_FIRST_TUBE_ROW + ZT_PADDED(zt_tube.count))
#define ZT_FIRST_CUT (ZT_FIRST_TERMINAL_ROW + ZT_PADDED(zt_qp_terminal.count))

/* lower <= normal . x[stage] <= upper, for 0 <= stage <= ZT_HORIZON. ZT_HUGE stands for an absent
 * bound. The normal should be of about unit length. A solution keeps half of ZT_QP_BACK_OFF or more
 * inside the bounds, as it does for every row. */
typedef struct {
    int stage;
    zt_real normal[ZT_NS];
    zt_real lower, upper;
} zt_cut;

/* The first `unchanged` cuts are as in the last solve. */
struct zt_qp_extra {
    const zt_cut *cuts;
    int count, unchanged;
};

struct zt_qp_point {
    const zt_real *x;
    const zt_qp_extra *extra;
    int has_origin;
    zt_real v[ZT_QP_VECTOR];
    zt_real error[ZT_NS]; /* x[0] - x, which the tube's rows bound */
    zt_real path[ZT_QP_PATH + ZT_LANES], origin[ZT_QP_PATH];
};

/* Noise moves the state to another face of a rigid tube. Where the tube's rows are most of the
 * active set, dropping them takes longer than starting again. */
ZT_INLINE void zt_qp_next_sample(zt_qp *qp)
{
    int tube_rows = 0;
    for (int j = 0; j < qp->count; j++) {
        const int row = qp->active[j].row;
        tube_rows += row >= ZT_FIRST_TUBE_ROW && row < ZT_FIRST_TERMINAL_ROW;
    }
    if (ZT_NS > 2 && 2 * tube_rows > qp->count) {
        zt_qp_reset(qp);
    }
}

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
        zt_real *x = path + k * ZT_QP_STAGE;
        zt_multiply(zt_qp_stages + k * ZT_STAGE_MATRIX, ZT_QP_STAGE, x, v + ZT_NS + k * ZT_NU,
                    ZT_NU, x + ZT_NS);
    }
}

/* The row on v of: on_x . x[stage], plus on_u . (u, rows)[stage - 1] unless on_u is NULL. */
static void zt_sweep_back(int stage, const zt_real *on_x, const zt_real *on_u,
                          zt_real *restrict row)
{
    zt_real results[2][ZT_ROUNDED_UP(ZT_NS + ZT_NU, ZT_LANES)];
    memset(row, 0, ZT_QP_VECTOR * sizeof row[0]);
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

ZT_INLINE void zt_qp_begin(zt_qp *qp, zt_qp_point *at)
{
    for (int j = qp->count - 1; j >= 0; j--) {
        if (qp->active[j].row >= ZT_FIRST_CUT + (at->extra ? at->extra->unchanged : 0)) {
            zt_qp_drop(qp, j, 0, NULL);
        }
    }
    memset(at->path, 0, sizeof at->path);
    for (int i = 0; i < ZT_NS; i++) {
        at->error[i] = -at->x[i];
    }
}

/* Brings the path's start and `error` up to date with v. zt_finish_path needs that. */
ZT_INLINE void zt_begin_path(zt_qp_point *at)
{
    zt_multiply(zt_qp_start, ZT_NS, at->v, NULL, 0, at->path);
    for (int i = 0; i < ZT_NS; i++) {
        const zt_real gap = at->has_origin ? at->x[i] - at->origin[i] : at->x[i];
        at->error[i] = at->path[i] - gap;
    }
}

ZT_INLINE void zt_finish_path(zt_qp_point *at)
{
    zt_sweep_forward(at->v, at->path);
    for (int row = 0; at->has_origin && row < ZT_QP_PATH; row++) {
        at->path[row] += at->origin[row];
    }
}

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

ZT_INLINE zt_state_row zt_find_row(const zt_qp_extra *extra, int row)
{
    if (extra && row >= ZT_FIRST_CUT) {
        const zt_cut *cut = &extra->cuts[row - ZT_FIRST_CUT];
        return (zt_state_row){cut->stage, 1, cut->normal, &cut->lower, &cut->upper};
    }
    if (row < ZT_FIRST_TERMINAL_ROW) {
        return zt_slab_row(ZT_ON_ERROR, zt_tube, row - ZT_FIRST_TUBE_ROW);
    }
    return zt_slab_row(ZT_HORIZON, zt_qp_terminal, row - ZT_FIRST_TERMINAL_ROW);
}

ZT_INLINE zt_qp_reading zt_qp_read(const zt_qp *qp, const zt_qp_point *at, int row)
{
    if (row < ZT_QP_PATH) {
        return (zt_qp_reading){at->path[row], ZT_QP_LOWER(qp)[row], ZT_QP_UPPER(qp)[row]};
    }
    const zt_state_row found = zt_find_row(at->extra, row);
    const zt_real *x =
        found.stage == ZT_ON_ERROR ? at->error : at->path + found.stage * ZT_QP_STAGE;
    zt_real value = 0;
    for (int i = 0; i < ZT_NS; i++) {
        value += found.normal[i * found.stride] * x[i];
    }
    return (zt_qp_reading){value, *found.lower, *found.upper};
}

static void zt_qp_normal(const zt_qp *qp, const zt_qp_extra *extra, int row,
                         zt_real *restrict normal)
{
    zt_real on[ZT_QP_STAGE];
    (void)qp;
    if (row < ZT_QP_PATH) {
        for (int i = 0; i < ZT_QP_STAGE; i++) {
            on[i] = i == (row - ZT_NS) % ZT_QP_STAGE;
        }
        zt_sweep_back((row - ZT_NS) / ZT_QP_STAGE + 1, on + ZT_NU + ZT_NR, on, normal);
        return;
    }
    const zt_state_row found = zt_find_row(extra, row);
    for (int i = 0; i < ZT_NS; i++) {
        on[i] = found.normal[i * found.stride];
    }
    zt_sweep_back(found.stage, on, NULL, normal);
}

ZT_INLINE int zt_most_violated_cut(const zt_qp_point *at)
{
    zt_real largest = -ZT_QP_BACK_OFF / 2;
    int found = -1;
    for (int index = 0; at->extra && index < at->extra->count; index++) {
        const zt_cut *cut = &at->extra->cuts[index];
        const zt_real value = zt_dot(cut->normal, at->path + cut->stage * ZT_QP_STAGE, ZT_NS);
        const zt_real excess = zt_clamp(value - cut->upper, cut->lower - value, ZT_HUGE);
        if (excess > largest) {
            largest = excess;
            found = ZT_FIRST_CUT + index;
        }
    }
    return found;
}

/* The tube's rows come first, because they need only the path's start. */
static int zt_qp_violated(const zt_qp *qp, zt_qp_point *at)
{
    zt_qp_search search = {zt_splat(0), zt_splat(0)};
    zt_begin_path(at);
    zt_qp_search_slabs(&search, ZT_FIRST_TUBE_ROW, zt_tube, at->error);
    if (!zt_all(search.distance <= 0)) {
        return zt_qp_found(&search);
    }
    zt_finish_path(at);
    zt_qp_search_path(&search, qp, at->path, ZT_FIRST_TERMINAL_ROW, at->path + ZT_QP_PATH - ZT_NS);
    return zt_all(search.distance <= 0) ? zt_most_violated_cut(at) : zt_qp_found(&search);
}

/* c = u - K x, at a stage of a path. */
ZT_INLINE void zt_offset_at(const zt_real *stage, zt_real *offset)
{
    for (int j = 0; j < ZT_NU; j++) {
        offset[j] = stage[ZT_NS + j] - zt_dot(zt_gain[j], stage, ZT_NS);
    }
}

static void zt_qp_move_origin(zt_qp_point *at)
{
    zt_begin_path(at);
    zt_finish_path(at);
    zt_copy(at->origin, at->path, ZT_NS);
    for (int k = 0; k < ZT_QP_PATH - ZT_NS; k += ZT_QP_STAGE) {
        zt_real offset[ZT_NU], *x = at->origin + k;
        zt_offset_at(at->path + k, offset);
        zt_plan_input(x, offset, x + ZT_NS);
        for (int row = 0; row < ZT_NR; row++) {
            x[ZT_NS + ZT_NU + row] = zt_design_row(row, x, x + ZT_NS);
        }
        zt_advance(x, offset, x + ZT_QP_STAGE);
    }
    at->has_origin = 1;
    memset(at->v, 0, sizeof at->v);
    zt_begin_path(at);
    memcpy(at->path, at->origin, sizeof at->origin);
}

ZT_INLINE void zt_qp_write(const zt_qp_point *at, zt_plan *plan)
{
    zt_copy(plan->states[0], at->path, ZT_NS);
    for (int k = 0; k < ZT_HORIZON; k++) {
        zt_offset_at(at->path + k * ZT_QP_STAGE, plan->offsets[k]);
    }
}
