/* The region and the keep-outs, at the three levels of tightening. Nonconvex designs only.
 *
 * They are shapes in the user's states, which are the first ZT_NX entries of a plan's state.
 *
 * Tables: zt_stage_level[ZT_PLAN_STATES]. With ZT_KEEP_OUTS: zt_keep_out_is_box[j], and
 * zt_keep_out_center[level][j][i] and zt_keep_out_inverse_radius[level][j][i], which is zero for
 * a state that the keep-out does not involve. With ZT_FACTORS: zt_factor_bounds[level][f],
 * zt_reference_factors[f], zt_coefficients[term][row] and zt_exponents[term][f]. A region made of
 * ZT_INEQUALITIES has a factor for each state and then a slack factor for each, and so its factors
 * need no search. Any other has zt_seed_factors[ZT_SEEDS][f] and zt_seed_states[ZT_SEEDS][i].
 */
#if ZT_FACTORS

/* The first ZT_NX values are the factors' state; the others are zero where they meet the region's
 * constraints. `jacobian` may be NULL. */
static void zt_region_map(const zt_real *factors, zt_real values[ZT_REGION_ROWS],
                          zt_real (*jacobian)[ZT_FACTORS])
{
    memset(values, 0, ZT_REGION_ROWS * sizeof values[0]);
    if (jacobian) {
        memset(jacobian, 0, ZT_REGION_ROWS * sizeof jacobian[0]);
    }
    for (int term = 0; term < ZT_MONOMIALS; term++) {
        zt_real monomial = 1, slopes[ZT_FACTORS] = {0};
        for (int f = 0; f < ZT_FACTORS; f++) {
            for (int power = 0; power < zt_exponents[term][f]; power++) {
                for (int g = 0; jacobian && g <= f; g++) {
                    slopes[g] *= factors[f];
                }
                slopes[f] += monomial;
                monomial *= factors[f];
            }
        }
        for (int row = 0; row < ZT_REGION_ROWS; row++) {
            values[row] += zt_coefficients[term][row] * monomial;
            for (int f = 0; jacobian && f < ZT_FACTORS; f++) {
                jacobian[row][f] += zt_coefficients[term][row] * slopes[f];
            }
        }
    }
}

/* How far the factors miss x and the constraints. Returns 1 if that is within the tolerance. */
static int zt_miss(const zt_real *x, const zt_real *factors, zt_real *miss,
                   zt_real (*jacobian)[ZT_FACTORS])
{
    int within = 1;
    zt_region_map(factors, miss, jacobian);
    for (int row = 0; row < ZT_REGION_ROWS; row++) {
        miss[row] -= row < ZT_NX ? x[row] : 0;
        within &= zt_abs(miss[row]) <= ZT_REGION_TOLERANCE;
    }
    return within;
}

/* Moves `factors`, within the level's bounds, toward those of x. Returns 1 if they end as a witness
 * for x. After a search, 0 does not show that x is outside. */
static int zt_refine_factors(const zt_real *x, int level, zt_real *factors);

/* Likewise from `factors`, and then from the seeds that are nearest to x. */
static int zt_find_factors(const zt_real *x, int level, zt_real *factors);

#if ZT_INEQUALITIES
/* The terms are the constant, one for each state's factor, and one for each slack factor. */
static int zt_refine_factors(const zt_real *x, int level, zt_real *factors)
{
    /* A plan is granted the tolerance that its tightening has paid for, and a measurement none. */
    const zt_real tolerance = level ? ZT_REGION_TOLERANCE / 2 : ZT_REGION_ERROR;
    zt_view bounds = zt_factor_bounds[level];
    zt_real values[ZT_REGION_ROWS];
    int within = 1;
    for (int f = 0; f < ZT_FACTORS; f++) {
        factors[f] = f < ZT_NX ? (x[f] - zt_coefficients[0][f]) / zt_coefficients[1 + f][f] : 0;
    }
    zt_region_map(factors, values, NULL);
    for (int f = 0; f < ZT_FACTORS; f++) {
        const zt_real weight = zt_coefficients[1 + f][f];
        const zt_real wanted = f < ZT_NX ? factors[f] : -values[f] / weight;
        factors[f] = zt_clamp(wanted, -bounds[f], bounds[f]);
        within &= zt_abs((wanted - factors[f]) * weight) <= tolerance;
    }
    return within;
}

static int zt_find_factors(const zt_real *x, int level, zt_real *factors)
{
    return zt_refine_factors(x, level, factors);
}
#else
#include "rigid/factor_search.c"
#endif

static int zt_is_witness(const zt_real *x, int level, const zt_real *factors)
{
    zt_real miss[ZT_REGION_ROWS];
    for (int f = 0; f < ZT_FACTORS; f++) {
        if (!(zt_abs(factors[f]) <= zt_factor_bounds[level][f])) {
            return 0;
        }
    }
    return zt_miss(x, factors, miss, NULL);
}

#endif

