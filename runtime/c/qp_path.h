/* The QP's variables, and the path that they stand for.
 *
 * A path is x[0], u[0], x[1], ..., x[N] in one array. A Riccati recursion, done offline, turns the
 * quadratic cost into |v|^2: x[0] = start v[0 .. n), and (u[k], x[k + 1]) = stage[k] (x[k], v_k).
 * So a sweep forward maps v to its path, and a sweep back maps a row on the path to a row on v.
 * Both take time and tables that are linear in the horizon.
 */
#ifndef ZT_QP_PATH_H
#define ZT_QP_PATH_H

#include "common.h"

#define ZT_STAGE (ZT_NX + ZT_NU)
#define ZT_VARIABLES (ZT_NX + ZT_HORIZON * ZT_NU)
#define ZT_PATH (ZT_NX + ZT_HORIZON * ZT_STAGE)
#define ZT_VECTOR ZT_PADDED(ZT_VARIABLES)

static void zt_sweep_forward(const zt_real *restrict v, zt_real *restrict path)
{
    zt_real x[ZT_NX];
    for (int i = 0; i < ZT_NX; i++) {
        path[i] = x[i] = zt_dot(zt_qp_start[i], v, ZT_NX);
    }
    for (int k = 0; k < ZT_HORIZON; k++) {
        zt_real next[ZT_STAGE];
        for (int i = 0; i < ZT_STAGE; i++) {
            next[i] = zt_dot(zt_qp_stage[k][i] + ZT_NX, v + ZT_NX + k * ZT_NU, ZT_NU);
            for (int j = 0; j < ZT_NX; j++) {
                next[i] += zt_qp_stage[k][i][j] * x[j];
            }
            path[ZT_NX + k * ZT_STAGE + i] = next[i];
        }
        for (int i = 0; i < ZT_NX; i++) {
            x[i] = next[ZT_NU + i];
        }
    }
}

/* The row on v of: on_x . x[stage], plus on_u . u[stage - 1] unless on_u is NULL. */
static void zt_sweep_back(int stage, const zt_real *on_u, const zt_real *on_x,
                          zt_real *restrict row)
{
    zt_real weights[ZT_STAGE];
    for (int i = 0; i < ZT_STAGE; i++) {
        weights[i] = i >= ZT_NU ? on_x[i - ZT_NU] : on_u ? on_u[i] : 0;
    }
    memset(row, 0, ZT_VECTOR * sizeof row[0]);
    for (int k = stage - 1; k >= 0; k--) {
        zt_real before[ZT_STAGE];
        for (int j = 0; j < ZT_STAGE; j++) {
            before[j] = zt_qp_stage[k][0][j] * weights[0];
            for (int i = 1; i < ZT_STAGE; i++) {
                before[j] += zt_qp_stage[k][i][j] * weights[i];
            }
        }
        for (int j = 0; j < ZT_NU; j++) {
            row[ZT_NX + k * ZT_NU + j] = before[ZT_NX + j];
            weights[j] = 0;
        }
        for (int i = 0; i < ZT_NX; i++) {
            weights[ZT_NU + i] = before[i];
        }
    }
    for (int j = 0; j < ZT_NX; j++) {
        zt_real sum = 0;
        for (int i = 0; i < ZT_NX; i++) {
            sum += zt_qp_start[i][j] * weights[ZT_NU + i];
        }
        row[j] = sum;
    }
}

#endif
