/* The guard, the QP and the settled test of a growing tube. Part of test_runtime.c. */

/* A plan, and the state x that it starts at, with a target anywhere. */
static zt_plan plan_anywhere(zt_real *x)
{
    zt_real setpoints[ZT_NX];
    for (int i = 0; i < ZT_SETPOINTS; i++) {
        const int state = zt_tracked[i];
        setpoints[i] = uniform(zt_user_state_lower[state], zt_user_state_upper[state]);
    }
    ZT_API(set_setpoint)(&controller, setpoints);
    const zt_plan plan = start_anywhere(x);
    zt_copy(x, plan.states[0], ZT_NZ);
#if ZT_NT
    zt_copy(x + ZT_NZ, controller.target.theta, ZT_NT);
#endif
    return plan;
}

static void test_the_guard_rejects_any_spoilt_value(void)
{
    const zt_real spoilers[] = {NAN, INFINITY, -ZT_HUGE, 1000};
    for (int trial = 0; trial < TRIALS; trial++) {
        zt_real x[ZT_NS];
        const zt_plan plan = plan_anywhere(x);
        zt_plan spoilt = plan;
        spoilt.cost = spoilt.states[0][0] = -1;
        CHECK(zt_guard(&spoilt, x) && spoilt.states[0][0] == x[0]);
        CHECK(zt_abs(spoilt.cost - plan.cost) <= ACCURACY * plan.cost);
        spoilt.offsets[trial % ZT_QP_HORIZON][trial % ZT_NU] = spoilers[trial / ZT_QP_HORIZON % 4];
        CHECK(!zt_guard(&spoilt, x) && !zt_guard_leniently(&spoilt, x));
        spoilt = plan;
        spoilt.states[0][ZT_NS - 1] = spoilers[trial % 4];
        CHECK(zt_guard(&spoilt, x) == !ZT_NT);
    }
}

static void test_a_shifted_plan_keeps_its_limits_and_its_cost(void)
{
    for (int trial = 0; trial < TRIALS; trial++) {
        zt_real x[ZT_NS], next[ZT_NS];
        zt_plan plan = plan_anywhere(x);
        for (int k = 0; k < ZT_QP_HORIZON + 3; k++) {
            zt_advance(plan.states[0], plan.offsets[0], next);
            zt_copy(x, next, ZT_NZ);
            const zt_real cost = zt_shifted_cost(&plan, x);
            zt_shift(&plan);
            CHECK(zt_guard_leniently(&plan, x));
            CHECK(zt_abs(plan.cost - cost) <= ACCURACY * cost);
        }
    }
}

static void test_a_warm_solve_matches_a_cold_one(void)
{
    static zt_qp qps[2];
    zt_qp_reset(&qps[0]);
    for (int trial = 0; trial < TRIALS; trial++) {
        zt_real x[ZT_NS];
        const zt_plan expected = plan_anywhere(x);
        zt_qp_reset(&qps[1]);
        for (int is_cold = 0; is_cold < 2; is_cold++) {
            zt_budget budget = {2 * ZT_MACRO(MAX_ITERATIONS), NULL, NULL};
            zt_plan plan;
            CHECK(zt_qp_solve(&qps[is_cold], x, NULL, &budget, &plan) == ZT_SOLVED);
            CHECK(zt_guard(&plan, x));
            CHECK(zt_abs(plan.cost - expected.cost) <= 10 * ACCURACY * (1 + plan.cost));
        }
    }
}

/* A random walk in steps of every size crosses the set's border often. */
static void test_a_state_is_settled_only_within_the_set(void)
{
    zt_monitor monitor = {0};
    zt_sample inside = {0};
    int unsettled = 0;
    inside.in_box = 1;
    for (int trial = 0; trial < 100 * TRIALS; trial++) {
        const zt_real size = ZT_REAL(0.5) / (zt_real)(1 << trial % 12);
        zt_sample sample = inside;
        for (int i = 0; i < ZT_NS; i++) {
            sample.x[i] += uniform(-1, 1) > 0 ? size : -size;
        }
        zt_test_settled(&monitor, &sample);
        CHECK(sample.settled == zt_in_slabs(zt_settled, sample.x));
        unsettled += !sample.settled;
        inside = sample.settled ? sample : inside;
    }
    CHECK(unsettled > TRIALS);
}

static void test_the_tube(void)
{
    test_the_guard_rejects_any_spoilt_value();
    test_a_shifted_plan_keeps_its_limits_and_its_cost();
    test_a_warm_solve_matches_a_cold_one();
    test_a_state_is_settled_only_within_the_set();
}
