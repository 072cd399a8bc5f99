/* A path, as a linear map of a plan's first state and its offsets.
 *
 * The loop is the same at each stage, so an offset at stage k adds the first stage's response, moved
 * on by k stages. No stage waits for the one before it, and trailing zero offsets cost nothing.
 *
 * zt_qp_free_response has a column for each entry of the state, and a table of forced responses has
 * one for each input, led by ZT_LEAD zeros. Every column is padded to a multiple of ZT_LEAD.
 */
#define ZT_LEAD (4 * ZT_PADDING)
#define ZT_QP_KNOWN (ZT_QP_STATES - ZT_QP_FREE)
#define ZT_QP_COLUMN ZT_ROUNDED_UP(ZT_QP_PATH, ZT_LEAD)

/* The lanes that are summed side by side, in registers. */
#ifdef __AVR__
#define ZT_SUMS 1
#else
#define ZT_SUMS (ZT_LANES == 1 ? 8 : 4)
#endif
#define ZT_BLOCK (ZT_SUMS * ZT_LANES)

/* The reals that a path needs. The free entries follow it, so that it ends in a whole state. */
#define ZT_QP_PATH_ROOM ZT_ROUNDED_UP(ZT_QP_PATH + ZT_QP_FREE, ZT_BLOCK)

ZT_INLINE void zt_qp_add_column(zt_lanes *sums, zt_view column, zt_real factor)
{
    ZT_UNROLL
    for (int b = 0; b < ZT_SUMS; b++) {
        sums[b] += zt_load(column + b * ZT_LANES) * factor;
    }
}

/* The stages up to the last one that has a value other than zero. */
ZT_INLINE int zt_qp_stages_in_use(const zt_real *values)
{
    int count = ZT_QP_OFFSETS;
    while (count > 0 && values[count - 1] == 0) {
        count--;
    }
    return (count + ZT_QP_INPUTS - 1) / ZT_QP_INPUTS;
}

/* path = base + the response to the entries of `state` from `first` on + that to `stages` of values.
 * A NULL base is zero. */
ZT_INLINE void zt_qp_respond(const zt_real *base, const zt_real *state, int first, zt_view forced,
                             const zt_real *values, int stages, zt_real *restrict path)
{
    for (int row = 0; row < ZT_QP_PATH; row += ZT_BLOCK) {
        const int begun = (row + ZT_BLOCK - 1) / ZT_QP_STAGE + 1;
        zt_lanes sums[ZT_SUMS];
        ZT_UNROLL
        for (int b = 0; b < ZT_SUMS; b++) {
            sums[b] = base ? zt_load(base + row + b * ZT_LANES) : zt_splat(-ZT_REAL(0));
        }
        for (int i = first; i < ZT_QP_STATES; i++) {
            zt_qp_add_column(sums, zt_qp_free_response + i * ZT_QP_COLUMN + row, state[i]);
        }
        for (int k = 0; k < stages && k < begun; k++) {
            for (int j = 0; j < ZT_QP_INPUTS; j++) {
                zt_view column = forced + j * (ZT_LEAD + ZT_QP_COLUMN) + ZT_LEAD + row;
                zt_qp_add_column(sums, column - k * ZT_QP_STAGE, values[k * ZT_QP_INPUTS + j]);
            }
        }
        ZT_UNROLL
        for (int b = 0; b < ZT_SUMS; b++) {
            zt_store(path + row + b * ZT_LANES, sums[b]);
        }
    }
}

/* The path of a first state and its offsets. */
ZT_OUT_OF_LINE void zt_qp_trace(const zt_real *x, const zt_real *offsets, zt_real *restrict path)
{
    zt_qp_respond(NULL, x, 0, zt_qp_forced_response, offsets, zt_qp_stages_in_use(offsets), path);
    zt_copy(path + ZT_QP_PATH, x + ZT_QP_KNOWN, ZT_QP_FREE);
}
