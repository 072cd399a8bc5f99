/* The least that any tube controller does in a step: test the settled set, and apply K x. */
#include "zt_affine.h"

int zt_subject_step(zt_record *record, const zt_real *d)
{
    zt_real e[ZT_PARAMETERS];
    int inside = 1;
    zt_deviation(record->x, d, e);
    for (int row = 0; row < ZT_MOVING_ROWS; row++) {
        const zt_real value = zt_row_value(&zt_columns[0][0], row, e);
        inside &= (zt_lower[row] <= value) & (value <= zt_upper[row]);
    }
    zt_linear_law(e, d, record->u);
    return inside;
}
