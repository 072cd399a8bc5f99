/* The input for a state that has no valid plan. It is the same for every back end. */
#ifndef ZT_RECOVERY_H
#define ZT_RECOVERY_H

#include "qp.h"

/* Writes an input u, before feed-forward and clamping. It overwrites `scratch`. */
static void zt_recover(zt_qp *qp, const zt_real *x, zt_budget *budget, zt_plan *scratch,
                       zt_real *u);

#endif
