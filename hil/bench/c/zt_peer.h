/* What the QP peers share. Only the bounds of the tube's rows, which come first, depend on x. */
#ifndef ZT_PEER_H
#define ZT_PEER_H

#include "zt_affine.h"

static inline void zt_move_bounds(const zt_real *e, zt_real *lower, zt_real *upper)
{
    for (int row = 0; row < ZT_TUBE_ROWS; row++) {
        const zt_real shift = zt_row_value(row, e);
        lower[row] = zt_lower[row] + shift;
        upper[row] = zt_upper[row] + shift;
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
