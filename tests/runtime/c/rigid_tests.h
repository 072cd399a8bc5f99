/* The guard and the QP of a rigid tube. Part of test_runtime.c. */
static void to_user(const zt_real *x, zt_real *user_x)
{
    for (int i = 0; i < ZT_NX; i++) {
        user_x[i] = zt_state_reference[i] + x[i] / zt_state_inverse_scale[i];
    }
}

static zt_outcome solve(zt_qp *qp, const zt_real *x, const zt_cut *cuts, int count, zt_plan *plan)
{
    zt_budget budget = {ZT_MACRO(MAX_ITERATIONS), NULL, NULL};
    const zt_qp_extra extra = {cuts, count, 0};
    const zt_outcome outcome = zt_qp_solve(qp, x, &extra, &budget, plan);
    CHECK(outcome != ZT_FAILED);
    CHECK(outcome != ZT_SOLVED || zt_roll_out(plan));
    return outcome;
}

static void test_the_guard_rejects_any_spoilt_value(void)
{
    const zt_real spoilers[] = {NAN, INFINITY, -ZT_HUGE, 1000};
    for (int trial = 0; trial < TRIALS; trial++) {
        zt_real x[ZT_NX];
        zt_plan plan = start_anywhere(x), spoilt = plan;
        CHECK(zt_guard(&plan, x));
        spoilt.states[0][trial % ZT_NX] = spoilers[trial / ZT_NX % 4];
        CHECK(!zt_guard(&spoilt, x));
        spoilt = plan;
        spoilt.offsets[trial % ZT_HORIZON][trial % ZT_NU] = spoilers[trial / ZT_HORIZON % 4];
        CHECK(!zt_guard(&spoilt, x));
#if ZT_FACTORS
        spoilt = plan;
        spoilt.factors[1 + trial % (ZT_PLAN_STATES - 1)][0] += ZT_REAL(trial % 2 ? NAN : 0.01f);
        CHECK(!zt_guard(&spoilt, x));
#endif
    }
}

static void test_the_guard_derives_the_states_and_the_cost(void)
{
    zt_real x[ZT_NX];
    zt_plan plan = start_anywhere(x), lying = plan;
    lying.cost = -1;
    memset(lying.states[1], 0, sizeof lying.states - sizeof lying.states[0]);
    CHECK(zt_guard(&lying, x) && zt_guard(&plan, x));
    CHECK(!memcmp(&lying, &plan, sizeof plan));
}

static void test_a_shifted_plan_keeps_its_limits_and_its_cost(void)
{
    for (int trial = 0; trial < TRIALS; trial++) {
        zt_real x[ZT_NX];
        zt_plan plan = start_anywhere(x);
        const zt_real first_cost = plan.cost;
        for (int k = 0; k < ZT_HORIZON + 3; k++) {
            zt_shift(&plan);
            zt_plan again = plan;
            CHECK(zt_roll_out(&again));
            CHECK(zt_abs(again.cost - plan.cost) <= ACCURACY * first_cost);
        }
    }
}

static void test_a_warm_solve_matches_a_cold_one(void)
{
    static zt_qp warm, cold;
    zt_qp_reset(&warm);
    for (int trial = 0; trial < 4 * TRIALS; trial++) {
        zt_real x[ZT_NX];
        zt_plan from_warm = start_anywhere(x), from_cold = from_warm;
        zt_qp_reset(&cold);
        CHECK(solve(&warm, x, NULL, 0, &from_warm) == ZT_SOLVED);
        CHECK(solve(&cold, x, NULL, 0, &from_cold) == ZT_SOLVED);
        CHECK(zt_abs(from_warm.cost - from_cold.cost) <= ACCURACY * (1 + from_cold.cost));
        for (int i = 0; i < warm.count; i++) {
            for (int j = 0; j <= i; j++) {
                CHECK(zt_abs(zt_qp_inner(warm.q[i], warm.q[j]) - (zt_real)(i == j)) <= ACCURACY);
            }
        }
    }
}

static void test_duplicate_and_contradictory_cuts(void)
{
    static zt_qp qp;
    int solved = 0;
    for (int trial = 0; trial < TRIALS; trial++) {
        zt_real x[ZT_NX];
        zt_plan once = start_anywhere(x), twice = once;
        const zt_real least = once.states[ZT_HORIZON][0] + ZT_REAL(0.002);
        const zt_cut cut = {ZT_HORIZON, {1}, least, ZT_HUGE};
        const zt_cut cuts[] = {cut, cut, {ZT_HORIZON, {1}, -ZT_HUGE, least - ZT_REAL(0.001)}};
        zt_qp_reset(&qp);
        if (solve(&qp, x, cuts, 1, &once) == ZT_SOLVED) {
            solved++;
            CHECK(once.states[ZT_HORIZON][0] >= least);
            CHECK(solve(&qp, x, cuts, 3, &twice) == ZT_INFEASIBLE);
            CHECK(solve(&qp, x, cuts, 2, &twice) == ZT_SOLVED);
            CHECK(zt_abs(once.cost - twice.cost) <= ACCURACY * (1 + once.cost));
        }
    }
    CHECK(solved > TRIALS / 4);
}

static int count_down(void *context)
{
    int *polls = context;
    return (*polls)-- <= 0;
}

static void test_a_late_solve_gives_way_to_the_shifted_plan(void)
{
    int shifted = 0;
    for (int trial = 0; trial < TRIALS; trial++) {
        zt_real x[ZT_NX], next[ZT_NX], u[ZT_NU];
        const zt_plan plan = start_anywhere(x);
        int polls = trial % 2;
        to_user(plan.states[1], next);
        ZT_API(set_deadline)(&controller, count_down, &polls);
        const zt_status status = step(next, u);
        ZT_API(set_deadline)(&controller, NULL, NULL);
        CHECK(status == ZT_MACRO(SHIFTED) || controller.plan_kind == ZT_ZERO_PLAN);
        shifted += status == ZT_MACRO(SHIFTED);
    }
    CHECK(shifted > TRIALS / 10);
}

static void test_the_tube(void)
{
    test_the_guard_rejects_any_spoilt_value();
    test_the_guard_derives_the_states_and_the_cost();
    test_a_shifted_plan_keeps_its_limits_and_its_cost();
    test_a_warm_solve_matches_a_cold_one();
    test_duplicate_and_contradictory_cuts();
    test_a_late_solve_gives_way_to_the_shifted_plan();
}
