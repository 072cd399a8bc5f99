/* The path of a plan problem: a loop whose first state has known entries, and then free ones.
 *
 * v holds each stage's offsets, and then the free entries, each less its centre and times the root
 * of its weight. An entry's row on v is that of the last stage's, moved back, so zt_qp_normals has
 * only those, and zeros after them. The terminal set's rows follow the path's. They are over
 * its last ZT_QP_ENTRIES, and the leading free entries.
 */
#define ZT_QP_FIRST_TERMINAL ZT_PADDED(ZT_QP_PATH)
#define ZT_QP_END(at) ((at)->path + ZT_QP_PATH - ZT_QP_ENTRIES)

/* Where a whole path is dear, the rows that it broke are put right before the next is made. */
#define ZT_QP_SUSPECTS (ZT_QP_PATH * ZT_QP_VARIABLES > 400 * ZT_LANES ? ZT_QP_VARIABLES : 0)

/* The offsets' centre, which is otherwise zero. That of the free entries is in the state. */
struct zt_qp_extra {
    const zt_real *offsets;
};

struct zt_qp_point {
    const zt_real *x;
    const zt_qp_extra *extra;
    int has_origin, suspect_count, suspects[ZT_QP_SUSPECTS + 1];
    zt_real v[ZT_QP_VECTOR], path[ZT_QP_PATH_ROOM];
    zt_real base[ZT_QP_PATH_ROOM]; /* the path of v = 0 */
    zt_real origin[ZT_QP_OFFSETS]; /* its offsets, if it `has_origin` */
};

ZT_INLINE void zt_qp_next_sample(zt_qp *qp)
{
    (void)qp;
}

ZT_INLINE void zt_qp_begin(zt_qp *qp, zt_qp_point *at)
{
    (void)qp;
    at->suspect_count = at->suspects[0] = 0;
    if (at->extra) {
        at->has_origin = 1;
        memcpy(at->origin, at->extra->offsets, sizeof at->origin);
        zt_qp_trace(at->x, at->origin, at->base);
    } else {
        zt_qp_respond(NULL, at->x, 0, zt_qp_response, at->v, 0, at->base);
        zt_copy(at->base + ZT_QP_PATH, at->x + ZT_QP_KNOWN, ZT_QP_FREE);
    }
    memcpy(at->path, at->base, sizeof at->path);
}

/* How far v moves the free entries of a state. */
ZT_INLINE void zt_qp_free_move(const zt_real *v, zt_real *state)
{
    for (int i = 0; i < ZT_QP_FREE; i++) {
        state[ZT_QP_KNOWN + i] = zt_dot(zt_qp_free_unroot[i], v + ZT_QP_OFFSETS, ZT_QP_FREE);
    }
}

ZT_INLINE void zt_qp_finish_path(zt_qp_point *at)
{
    zt_real move[ZT_QP_STATES];
    zt_qp_free_move(at->v, move);
    zt_qp_respond(at->base, move, ZT_QP_KNOWN, zt_qp_response, at->v, zt_qp_stages_in_use(at->v),
                  at->path);
    for (int i = 0; i < ZT_QP_FREE; i++) {
        at->path[ZT_QP_PATH + i] = at->base[ZT_QP_PATH + i] + move[ZT_QP_KNOWN + i];
    }
}

ZT_INLINE zt_view zt_qp_on_offsets(int row)
{
    const int later = ZT_QP_HORIZON - 1 - row / ZT_QP_STAGE;
    return zt_qp_normals[row % ZT_QP_STAGE] + later * ZT_QP_INPUTS;
}

/* Brings one entry of the path up to date with v. */
ZT_INLINE zt_real zt_qp_finish_entry(zt_qp_point *at, int row)
{
    const zt_view entries = zt_qp_on_offsets(row);
    zt_lanes sum = zt_splat(0);
    ZT_UNROLL
    for (int i = 0; i < (row / ZT_QP_STAGE + 1) * ZT_QP_INPUTS; i += ZT_LANES) {
        sum += zt_load(entries + i) * zt_load(at->v + i);
    }
    zt_real value = at->base[row] + zt_sum(sum);
    if (ZT_QP_FREE) {
        value += zt_dot(zt_qp_free_normals[row], at->v + ZT_QP_OFFSETS, ZT_QP_FREE);
    }
    return at->path[row] = value;
}

ZT_INLINE zt_qp_reading zt_qp_read(const zt_qp *qp, const zt_qp_point *at, int row)
{
    if (row < ZT_QP_PATH || !zt_qp_terminal.count) {
        return (zt_qp_reading){at->path[row], ZT_QP_LOWER(qp)[row], ZT_QP_UPPER(qp)[row]};
    }
    zt_real value = 0;
    row -= ZT_QP_FIRST_TERMINAL;
    for (int i = 0; i < zt_qp_terminal.width; i++) {
        value += zt_column(zt_qp_terminal, i)[row] * ZT_QP_END(at)[i];
    }
    return (zt_qp_reading){value, zt_qp_terminal.lower[row], zt_qp_terminal.upper[row]};
}

