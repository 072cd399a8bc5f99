/* Starting points for a first plan, for solvers that descend from a guess. */
#include "rigid/sides.c"

#define ZT_MOST_STARTS 8

/* The ways round a conflict, those across the plan's heading first. A keep-out's two ways along
 * the heading are left out where it has others. Returns their number. */
static int zt_ways_round(const zt_plan *plan, const zt_conflict *conflict, zt_half_space *ways)
{
    const int after = conflict->stage + (conflict->stage + 1 < ZT_PLAN_STATES);
    zt_real heading[ZT_NX], detours[ZT_SIDES];
    int count = 0;
    for (int i = 0; i < ZT_NX; i++) {
        heading[i] = plan->states[after][i] - plan->states[conflict->stage - 1][i];
    }
    for (int side = 0; side < ZT_SIDES; side++) {
        zt_half_space space;
        if (!zt_way_out(conflict, side, &space)) {
            continue;
        }
        const zt_real detour =
            zt_depth(&space, conflict) + 8 * zt_abs(zt_dot(space.normal, heading, ZT_NX));
        int place = count++;
        for (; place > 0 && detours[place - 1] > detour; place--) {
            detours[place] = detours[place - 1];
            ways[place] = ways[place - 1];
        }
        detours[place] = detour;
        ways[place] = space;
    }
    return conflict->obstacle != ZT_REGION && count > 2 ? count - 2 : count;
}

/* Moves the states that conflict with the obstacle, and are short of the half-space, onto it. */
static void zt_push_aside(zt_plan *plan, int obstacle, const zt_half_space *space)
{
    for (int stage = 1; stage < ZT_PLAN_STATES; stage++) {
        zt_conflict conflict;
        if (!zt_find_conflict(plan, stage, obstacle, &conflict)) {
            continue;
        }
        for (int k = stage > 1 ? stage - zt_states_before(obstacle) : stage; k <= stage; k++) {
            const zt_real shortfall = zt_shortfall(space, plan->states[k]);
            for (int i = 0; shortfall > 0 && i < ZT_NX; i++) {
                plan->states[k][i] += shortfall * space->normal[i];
            }
        }
    }
}

/* Bends `direct`, a plan that ignores the obstacles, round each one in its way, on the combination
 * of sides that `index` counts. The start's states obey no dynamics, and its factors are those of
 * its states. Returns 0 once `index` is past the last start. */
static int zt_propose_start(int index, const zt_plan *direct, zt_plan *start)
{
    if (index >= ZT_MOST_STARTS) {
        return 0;
    }
    *start = *direct;
    zt_trace_factors(start);
    for (int obstacle = 0; obstacle < ZT_OBSTACLES; obstacle++) {
        zt_conflict conflict;
        zt_half_space ways[ZT_SIDES];
        const int count = zt_deepest_conflict(start, obstacle, obstacle, &conflict)
                              ? zt_ways_round(start, &conflict, ways)
                              : 0;
        if (count > 0) {
            zt_push_aside(start, obstacle, &ways[index % count]);
            zt_trace_factors(start);
            index /= count;
        }
    }
    return index == 0;
}

/* A steady path from the first state of `direct` to its last, bowed half of the way or all of it
 * toward one limit of one state. Obstacles that overlap have no way round close by, and these
 * detours find one. Returns 0 once `index` is past the last. */
static int zt_propose_detour(int index, const zt_plan *direct, zt_plan *start)
{
    const int axis = index / 2 % ZT_NX, halves = 1 + index / (2 * ZT_NX);
    const zt_real limit = index % 2 ? zt_state_lower[axis] : zt_state_upper[axis];
    *start = *direct;
    for (int k = 1; k < ZT_HORIZON; k++) {
        const zt_real time = ZT_REAL(k) / ZT_HORIZON;
        zt_real *state = start->states[k];
        for (int i = 0; i < ZT_NX; i++) {
            state[i] = (1 - time) * direct->states[0][i] + time * direct->states[ZT_HORIZON][i];
        }
        state[axis] += ZT_REAL(2 * halves) * time * (1 - time) * (limit - state[axis]);
    }
    zt_trace_factors(start);
    return halves <= 2;
}
