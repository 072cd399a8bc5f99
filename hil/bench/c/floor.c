/* The least that any tube controller does in a step: test the tube, and apply K x. */
#include "zt_affine.h"

int zt_subject_step(const zt_real *x, const zt_real *d, zt_real *u)
{
    zt_real e[ZT_NX];
    int inside = 1;
    zt_deviation(x, e);
    for (int row = 0; row < ZT_TUBE_ROWS; row++) {
        const zt_real value = zt_row_value(row, e);
        inside &= value * value <= 1;
    }
    zt_linear_law(e, d, u);
    return inside;
}
