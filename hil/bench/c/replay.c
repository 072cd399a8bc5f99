#include "zt_replay.h"

static void advance(zt_record *record, const zt_real *offset, int feedback)
{
    const zt_record last = *record;
    for (int i = 0; i < ZT_WIDTH; i++) {
        zt_real next = offset[i];
        for (int j = 0; feedback && j < ZT_WIDTH; j++) {
            next += zt_model_a[i][j] * last.x[j];
        }
        for (int j = 0; feedback && j < ZT_NU; j++) {
            next += zt_model_b[i][j] * last.u[j];
        }
        record->x[i] = next;
    }
    for (int i = 0; i < ZT_NY; i++) {
        record->y[i] = 0;
        for (int j = 0; j < ZT_NX; j++) {
            record->y[i] += zt_model_c[i][j] * record->x[j];
        }
    }
}

void zt_replay(const zt_workload *workload, int steps)
{
    zt_record record = {{0}, {0}, {0}, 0, 0};
    for (int step = 0; step < steps; step++) {
        const int first = step % workload->run_length == 0;
        const int follows = workload->closed_loop && !first;
        if (first) {
            zt_subject_reset();
        }
        advance(&record, workload->offsets + step * ZT_WIDTH, follows);
        zt_subject_place(&record, !follows);
        zt_measure(&record, workload->disturbances + step * ZT_ND);
        zt_subject_recall(&record);
        zt_keep(step, &record);
    }
}

void zt_pass(const zt_workload *workload, zt_record *records)
{
    for (int first = 0; first < workload->steps; first += workload->run_length) {
        zt_subject_reset();
        for (int step = first; step < first + workload->run_length && step < workload->steps; step++) {
            zt_subject_place(records + step, !workload->closed_loop || step == first);
            zt_subject_step(records + step, workload->disturbances + step * ZT_ND);
        }
    }
}