/* x in the coordinates where the keep-out is a unit ball or box. Returns 1 unless it is outside. */
ZT_INLINE int zt_keep_out_offset(const zt_real *x, int level, int keep_out, zt_real *offset)
{
    zt_real sum = 0, largest = 0;
    for (int i = 0; i < ZT_NX; i++) {
        offset[i] = (x[i] - zt_keep_out_center[level][keep_out][i]) *
                    zt_keep_out_inverse_radius[level][keep_out][i];
        sum += offset[i] * offset[i];
        largest = largest > offset[i] * offset[i] ? largest : offset[i] * offset[i];
    }
    return !(sum >= 1) || (zt_keep_out_is_box[keep_out] && largest < 1);
}

/* The least squared length on the segment from a to b, and the point that has it. */
static zt_real zt_pass_ball(const zt_real *a, const zt_real *b, zt_real *nearest)
{
    for (int i = 0; i < ZT_NX; i++) {
        nearest[i] = b[i] - a[i];
    }
    const zt_real length = zt_dot(nearest, nearest, ZT_NX);
    const zt_real time = length > 0 ? zt_clamp(-zt_dot(a, nearest, ZT_NX) / length, 0, 1) : 0;
    for (int i = 0; i < ZT_NX; i++) {
        nearest[i] = a[i] + time * nearest[i];
    }
    return zt_dot(nearest, nearest, ZT_NX);
}

/* The half-width of the largest box around zero that the segment clears. The plane between them is
 * a face of that box, or else lies along the segment and leans on two of the axes. */
static zt_real zt_pass_box(const zt_real *a, const zt_real *b, zt_view is_used, zt_real *normal)
{
    zt_real best = -ZT_HUGE, on_first = 0, on_second = 0;
    int first = 0, second = 0;
    for (int i = 0; i < ZT_NX; i++) {
        const zt_real sign = a[i] + b[i] < 0 ? -1 : 1, rise = b[i] - a[i];
        const zt_real gap = sign * (sign * rise > 0 ? a[i] : b[i]);
        normal[i] = 0;
        if (is_used[i] != 0 && gap > best) {
            best = gap, first = second = i, on_first = sign, on_second = 0;
        }
        for (int j = 0; rise != 0 && j < i; j++) {
            const zt_real run = b[j] - a[j], cross = a[i] * run - a[j] * rise;
            const zt_real oblique = zt_abs(cross) / (zt_abs(rise) + zt_abs(run));
            if (run != 0 && oblique > best) {
                best = oblique, first = i, second = j;
                on_first = cross < 0 ? -run : run;
                on_second = cross < 0 ? rise : -rise;
            }
        }
    }
    normal[second] = on_second;
    normal[first] = on_first;
    return best;
}

/* 1 if the segment enters the keep-out. Without ZT_CLEAR_PATH, only its end `to` counts. In the
 * coordinates where the keep-out is a unit ball or box, `away` is the normal of the plane that
 * parts them best, or zero. It is of any length. */
ZT_INLINE int zt_enters(const zt_real *from, const zt_real *to, int level, int keep_out,
                        zt_real *away)
{
    zt_real a[ZT_NX], b[ZT_NX];
    if (!ZT_CLEAR_PATH) {
        return zt_keep_out_offset(to, level, keep_out, away);
    }
    zt_keep_out_offset(from, level, keep_out, a);
    zt_keep_out_offset(to, level, keep_out, b);
    return !((zt_keep_out_is_box[keep_out]
                  ? zt_pass_box(a, b, zt_keep_out_inverse_radius[level][keep_out], away)
                  : zt_pass_ball(a, b, away)) >= 1);
}

/* 1 if x is in no keep-out. */
static int zt_is_clear(const zt_real *x, int level)
{
    for (int j = 0; j < ZT_KEEP_OUTS; j++) {
        zt_real offset[ZT_NX];
        if (zt_keep_out_offset(x, level, j, offset)) {
            return 0;
        }
    }
    return 1;
}

/* 1 if each state after the first is in no keep-out and, with a region, its factors are a witness
 * for it. With ZT_CLEAR_PATH, the segment that leads to it must clear the keep-outs too. */
static int zt_plan_is_free(const zt_plan *plan)
{
    for (int k = 1; k < ZT_PLAN_STATES; k++) {
#if ZT_FACTORS
        if (!zt_is_witness(plan->states[k], zt_stage_level[k], plan->factors[k])) {
            return 0;
        }
#endif
        for (int j = 0; j < ZT_KEEP_OUTS; j++) {
            zt_real away[ZT_NX];
            if (zt_enters(plan->states[k - 1], plan->states[k], zt_stage_level[k], j, away)) {
                return 0;
            }
        }
    }
    return 1;
}

/* Whether x, Theta x, ... are shown to be free at their levels. */
static int zt_stays_free(const zt_real *x, const ZT_FLASH uint8_t *levels, int depth)
{
    zt_real state[ZT_NS];
    memcpy(state, x, sizeof state);
#if ZT_FACTORS
    zt_real factors[ZT_FACTORS];
    zt_copy(factors, zt_reference_factors, ZT_FACTORS);
#endif
    for (int k = 0; k < depth; k++) {
        if (!zt_is_clear(state, levels[k])) {
            return 0;
        }
#if ZT_FACTORS
        if (!zt_find_factors(state, levels[k], factors)) {
            return 0;
        }
#endif
        zt_advance(state, NULL, state);
    }
    return 1;
}
