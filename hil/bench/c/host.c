/* One repeat on the host: `program WORKLOAD FILE` replays a workload up to MOST_PASSES times, and
 * writes a record for each step of each pass to FILE. It then times as many whole passes, and prints
 * the nanoseconds of each. */
#define _POSIX_C_SOURCE 200809L

#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "zt_replay.h"

enum { WARM_UP_STEPS = 20, MOST_PASSES = 32, ENOUGH_NS = 10000000 };

static zt_record *records; /* of the present pass */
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

static struct timespec now(void)
{
    struct timespec time;
    fence();
    clock_gettime(CLOCK_MONOTONIC, &time);
    fence();
    return time;
}

static double since(struct timespec start)
{
    const struct timespec end = now();
    return 1e9 * (double)(end.tv_sec - start.tv_sec) + (double)(end.tv_nsec - start.tv_nsec);
}

void zt_measure(zt_record *record, const zt_real *d)
{
    const struct timespec start = now();
    record->solved = zt_subject_step(record, d);
    record->cost = (float)since(start);
}

void zt_keep(int step, const zt_record *record)
{
    records[step] = *record;
    measured_ns += (double)record->cost;
}

static void repeat(const zt_workload *workload)
{
    zt_replay(workload, workload->steps < WARM_UP_STEPS ? workload->steps : WARM_UP_STEPS);
    measured_ns = 0;
    for (int pass = 0; pass < MOST_PASSES && measured_ns < ENOUGH_NS; pass++) {
        zt_replay(workload, workload->steps);
        records += workload->steps;
    }
}

int main(int argc, char **argv)
{
    if (argc != 3 || !zt_subject_setup()) {
        return EXIT_FAILURE;
    }
    const zt_workload *workload = &zt_workloads[atoi(argv[1])];
    FILE *file = fopen(argv[2], "wb");
    zt_record *const first = records = calloc((size_t)workload->steps * MOST_PASSES, sizeof *first);
    if (!file || !first) {
        return EXIT_FAILURE;
    }
    repeat(workload);
    const size_t count = (size_t)(records - first);
    const int written = fwrite(first, sizeof *first, count, file) == count;
    for (size_t done = 0; done < count; done += (size_t)workload->steps) {
        const struct timespec start = now();
        zt_pass(workload, first);
        printf("%.0f\n", since(start));
    }
    free(first);
    return fclose(file) == 0 && written ? EXIT_SUCCESS : EXIT_FAILURE;
}
