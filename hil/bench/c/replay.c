#include "zt_replay.h"

static void advance(zt_record *record, const zt_real *offset, int feedback)
{
    const zt_record last = *record;
    for (int i = 0; i < ZT_NX; i++) {
        zt_real next = offset[i];
        for (int j = 0; feedback && j < ZT_NX; j++) {
            next += zt_model_a[i][j] * last.x[j];
        }
        for (int j = 0; feedback && j < ZT_NU; j++) {
            next += zt_model_b[i][j] * last.u[j];
        }
        record->x[i] = next;
    }
}

void zt_replay(const zt_workload *workload, int steps)
{
    zt_record record = {{0}, {0}, 0, 0};
    for (int step = 0; step < steps; step++) {
        const int first = step % workload->run_length == 0;
        if (first) {
            zt_subject_reset();
        }
        advance(&record, workload->offsets + step * ZT_NX,
                workload->closed_loop && !first);
        zt_measure(&record, workload->disturbances + step * ZT_ND);
        zt_keep(step, &record);
    }
}