/* Any set of limits but the first leaves the last ZT_QP_LOCKED free entries at their centre. */
static void zt_qp_normal(const zt_qp *qp, const zt_qp_extra *extra, int row,
                         zt_real *restrict normal)
{
    (void)extra;
    if (row < ZT_QP_PATH || !zt_qp_terminal.count) {
        const zt_view entries = zt_qp_on_offsets(row);
        ZT_UNROLL
        for (int i = 0; i < ZT_QP_VARIABLES; i += ZT_LANES) {
            zt_store(normal + i, zt_load(entries + i));
        }
        zt_copy(normal + ZT_QP_OFFSETS, zt_qp_free_normals[ZT_QP_FREE ? row : 0], ZT_QP_FREE);
    } else {
        row -= ZT_QP_FIRST_TERMINAL;
        for (int i = 0; i < ZT_QP_VARIABLES; i += ZT_LANES) {
            zt_lanes sum = zt_load(zt_qp_end[0] + i) * zt_qp_terminal.normals[row];
            ZT_UNROLL_FULLY
            for (int j = 1; j < zt_qp_terminal.width; j++) {
                sum += zt_load(zt_qp_end[j] + i) * zt_column(zt_qp_terminal, j)[row];
            }
            zt_store(normal + i, sum);
        }
    }
    for (int i = 0; i < ZT_QP_LOCKED && qp->limits != ZT_PLAN_LIMITS; i++) {
        normal[ZT_QP_VARIABLES - ZT_QP_LOCKED + i] = 0;
    }
}

ZT_INLINE zt_real zt_qp_distance(const zt_qp *qp, int row, zt_real value)
{
    const zt_real above = value - ZT_QP_UPPER(qp)[row], below = ZT_QP_LOWER(qp)[row] - value;
    return ((above > below ? above : below) + ZT_QP_BACK_OFF / 2) * zt_qp_inverse_norms[row];
}

/* Lists the path's violated rows, other than the one that is to be taken in. */
ZT_INLINE void zt_qp_list_suspects(const zt_qp *qp, zt_qp_point *at, int taken)
{
    int count = 0;
    for (int row = 0; row < ZT_QP_PATH && count < ZT_QP_SUSPECTS; row++) {
        at->suspects[count] = row;
        count += (zt_qp_distance(qp, row, at->path[row]) > 0) & (row != taken);
    }
    at->suspect_count = count;
}

/* Takes the most violated row off the list, and those that v now meets. */
ZT_INLINE int zt_qp_worst_suspect(const zt_qp *qp, zt_qp_point *at)
{
    zt_real largest = 0;
    int count = 0, worst = 0;
    for (int i = 0; i < at->suspect_count; i++) {
        const int row = at->suspects[count] = at->suspects[i];
        const zt_real distance = zt_qp_distance(qp, row, zt_qp_finish_entry(at, row));
        worst = distance > largest ? count : worst;
        largest = distance > largest ? distance : largest;
        count += distance > 0;
    }
    const int found = count ? at->suspects[worst] : -1;
    at->suspect_count = count - (count > 0);
    at->suspects[worst] = at->suspects[at->suspect_count];
    return found;
}

static int zt_qp_violated(const zt_qp *qp, zt_qp_point *at)
{
    zt_qp_search search = {zt_splat(0), zt_splat(0)};
    int found = ZT_QP_SUSPECTS ? zt_qp_worst_suspect(qp, at) : -1;
    if (found >= 0) {
        return found;
    }
    if (qp->count || at->has_origin) {
        zt_qp_finish_path(at);
    }
    zt_qp_search_path(&search, qp, at->path, ZT_QP_FIRST_TERMINAL, ZT_QP_END(at));
    if (zt_all(search.distance <= 0)) {
        return -1;
    }
    found = zt_qp_found(&search);
    zt_qp_list_suspects(qp, at, found);
    return found;
}

ZT_INLINE void zt_qp_read_off(const zt_qp_point *at, zt_real *first, zt_real *offsets)
{
    zt_copy(first, at->x, ZT_QP_KNOWN);
    zt_qp_free_move(at->v, first);
    for (int i = 0; i < ZT_QP_FREE; i++) {
        first[ZT_QP_KNOWN + i] += at->base[ZT_QP_PATH + i];
    }
    for (int k = 0; k < ZT_QP_OFFSETS; k += ZT_QP_INPUTS) {
        for (int j = 0; j < ZT_QP_INPUTS; j++) {
            const zt_real move = zt_dot(zt_qp_unroot[j] + j, at->v + k + j, ZT_QP_INPUTS - j);
            offsets[k + j] = at->has_origin ? at->origin[k + j] + move : move;
        }
    }
}

static void zt_qp_move_origin(zt_qp_point *at)
{
    zt_real first[ZT_QP_STATES];
    zt_qp_read_off(at, first, at->origin);
    zt_qp_trace(first, at->origin, at->base);
    at->has_origin = 1;
    memset(at->v, 0, sizeof at->v);
    memcpy(at->path, at->base, sizeof at->path);
}

ZT_INLINE void zt_qp_write(const zt_qp_point *at, zt_qp_plan *plan)
{
    zt_qp_read_off(at, plan->states[0], (zt_real *)&plan->offsets);
}
