/* The maps between user units and a subject's own numbers. zt_tables.h holds the matrices. */
#ifndef ZT_AFFINE_H
#define ZT_AFFINE_H

#include "zt_subject.h"
#include "zt_tables.h"

/* The subject's parameters: the first ZT_TAKEN entries of x and then d, less their reference. */
static inline void zt_deviation(const zt_real *x, const zt_real *d, zt_real *e)
{
    for (int i = 0; i < ZT_PARAMETERS; i++) {
        e[i] = (i < ZT_TAKEN ? x[i] : d[i - ZT_TAKEN]) - zt_reference[i];
    }
}

/* Row `row` of a matrix that is stored by columns, so that loops over its rows vectorise. */
static inline zt_real zt_row_value(const zt_real *columns, int row, const zt_real *e)
{
    zt_real sum = columns[row] * e[0];
    for (int i = 1; i < ZT_PARAMETERS; i++) {
        sum += columns[i * ZT_MOVING_ROWS + row] * e[i];
    }
    return sum;
}

/* u = u0 + K e + F d */
static inline void zt_linear_law(const zt_real *e, const zt_real *d, zt_real *u)
{
    (void)d;
    for (int j = 0; j < ZT_NU; j++) {
        zt_real sum = zt_input_offset[j];
        for (int i = 0; i < ZT_TAKEN; i++) {
            sum += zt_gain[j][i] * e[i];
        }
#if ZT_ND
        for (int i = 0; i < ZT_ND; i++) {
            sum += zt_feedforward[j][i] * d[i];
        }
#endif
        u[j] = sum;
    }
}

#endif
