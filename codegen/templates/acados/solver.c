/* One QP by acados. codegen/acados/solver.py lays out the nodes' states, controls and parameters. */
#include "plan/nlp.c"

#define ZT_ACADOS_CONTROLS (ZT_NU + ZT_ACADOS_LEAD + ZT_ACADOS_SIZES + ZT_FACTORS)
#define ZT_ACADOS_PARAMETERS \
    (ZT_ACADOS_SETTINGS + ZT_QP_STATES + ZT_NU + 1 + ZT_FACTORS + 2 * ZT_NLP_SIDES + ZT_NLP_ROWS)
/* A node's multipliers are those of its lower bounds, of its upper bounds, and of its slacks. */
#define ZT_ACADOS_ROWS (ZT_ACADOS_LINEAR_ROWS + ZT_NLP_ROWS + ZT_FACTORS)
#define ZT_ACADOS_NO_SLACK 1e-7

typedef ZT_ACADOS(solver_capsule) zt_acados_capsule;

static void zt_acados_bound(zt_acados_capsule *capsule, int node, int is_upper)
{
    double bounds[ZT_ACADOS_LINEAR_ROWS], *states = bounds + ZT_NU + ZT_ACADOS_LEAD;
    memcpy(bounds, zt_acados_bounds[node][is_upper], sizeof bounds);
    ZT_ACADOS_BOUND(capsule, node, is_upper ? "ubu" : "lbu", bounds);
    if (node > 0 && ZT_QP_ENTRIES) {
        ZT_ACADOS_BOUND(capsule, node, is_upper ? "ubx" : "lbx", states);
    }
    if (ZT_ACADOS_GENERAL_ROWS > 0) {
        ZT_ACADOS_BOUND(capsule, node, is_upper ? "ug" : "lg", states + ZT_QP_ENTRIES);
    }
}

static void zt_solver_init(zt_workspace *workspace)
{
    zt_acados_capsule *capsule = ZT_ACADOS(acados_create_capsule)();
    double shortest_step = 0; /* so that a stalled QP ends at its iteration cap, in silence */
    if (!capsule || ZT_ACADOS(acados_create)(capsule)) {
        ZT_ACADOS(acados_free_capsule)(capsule);
        return;
    }
    ocp_nlp_solver_opts_set(capsule->nlp_config, capsule->nlp_opts, "qp_alpha_min", &shortest_step);
    for (int node = 0; node < ZT_ACADOS_NODES; node++) {
        zt_acados_bound(capsule, node, 0);
        zt_acados_bound(capsule, node, 1);
    }
    workspace->capsule = capsule;
}

static void zt_solver_release(zt_workspace *workspace)
{
    if (workspace->capsule) {
        ZT_ACADOS(acados_free)(workspace->capsule);
        ZT_ACADOS(acados_free_capsule)(workspace->capsule);
        workspace->capsule = NULL;
    }
}

static double *zt_acados_put(double *to, const double *from, int count)
{
    memcpy(to, from, (size_t)count * sizeof *from);
    return to + count;
}

static void zt_acados_get(zt_acados_capsule *capsule, int node, const char *field, double *values)
{
    ocp_nlp_out_get(capsule->nlp_config, capsule->nlp_dims, capsule->nlp_out, node, field, values);
}

static void zt_acados_load(zt_acados_capsule *capsule, const zt_nlp_iterate *iterate)
{
    double state[2 * ZT_QP_STATES] = {0}, controls[ZT_ACADOS_CONTROLS] = {0};
    double parameters[ZT_ACADOS_PARAMETERS], zeros[ZT_NU] = {0};
    for (int node = 0; node < ZT_ACADOS_NODES; node++) {
        const double *factors = iterate->factors + node * ZT_FACTORS;
        const int stage = node - ZT_ACADOS_LEAD, is_stage = stage >= 0 && stage < ZT_HORIZON;
        const int following = node + 1 < ZT_PLAN_STATES ? node + 1 : 1;
        double *next = zt_acados_put(parameters, zt_acados_settings[node], ZT_ACADOS_SETTINGS);
        next = zt_acados_put(next, iterate->x, ZT_QP_STATES);
        next = zt_acados_put(next, is_stage ? iterate->centre + stage * ZT_NU : zeros, ZT_NU);
        next = zt_acados_put(next, &iterate->obstacles, 1);
        next = zt_acados_put(next, factors, ZT_FACTORS);
        next = zt_acados_put(next, iterate->sides + node * ZT_NLP_SIDES, ZT_NLP_SIDES);
        next = zt_acados_put(next, iterate->sides + following * ZT_NLP_SIDES, ZT_NLP_SIDES);
        zt_acados_put(next, iterate->multipliers + node * ZT_NLP_ROWS, ZT_NLP_ROWS);
        ZT_ACADOS(acados_update_params)(capsule, node, parameters, ZT_ACADOS_PARAMETERS);
        if (node <= ZT_HORIZON) {
            zt_acados_put(state, iterate->states + node * ZT_QP_STATES, ZT_QP_STATES);
        }
        zt_acados_put(controls + ZT_NU + ZT_ACADOS_SIZES, factors, ZT_FACTORS);
        ZT_ACADOS_SET(capsule, node, "x", state);
        ZT_ACADOS_SET(capsule, node, "u", controls);
    }
    ZT_ACADOS_SET(capsule, ZT_ACADOS_NODES, "x", state);
}

