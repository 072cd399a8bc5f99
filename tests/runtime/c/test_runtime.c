/* Tests of the runtime's parts, for whichever generated controller ZT_SOURCE names. */
#include ZT_SOURCE

#include <stdio.h>
#include <stdlib.h>

#define CHECK(condition) check(condition, #condition, __FILE__, __LINE__)
#define ACCURACY ZT_REAL(ZT_SINGLE ? 1e-3 : 1e-8)

enum { TRIALS = ZT_NONCONVEX ? 80 : 300 };

static zt_controller controller;

static void check(int holds, const char *text, const char *file, int line)
{
    if (!holds) {
        fprintf(stderr, "%s:%d: failed: %s\n", file, line, text);
        exit(EXIT_FAILURE);
    }
}

static zt_real uniform(zt_real lower, zt_real upper)
{
    static uint32_t seed = 1;
    seed = seed * 1664525u + 1013904223u;
    return lower + (upper - lower) * (zt_real)(seed >> 8) / ZT_REAL(1 << 24);
}

static zt_status step(const zt_real *x, zt_real *u)
{
    return ZT_API(step)(&controller, x, ZT_ND ? zt_disturbance_reference : NULL, u);
}

#if ZT_MACRO(PLANNER)
#include "filter_tests.h"
#else

/* Steps a fresh controller at a random state that needs a plan, and returns that plan. */
static zt_plan start_anywhere(zt_real *x)
{
    zt_real user_x[ZT_NX], u[ZT_NU], reference_input[ZT_NU];
    zt_copy(reference_input, zt_input_reference, ZT_NU);
    do {
        for (int i = 0; i < ZT_NX; i++) {
            user_x[i] = uniform(zt_user_state_lower[i], zt_user_state_upper[i]);
            x[i] = zt_scale_state(user_x[i], i);
        }
        CHECK(ZT_API(reset_from)(&controller, reference_input));
        step(user_x, u);
    } while (controller.plan_kind != ZT_STORED_PLAN);
    return controller.plans[controller.current];
}

#ifdef ZT_FIRST_TUBE_ROW
#include "rigid_tests.h"
#else
#include "growing_tests.h"
#endif
#endif

static void test_any_measurement_gives_an_input_within_limits(void)
{
    const zt_real largest = ZT_REAL(ZT_SINGLE ? (double)FLT_MAX : DBL_MAX);
    const zt_real odd[] = {NAN, INFINITY, -INFINITY, largest, -largest, ZT_REAL(1e9), 0, FLT_MIN};
    zt_real x[ZT_NX], u[ZT_NU], target[ZT_NX];
    for (int trial = 0; trial < 10 * TRIALS; trial++) {
        int finite = 1;
        for (int i = 0; i < ZT_NX; i++) {
            const int pick = (int)uniform(0, 24);
            x[i] = pick < 8 ? odd[pick] : uniform(zt_user_state_lower[i], zt_user_state_upper[i]);
            finite &= pick >= 3 || i >= ZT_NY;
        }
        const zt_status status = step(x, u);
        CHECK(ZT_API(set_setpoint)(&controller, x) ==
              (ZT_NT && zt_are_finite(x, ZT_SETPOINTS)));
        CHECK(ZT_API(get_target)(&controller, target) && zt_are_finite(target, ZT_SETPOINTS));
        CHECK((status == ZT_MACRO(BAD_INPUT)) == !finite);
        CHECK(zt_in_box(u, zt_user_input_lower, zt_user_input_upper, ZT_NU));
        CHECK(status > ZT_MACRO(SHIFTED) || ZT_OBSERVER ||
              ZT_API(zone)(x) != ZT_MACRO(ZONE_OUTSIDE));
        CHECK(ZT_API(may_meet)(x, x) || ZT_API(zone)(x) >= ZT_MACRO(ZONE_TRANSIT));
    }
    CHECK(step(NULL, u) == ZT_MACRO(BAD_INPUT));
}

int main(void)
{
    ZT_API(init)(&controller);
    test_the_tube();
    test_any_measurement_gives_an_input_within_limits();
    ZT_API(release)(&controller);
    return EXIT_SUCCESS;
}
