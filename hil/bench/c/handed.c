/* For the subjects that keep no state of the plant. */
#include "zt_subject.h"

void zt_subject_place(const zt_record *record, int has_jumped) { (void)record, (void)has_jumped; }

void zt_subject_recall(zt_record *record) { (void)record; }
