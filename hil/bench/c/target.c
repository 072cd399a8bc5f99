/* On an emulated board: every workload once, with exact instruction counts, to the serial port. */
#include <stdlib.h>

#include "zt_board.h"
#include "zt_replay.h"

void zt_measure(zt_record *record, const zt_real *d)
{
    zt_board_start_timer();
    record->solved = zt_subject_step(record, d);
    record->cost = (float)ZT_BOARD_INSTRUCTIONS(zt_board_stop_timer());
}

void zt_keep(int step, const zt_record *record)
{
    (void)step;
    for (size_t i = 0; i < sizeof *record; i++) {
        zt_board_write(((const uint8_t *)record)[i]);
    }
}

int main(void)
{
    if (!zt_subject_setup()) {
        return EXIT_FAILURE;
    }
    for (const zt_workload *workload = zt_workloads; workload->steps; workload++) {
        zt_replay(workload, workload->steps);
    }
    return EXIT_SUCCESS;
}
