/* A generated controller as a subject, but for its step. zt_tables.h says what it remembers. */
#ifndef ZT_OWN_H
#define ZT_OWN_H

#include "zt_subject.h"
#include "zt_tables.h"

static zt_controller controller;

void zt_subject_reset(void) { ZT_API(reset)(&controller); }

/* Ends the warm-up of the memory and the observer, as if they had followed the plant to z. */
void zt_subject_place(const zt_record *record, int has_jumped)
{
    (void)record, (void)has_jumped;
#if ZT_MACRO(PLANNER)
    for (int i = 0; has_jumped && i < ZT_ENTRIES; i++) {
        controller.planner.x[i] = (record->x[i] - zt_reference[i]) * zt_inverse_scale[i];
    }
#endif
#if ZT_CELLS || ZT_WINDOW
    if (!has_jumped && !ZT_WINDOW) {
        return;
    }
    zt_real *z = controller.past.prediction;
    for (int i = 0; i < ZT_ENTRIES; i++) {
        z[i] = (record->x[i] - zt_reference[i]) * zt_inverse_scale[i];
        z[i] -= zt_lacking[i] * z[(int)zt_source[i]]; /* a change lacks its state's next value */
    }
    controller.past.has_prediction = controller.past.is_tested = controller.past.was_known = 1;
    controller.past.wait = 0;
    controller.past.counted = ZT_WINDOW;
#endif
#if ZT_RATES
    for (int i = 0; i < ZT_RATES; i++) {
        controller.last_input[(int)zt_rated[i]] = record->x[(int)zt_last[i]];
    }
#endif
}

void zt_subject_recall(zt_record *record)
{
    (void)record;
#if ZT_MACRO(PLANNER)
    for (int i = ZT_ENTRIES; i < ZT_WIDTH; i++) {
        record->x[i] = controller.planner.x[i];
    }
#elif ZT_MACRO(TRACKING)
    for (int i = ZT_ENTRIES; i < ZT_WIDTH; i++) {
        record->x[i] = controller.target.theta[i - ZT_ENTRIES];
    }
#endif
}

#endif
