/* The filter's guard, and wishes of any kind. Part of test_runtime.c. */

static zt_status filter(const zt_real *x, const zt_real *wish, zt_real *u)
{
    return ZT_API(filter)(&controller, x, ZT_ND ? zt_disturbance_reference : NULL, wish, u);
}

/* Filters a random wish at a random state, until one needs a fallback with offsets. */
static zt_fallback_plan fallback_anywhere(void)
{
    zt_real x[ZT_NX], wish[ZT_NU], u[ZT_NU];
    do {
        for (int i = 0; i < ZT_NX; i++) {
            x[i] = uniform(zt_user_state_lower[i], zt_user_state_upper[i]);
        }
        for (int j = 0; j < ZT_NU; j++) {
            wish[j] = uniform(zt_user_input_lower[j], zt_user_input_upper[j]);
        }
        CHECK(ZT_API(reset_from)(&controller, zt_input_reference));
        filter(x, wish, u);
    } while (controller.plan_kind != ZT_STORED_PLAN);
    return controller.filter.plan;
}

static void test_the_guard_rejects_any_spoilt_value(void)
{
    const zt_real spoilers[] = {NAN, INFINITY, -ZT_HUGE, 1000};
    for (int trial = 0; trial < TRIALS; trial++) {
        const zt_fallback_plan plan = fallback_anywhere();
        zt_fallback_plan spoilt = plan;
        CHECK(zt_guard(&spoilt, 0) && zt_guard(&spoilt, 1));
        spoilt.offsets[trial % (ZT_FALLBACK_HORIZON - 1)][trial % ZT_NU] = spoilers[trial / 7 % 4];
        CHECK(!zt_guard(&spoilt, 0) && !zt_guard(&spoilt, 1));
        spoilt = plan;
        spoilt.states[0][ZT_AT_THETA + trial % ZT_FALLBACK_FREE] = spoilers[trial / 7 % 4];
        CHECK(!zt_guard(&spoilt, 0) && !zt_guard(&spoilt, 1));
    }
}

/* The quick test stands in for a plan, so the guard must find nothing wrong with that plan. */
static void test_a_wish_that_needs_no_plan_begins_the_zero_plan(void)
{
    int passed = 0;
    for (int trial = 0; trial < 100 * TRIALS; trial++) {
        zt_fallback_plan plan;
        zt_sample sample;
        zt_real u[ZT_NU], next[ZT_NU];
        for (int i = 0; i < ZT_NZ; i++) {
            sample.x[i] = uniform(zt_entry_lower[i], zt_entry_upper[i]);
        }
        for (int i = 0; i < ZT_ND; i++) {
            sample.d[i] = zt_disturbance_inverse_scale[i] *
                          (zt_user_disturbance_upper[i] - zt_disturbance_reference[i]);
        }
        for (int j = 0; j < ZT_NU; j++) {
            u[j] = zt_scale_input(uniform(zt_user_input_lower[j], zt_user_input_upper[j]), j);
        }
        zt_place_theta(sample.x);
        if (zt_needs_no_plan(&sample, u)) {
            zt_shift(&plan, ZT_NO_PLAN, &sample, next);
            zt_copy(plan.states[0] + ZT_AT_INPUT, u, ZT_NU);
            CHECK(zt_guard(&plan, 1));
            passed++;
        }
    }
    CHECK(passed > TRIALS);
}

static void test_the_wish_and_the_input_may_be_one_array(void)
{
    for (int trial = 0; trial < TRIALS; trial++) {
        zt_real x[ZT_NX], wish[ZT_NU], u[ZT_NU];
        fallback_anywhere();
        const zt_controller before = controller;
        zt_put_states(controller.planner.x, x);
        for (int j = 0; j < ZT_NU; j++) {
            wish[j] = trial % 5 ? uniform(-200, 200) : NAN;
        }
        const zt_status status = filter(x, trial % 10 ? wish : NULL, u);
        const unsigned flags = ZT_API(flags)(&controller);
        controller = before;
        CHECK(status <= ZT_MACRO(SHIFTED) && filter(x, wish, wish) == status);
        CHECK(!memcmp(wish, u, sizeof u) && ZT_API(flags)(&controller) == flags);
    }
}

static void test_the_tube(void)
{
    test_the_guard_rejects_any_spoilt_value();
    test_a_wish_that_needs_no_plan_begins_the_zero_plan();
    test_the_wish_and_the_input_may_be_one_array();
}
