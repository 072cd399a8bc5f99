/* The QP's variables, and the path that they stand for.
 *
 * A path is x[0], u[0], x[1], ..., x[N] in one array. A Riccati recursion, done offline, turns the
 * quadratic cost into |v|^2: x[0] = start v[0 .. n), and (u[k], x[k + 1]) = stage[k] (x[k], v_k).
 * So a sweep forward maps v to its path, and a sweep back maps a row on the path to a row on v.
 * Both take time and tables that are linear in the horizon.
 *
 * The matrices are stored by columns, with no gaps. Lanes that run past a column's end compute
 * values that nothing reads, so tables and results have ZT_PADDING reals to spare.
 */
#ifndef ZT_QP_PATH_H
#define ZT_QP_PATH_H

#include "common.h"

#define ZT_STAGE (ZT_NX + ZT_NU)
#define ZT_VARIABLES (ZT_NX + ZT_HORIZON * ZT_NU)
#define ZT_PATH (ZT_NX + ZT_HORIZON * ZT_STAGE)
#define ZT_VECTOR ZT_PADDED(ZT_VARIABLES)

/* result = matrix (x, u), for a matrix of `rows` rows. A NULL u is zero. */
ZT_INLINE void zt_multiply(const zt_real *matrix, int rows, const zt_real *x, const zt_real *u,
                           zt_real *restrict result)
{
    ZT_UNROLL
    for (int i = 0; i < rows; i += ZT_LANES) {
        /* Two sums, so that the processor can overlap them. Adding to -0 needs no instruction. */
        zt_lanes sums[2] = {zt_splat(-ZT_REAL(0)), zt_splat(-ZT_REAL(0))};
        for (int j = 0; u && j < ZT_NU; j++) {
            sums[0] += zt_load(matrix + (ZT_NX + j) * rows + i) * u[j];
        }
        for (int j = 0; j < ZT_NX; j++) {
            sums[j % 2] += zt_load(matrix + j * rows + i) * x[j];
        }
        zt_store(result + i, sums[0] + sums[1]);
    }
}

ZT_INLINE void zt_start_path(const zt_real *v, zt_real *path)
{
    zt_multiply(zt_qp_start, ZT_NX, v, NULL, path);
}

/* The rest of a path that has its start. */
static void zt_sweep_forward(const zt_real *v, zt_real *path)
{
    for (int k = 0; k < ZT_HORIZON; k++) {
        zt_real *x = path + k * ZT_STAGE;
        zt_multiply(zt_qp_stages + k * ZT_STAGE * ZT_STAGE, ZT_STAGE, x, v + ZT_NX + k * ZT_NU,
                    x + ZT_NX);
    }
}

/* The row on v of: on_x . x[stage], plus on_u . u[stage - 1] unless on_u is NULL. */
static void zt_sweep_back(int stage, const zt_real *on_x, const zt_real *on_u,
                          zt_real *restrict row)
{
    zt_real results[2][ZT_STAGE + ZT_PADDING];
    memset(row, 0, ZT_VECTOR * sizeof row[0]);
    for (int k = stage - 1; k >= 0; k--) {
        const zt_real *transposed = zt_qp_stages_transposed + k * ZT_STAGE * ZT_STAGE;
        zt_real *result = results[k % 2];
        zt_multiply(transposed, ZT_STAGE, on_x, on_u, result);
        memcpy(row + ZT_NX + k * ZT_NU, result + ZT_NX, ZT_NU * sizeof row[0]);
        on_x = result;
        on_u = NULL;
    }
    zt_multiply(zt_qp_start_transposed, ZT_NX, on_x, NULL, results[1]);
    memcpy(row, results[1], ZT_NX * sizeof row[0]);
}

#endif
