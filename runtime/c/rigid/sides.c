/* Half-spaces that lead a state out of an obstacle: a keep-out, or the outside of the region.
 *
 * A keep-out's half-spaces are tangent to it, so all of their points are clear of it. The region's
 * are tangent to its boundary, and only good near the point of contact. With ZT_CLEAR_PATH, a
 * keep-out's half-space is for both ends of a segment, and then holds all of it.
 */

/* Obstacles are numbered: the keep-outs, and then the region. */
#define ZT_REGION ZT_KEEP_OUTS
#define ZT_OBSTACLES (ZT_KEEP_OUTS + (ZT_FACTORS > 0))
#define ZT_SIDES (2 * ZT_NX + ZT_CLEAR_PATH)

/* normal . x >= least, with a normal of unit length. */
typedef struct {
    zt_real normal[ZT_NX];
    zt_real least;
} zt_half_space;

/* A plan's state that is inside an obstacle, or with ZT_CLEAR_PATH a segment that enters a
 * keep-out. The state is the last of `points`. With the region, `factors` come nearest to it. */
typedef struct ZT_API(conflict) zt_conflict;
#define ZT_POINT(conflict) ((conflict)->points[ZT_CLEAR_PATH])

/* How far x is from the half-space; negative inside it. */
ZT_INLINE zt_real zt_shortfall(const zt_half_space *space, const zt_real *x)
{
    return space->least - zt_dot(space->normal, x, ZT_NX);
}

/* How many states before a conflict's own its half-space must hold too. */
ZT_INLINE int zt_states_before(int obstacle)
{
    return ZT_CLEAR_PATH && obstacle != ZT_REGION;
}

/* How far a conflict is from lying in the half-space. */
ZT_INLINE zt_real zt_depth(const zt_half_space *space, const zt_conflict *conflict)
{
    const zt_real own = zt_shortfall(space, ZT_POINT(conflict));
    return zt_states_before(conflict->obstacle)
               ? zt_clamp(zt_shortfall(space, conflict->points[0]), own, ZT_HUGE)
               : own;
}

static zt_real zt_normalise(zt_real *vector)
{
    const zt_real length = zt_sqrt(zt_dot(vector, vector, ZT_NX));
    for (int i = 0; i < ZT_NX && length > 0; i++) {
        vector[i] /= length;
    }
    return length;
}

static int zt_largest_entry(const zt_real *vector)
{
    int largest = 0;
    for (int i = 1; i < ZT_NX; i++) {
        largest = zt_abs(vector[i]) > zt_abs(vector[largest]) ? i : largest;
    }
    return largest;
}

/* Sides 0 and 1 are along and against a unit vector. The others are, in pairs, the rest of the
 * orthonormal basis that a Householder reflection gives. Returns the axis that the side is from. */
static int zt_side_direction(const zt_real *ahead, int side, zt_real *direction)
{
    const int lead = zt_largest_entry(ahead), axis = (lead + side / 2) % ZT_NX;
    const zt_real sign = side % 2 ? -1 : 1, share = ahead[axis] / (1 + zt_abs(ahead[lead]));
    for (int i = 0; i < ZT_NX; i++) {
        const zt_real mirror = ahead[i] + (i != lead ? 0 : ahead[i] < 0 ? ZT_REAL(-1) : 1);
        direction[i] = sign * (axis == lead ? ahead[i] : (zt_real)(i == axis) - share * mirror);
    }
    return axis;
}

/* Side 0 faces the segment, and holds it if it is clear. Returns 0 for a side that the keep-out
 * lacks. A segment may face an edge of a box, and its nearest face is then the last side. */
static int zt_keep_out_side(const zt_real *from, const zt_real *to, int level, int keep_out,
                            int side, zt_half_space *space)
{
    zt_real inverse_radius[ZT_NX], ahead[ZT_NX], size = 0;
    zt_copy(inverse_radius, zt_keep_out_inverse_radius[level][keep_out], ZT_NX);
    zt_enters(from, to, level, keep_out, ahead);
    const int at_center = !(zt_normalise(ahead) > 0), is_box = zt_keep_out_is_box[keep_out];
    const int face = zt_largest_entry(at_center ? inverse_radius : ahead);
    if (side == 2 * ZT_NX && (!is_box || zt_abs(ahead[face]) >= 1)) {
        return 0;
    }
    if (at_center || (is_box && (side > 0 || !ZT_CLEAR_PATH))) {
        for (int i = 0; i < ZT_NX; i++) {
            ahead[i] = i != face ? 0 : ahead[i] < 0 ? ZT_REAL(-1) : 1;
        }
    }
    if (inverse_radius[zt_side_direction(ahead, side, space->normal)] == 0) {
        return 0;
    }
    for (int i = 0; i < ZT_NX; i++) {
        size += zt_abs(space->normal[i]);
        space->normal[i] *= inverse_radius[i];
    }
    space->least = (is_box ? size : 1) / zt_normalise(space->normal);
    space->least += zt_dot(space->normal, zt_keep_out_center[level][keep_out], ZT_NX);
    return 1;
}

