/* For the subjects that keep nothing between steps. */
#include "zt_subject.h"

int zt_subject_setup(void) { return 1; }

void zt_subject_reset(void) {}
