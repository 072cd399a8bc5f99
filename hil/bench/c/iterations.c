/* On an emulated board: what each iteration of the native solver costs.
 *
 * The solver polls the deadline hook once for each iteration, so the hook cuts a step into a
 * head, its iterations and a tail. Sends the largest of each, and the most iterations. */
#include "zt_board.h"
#include "zt_own.h"
#include "zt_replay.h"

enum { HEAD, ITERATION, TAIL, POLLS, FIGURES };

static uint32_t largest[FIGURES], polls;

static void note(int figure, uint32_t value)
{
    largest[figure] = value > largest[figure] ? value : largest[figure];
}

static uint32_t lap(void) { return (uint32_t)ZT_BOARD_INSTRUCTIONS(zt_board_stop_timer()); }

static int on_poll(void *context)
{
    const uint32_t instructions = lap();
    (void)context;
    note(polls++ ? ITERATION : HEAD, instructions);
    zt_board_start_timer();
    return 0;
}

void zt_measure(zt_record *record, const zt_real *d)
{
    polls = 0;
    zt_board_start_timer();
    ZT_API(step)(&controller, record->y, d, record->u);
    note(TAIL, lap());
    note(POLLS, polls);
}

void zt_keep(int step, const zt_record *record) { (void)step, (void)record; }

int main(void)
{
    ZT_API(init)(&controller);
    ZT_API(set_deadline)(&controller, on_poll, 0);
    for (const zt_workload *workload = zt_workloads; workload->steps; workload++) {
        zt_replay(workload, workload->steps);
    }
    for (unsigned i = 0; i < sizeof largest; i++) {
        zt_board_write(((const uint8_t *)largest)[i]);
    }
    return 0;
}