#if ZT_FACTORS
/* Two sides whose normals have a larger product than this count as one. */
#define ZT_SAME_SIDE ZT_REAL(0.8)
#define ZT_FIRST_STRIDE ZT_REAL(1.0 / 32)
#define ZT_BISECTIONS 4

#if ZT_INEQUALITIES
/* A half-space lies this far inside an inequality, so that a few of them follow its curve. */
#define ZT_INSIDE ZT_REAL(1e-4)

/* The tangent of the inequality that x is furthest from, linearised at x. Where it has no slope,
 * as at the centre of a hole, any direction serves. */
static int zt_region_tangent(const zt_real *x, const zt_real *factors, zt_half_space *space)
{
    zt_real miss[ZT_REGION_ROWS], jacobian[ZT_REGION_ROWS][ZT_FACTORS], furthest = 0;
    zt_region_map(factors, miss, jacobian);
    for (int row = 0; row < ZT_REGION_ROWS; row++) {
        zt_real normal[ZT_NX];
        const zt_real excess = miss[row] - (row < ZT_NX ? x[row] : 0);
        if (zt_abs(excess) <= ZT_REGION_TOLERANCE / 4) {
            continue;
        }
        for (int i = 0; i < ZT_NX; i++) {
            const zt_real slope = row < ZT_NX ? -(i == row) : jacobian[row][i] / jacobian[i][i];
            normal[i] = excess > 0 ? -slope : slope;
        }
        const zt_real length = zt_normalise(normal), size = zt_abs(excess);
        const zt_real distance = size < 2 * length ? size / length : 2;
        if (distance > furthest) {
            furthest = distance;
            memcpy(space->normal, normal, sizeof normal);
            space->normal[0] += length > 0 ? 0 : 1;
            space->least = zt_dot(space->normal, x, ZT_NX) + distance + ZT_INSIDE;
        }
    }
    return furthest > 0;
}
#else
/* The tangent where `factors` come nearest to an x outside the region. There the miss is normal to
 * the set of all (state, constraint values); the half-space is its slice at constraints of zero. */
static int zt_region_tangent(const zt_real *x, const zt_real *factors, zt_half_space *space)
{
    zt_real miss[ZT_REGION_ROWS];
    zt_region_map(factors, miss, NULL);
    for (int i = 0; i < ZT_NX; i++) {
        space->normal[i] = miss[i] -= x[i];
    }
    const zt_real length = zt_normalise(space->normal);
    if (!(length > ZT_EPSILON)) {
        return 0;
    }
    space->least = zt_dot(space->normal, x, ZT_NX) + zt_dot(miss, miss, ZT_REGION_ROWS) / length;
    return 1;
}
#endif

/* The tangent where the way from a point of the region to x leaves it, found by bisection.
 * Returns 0 unless it excludes x. */
static int zt_region_exit(const zt_real *from, const zt_real *from_factors, const zt_real *x,
                          int level, zt_half_space *space)
{
    zt_real inside = 0, outside = 1, probe[ZT_NX], factors[ZT_FACTORS];
    int found = 0;
    memcpy(factors, from_factors, sizeof factors);
    for (int step = 0; step < ZT_BISECTIONS; step++) {
        const zt_real middle = (inside + outside) / 2;
        for (int i = 0; i < ZT_NX; i++) {
            probe[i] = from[i] + middle * (x[i] - from[i]);
        }
        if (zt_refine_factors(probe, level, factors)) {
            inside = middle;
        } else {
            outside = middle;
            found = zt_region_tangent(probe, factors, space);
        }
    }
    return found && zt_shortfall(space, x) > ZT_REGION_TOLERANCE / 2;
}

/* The tangent where a walk from a conflict, in lengthening strides, enters the region. */
static int zt_region_entry(const zt_conflict *conflict, const zt_real *direction, int level,
                           zt_half_space *space)
{
    zt_real probe[ZT_NX], factors[ZT_FACTORS];
    memcpy(factors, conflict->factors, sizeof factors);
    for (zt_real distance = ZT_FIRST_STRIDE; distance < 2; distance *= ZT_REAL(1.5)) {
        for (int i = 0; i < ZT_NX; i++) {
            probe[i] = ZT_POINT(conflict)[i] + distance * direction[i];
        }
        if (zt_refine_factors(probe, level, factors)) {
            return zt_region_exit(probe, factors, ZT_POINT(conflict), level, space);
        }
        if (!zt_in_box(probe, zt_state_lower, zt_state_upper, ZT_NX)) {
            break;
        }
    }
    return 0;
}

