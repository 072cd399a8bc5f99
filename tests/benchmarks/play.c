/* The benchmark's replay without a clock, as a library: pytest-benchmark times a whole workload. */
#include "zt_replay.h"

static int solved;

void zt_measure(zt_record *record, const zt_real *d)
{
    solved += zt_subject_step(record, d);
}

void zt_keep(int step, const zt_record *record) { (void)step, (void)record; }

/* Returns how many steps were solved. */
int play(int workload)
{
    solved = 0;
    zt_replay(&zt_workloads[workload], zt_workloads[workload].steps);
    return solved;
}