static void zt_acados_read_stages(zt_acados_capsule *capsule, zt_nlp_iterate *iterate)
{
    double state[2 * ZT_QP_STATES], controls[ZT_ACADOS_CONTROLS];
    for (int k = 0; k < ZT_HORIZON; k++) {
        zt_acados_get(capsule, k + ZT_ACADOS_LEAD, "x", state);
        zt_acados_get(capsule, k + ZT_ACADOS_LEAD, "u", controls);
        zt_acados_put(iterate->states + k * ZT_QP_STATES, state, ZT_QP_STATES);
        for (int j = 0; j < ZT_NU; j++) {
            for (int i = 0; i < ZT_QP_STATES; i++) {
                controls[j] -= zt_acados_gain[j][i] * state[i];
            }
        }
        zt_acados_put(iterate->offsets + k * ZT_NU, controls, ZT_NU);
    }
}

static void zt_acados_read_free_space(zt_acados_capsule *capsule, zt_nlp_iterate *iterate)
{
    double controls[ZT_ACADOS_CONTROLS], multipliers[2 * (ZT_ACADOS_ROWS + ZT_NLP_ROWS)];
    const double *lower = multipliers + ZT_ACADOS_LINEAR_ROWS, *upper = lower + ZT_ACADOS_ROWS;
    for (int node = 1; ZT_NONCONVEX && node < ZT_ACADOS_NODES; node++) {
        zt_acados_get(capsule, node, "u", controls);
        zt_acados_get(capsule, node, "lam", multipliers);
        zt_acados_put(iterate->factors + node * ZT_FACTORS, controls + ZT_NU + ZT_ACADOS_SIZES,
                  ZT_FACTORS);
        for (int row = 0; row < ZT_NLP_ROWS; row++) {
            iterate->multipliers[node * ZT_NLP_ROWS + row] = upper[row] - lower[row];
        }
    }
}

static int zt_acados_left_tube(zt_acados_capsule *capsule)
{
#if ZT_ACADOS_LEAD
    double controls[ZT_ACADOS_CONTROLS];
    zt_acados_get(capsule, 0, "u", controls);
    return !(controls[ZT_NU] <= ZT_ACADOS_NO_SLACK);
#else
    double below[ZT_ACADOS_TUBE_ROWS], above[ZT_ACADOS_TUBE_ROWS];
    zt_acados_get(capsule, ZT_ACADOS_NODES, "sl", below);
    zt_acados_get(capsule, ZT_ACADOS_NODES, "su", above);
    for (int row = 0; row < ZT_ACADOS_TUBE_ROWS; row++) {
        if (!(below[row] + above[row] <= ZT_ACADOS_NO_SLACK)) {
            return 1;
        }
    }
    return 0;
#endif
}

static zt_outcome zt_nlp_step(zt_workspace *workspace, zt_nlp_iterate *iterate)
{
    zt_acados_capsule *capsule = workspace->capsule;
    int qp_status = 0;
    if (!capsule) {
        return ZT_FAILED;
    }
    zt_acados_load(capsule, iterate);
    if (ZT_ACADOS(acados_solve)(capsule) != ACADOS_SUCCESS) {
        ocp_nlp_solver_reset_qp_memory(capsule->nlp_solver, capsule->nlp_in, capsule->nlp_out);
        return ZT_FAILED;
    }
    if (!iterate->obstacles && zt_acados_left_tube(capsule)) {
        return ZT_INFEASIBLE;
    }
    zt_acados_read_stages(capsule, iterate);
    zt_acados_read_free_space(capsule, iterate);
    ZT_ACADOS_REPORT(capsule, "qp_status", &qp_status);
    return qp_status == ACADOS_SUCCESS ? ZT_SOLVED : ZT_STOPPED;
}
