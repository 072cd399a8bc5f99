/* One repeat on the host: `program WORKLOAD FILE` writes a record for each step to FILE.
 *
 * The clock may tick only every 10 ns, which is longer than a short step. The least of single
 * readings would then be too low, so a repeat is the mean of up to MOST_PASSES replays. */
#define _POSIX_C_SOURCE 200809L

#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "zt_replay.h"

enum { WARM_UP_STEPS = 20, MOST_PASSES = 32, ENOUGH_NS = 10000000 };

static zt_record *records;
static double measured_ns;

/* Keeps the processor from overlapping the step with the reading of the clock. */
static void fence(void)
{
#if defined(__x86_64__)
    __asm__ volatile("lfence" ::: "memory");
#elif defined(__aarch64__)
    __asm__ volatile("isb" ::: "memory");
#endif
}

void zt_measure(zt_record *record, const zt_real *d)
{
    struct timespec start, end;
    fence();
    clock_gettime(CLOCK_MONOTONIC_RAW, &start);
    fence();
    record->solved = zt_subject_step(record->x, d, record->u);
    fence();
    clock_gettime(CLOCK_MONOTONIC_RAW, &end);
    record->cost =
        (float)(1e9 * (double)(end.tv_sec - start.tv_sec) + (double)(end.tv_nsec - start.tv_nsec));
}

void zt_keep(int step, const zt_record *record)
{
    const float earlier = records[step].cost;
    records[step] = *record;
    records[step].cost += earlier;
    measured_ns += (double)record->cost;
}

static void repeat(const zt_workload *workload)
{
    int passes = 0;
    zt_replay(workload, workload->steps < WARM_UP_STEPS ? workload->steps : WARM_UP_STEPS);
    for (int step = 0; step < workload->steps; step++) {
        records[step].cost = 0;
    }
    for (measured_ns = 0; passes < MOST_PASSES && measured_ns < ENOUGH_NS; passes++) {
        zt_replay(workload, workload->steps);
    }
    for (int step = 0; step < workload->steps; step++) {
        records[step].cost /= (float)passes;
    }
}

int main(int argc, char **argv)
{
    if (argc != 3 || !zt_subject_setup()) {
        return EXIT_FAILURE;
    }
    const zt_workload *workload = &zt_workloads[atoi(argv[1])];
    const size_t steps = (size_t)workload->steps;
    FILE *file = fopen(argv[2], "wb");
    records = calloc(steps, sizeof *records);
    if (!file || !records) {
        return EXIT_FAILURE;
    }
    repeat(workload);
    const int written = fwrite(records, sizeof *records, steps, file) == steps;
    return fclose(file) == 0 && written ? EXIT_SUCCESS : EXIT_FAILURE;
}
