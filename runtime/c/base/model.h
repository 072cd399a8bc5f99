/* The model, over the design's tables.
 *
 * The user's ZT_NX states and the memory's cells make up z, of ZT_NZ entries. A plan's state has
 * ZT_NS: z, and with tracking the steady state theta. The design has ZT_NR rows over (z, u).
 */
#define ZT_MEMORY (ZT_NZ - ZT_NX)
#define ZT_NT (ZT_NS - ZT_NZ)

/* next = Theta x + B offset. A NULL offset is zero. `next` may be x. */
ZT_INLINE void zt_advance(const zt_real *x, const zt_real *offset, zt_real *next)
{
    zt_real sums[ZT_NS];
    for (int i = 0; i < ZT_NS; i++) {
        sums[i] = offset ? zt_dot(zt_b[i], offset, ZT_NU) : 0;
        for (int j = 0; j < ZT_NS; j++) {
            sums[i] += zt_theta[i][j] * x[j];
        }
    }
    for (int i = 0; i < ZT_NS; i++) {
        next[i] = sums[i];
    }
}

/* u = K x + offset. A NULL offset is zero. */
ZT_INLINE void zt_plan_input(const zt_real *x, const zt_real *offset, zt_real *u)
{
    for (int j = 0; j < ZT_NU; j++) {
        const zt_real feedback = zt_dot(zt_gain[j], x, ZT_NS);
        u[j] = offset ? feedback + offset[j] : feedback;
    }
}

ZT_INLINE zt_real zt_design_row(int row, const zt_real *z, const zt_real *u)
{
    return zt_dot(zt_row_states[row], z, ZT_NZ) + zt_dot(zt_row_inputs[row], u, ZT_NU);
}
