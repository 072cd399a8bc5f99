/* What the QP peers share. The rows whose bounds depend on the state come first. */
#ifndef ZT_PEER_H
#define ZT_PEER_H

#include "zt_affine.h"

/* Bounds at the reference, and how the moving ones follow the parameters. */
typedef struct {
    const zt_real *lower, *upper, *columns;
} zt_bounds;

static inline void zt_move_bounds(zt_bounds bounds, const zt_real *e, zt_real *restrict lower,
                                  zt_real *restrict upper)
{
    for (int row = 0; row < ZT_MOVING_ROWS; row++) {
        const zt_real shift = zt_row_value(bounds.columns, row, e);
        lower[row] = bounds.lower[row] + shift;
        upper[row] = bounds.upper[row] + shift;
    }
}

static inline void zt_peer_input(const zt_real *e, const zt_real *d, const zt_real *solution,
                                 zt_real *u)
{
    zt_linear_law(e, d, u);
    for (int j = 0; j < ZT_NU; j++) {
        zt_real sum = 0;
        for (int i = 0; i < ZT_VARIABLES; i++) {
            sum += zt_solution_gain[j][i] * solution[i];
        }
        u[j] += sum;
    }
}

#endif