/* Side 0 is the nearest tangent. Another side exists if a walk in its direction enters the region
 * through a different part of the boundary, as it does across a hole or a bay. */
static int zt_region_side(const zt_conflict *conflict, int level, int side, zt_half_space *space)
{
    zt_half_space nearest;
    zt_real direction[ZT_NX];
    if (!zt_region_tangent(ZT_POINT(conflict), conflict->factors, &nearest)) {
        return 0;
    }
    zt_side_direction(nearest.normal, side, direction);
    if (side > 0) {
        return zt_region_entry(conflict, direction, level, space) &&
               zt_dot(space->normal, nearest.normal, ZT_NX) < ZT_SAME_SIDE;
    }
    /* With constraints, the tangent is only as good as their linearisation at the point. */
    const int is_far =
        ZT_REGION_ROWS > ZT_NX && zt_shortfall(&nearest, ZT_POINT(conflict)) > ZT_FIRST_STRIDE;
    if (!is_far || !zt_region_entry(conflict, direction, level, space)) {
        *space = nearest;
    }
    return 1;
}
#endif

/* One of the ways out of a conflict; side 0 is the shortest. Returns 0 if there is no such side. */
static int zt_way_out(const zt_conflict *conflict, int side, zt_half_space *space)
{
    const int level = zt_stage_level[conflict->stage];
#if ZT_FACTORS
    if (conflict->obstacle == ZT_REGION) {
        return zt_region_side(conflict, level, side, space);
    }
#endif
    return ZT_KEEP_OUTS && zt_keep_out_side(conflict->points[0], ZT_POINT(conflict), level,
                                            conflict->obstacle, side, space);
}

/* Returns 1, and the conflict, if a plan's state is inside the obstacle. For the region it refines
 * that state's factors, which are then its witness if it has no conflict. */
ZT_INLINE int zt_find_conflict(zt_plan *plan, int stage, int obstacle, zt_conflict *conflict)
{
    const zt_real *from = plan->states[stage - 1], *x = plan->states[stage];
    const int level = zt_stage_level[stage];
    zt_real away[ZT_NX];
    if (ZT_KEEP_OUTS && obstacle != ZT_REGION && !zt_enters(from, x, level, obstacle, away)) {
        return 0;
    }
#if ZT_FACTORS
    if (obstacle == ZT_REGION && zt_refine_factors(x, level, plan->factors[stage])) {
        return 0;
    }
    memcpy(conflict->factors, plan->factors[stage], sizeof conflict->factors);
#endif
    conflict->stage = stage;
    conflict->obstacle = obstacle;
    memcpy(conflict->points[0], from, sizeof conflict->points[0]);
    memcpy(ZT_POINT(conflict), x, sizeof conflict->points[0]);
    return 1;
}

/* The conflict with the obstacles from `first` to `last` whose shortest way out is the longest.
 * Returns 0 if there is none. */
static int zt_deepest_conflict(zt_plan *plan, int first, int last, zt_conflict *deepest)
{
    zt_real largest = -ZT_HUGE;
    for (int stage = 1; stage < ZT_PLAN_STATES; stage++) {
        for (int obstacle = first; obstacle <= last; obstacle++) {
            zt_conflict conflict;
            zt_half_space space;
            if (!zt_find_conflict(plan, stage, obstacle, &conflict)) {
                continue;
            }
            const zt_real depth =
                zt_way_out(&conflict, 0, &space) ? zt_depth(&space, &conflict) : 0;
            if (!(depth <= largest)) {
                largest = depth;
                *deepest = conflict;
            }
        }
    }
    return !(largest <= -ZT_HUGE);
}

/* Gives each of a plan's states the factors that come nearest to it, going back from the reference
 * so that each starts from its neighbour's. */
static void zt_trace_factors(zt_plan *plan)
{
#if ZT_FACTORS
    zt_view neighbour = zt_reference_factors;
    for (int stage = ZT_PLAN_STATES - 1; stage >= 0; stage--) {
        zt_real *factors = plan->factors[stage];
        zt_copy(factors, neighbour, ZT_FACTORS);
        zt_refine_factors(plan->states[stage], zt_stage_level[stage], factors);
        neighbour = factors;
    }
#else
    (void)plan;
#endif
}
