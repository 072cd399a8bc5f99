/* The search for a state's factors in a region that is any CPZ. Part of free_space.c. */
#define ZT_NEWTON_STEPS 16
#define ZT_SEED_TRIES (ZT_SEEDS < 4 ? ZT_SEEDS : 4)
/* Levenberg-Marquardt damping, relative to the squared Jacobian. */
#define ZT_LEAST_DAMPING ZT_REAL(ZT_SINGLE ? 1e-6 : 1e-10)
#define ZT_RETRY_DAMPING ZT_REAL(1e-2)
/* A step that takes less than this share off the squared miss ends the search. */
#define ZT_LEAST_PROGRESS ZT_REAL(1e-3)

/* Overwrites `right` with the solution of a positive definite system. */
static void zt_eliminate(zt_real matrix[ZT_FACTORS][ZT_FACTORS], zt_real *right)
{
    for (int pivot = 0; pivot < ZT_FACTORS; pivot++) {
        for (int row = pivot + 1; row < ZT_FACTORS; row++) {
            const zt_real ratio = matrix[pivot][row] / matrix[pivot][pivot];
            for (int column = row; column < ZT_FACTORS; column++) {
                matrix[row][column] -= ratio * matrix[pivot][column];
            }
            right[row] -= ratio * right[pivot];
        }
    }
    for (int row = ZT_FACTORS - 1; row >= 0; row--) {
        for (int column = row + 1; column < ZT_FACTORS; column++) {
            right[row] -= matrix[row][column] * right[column];
        }
        right[row] /= matrix[row][row];
    }
}

typedef struct {
    zt_real factors[ZT_FACTORS];
    zt_real miss[ZT_REGION_ROWS];
    zt_real jacobian[ZT_REGION_ROWS][ZT_FACTORS];
} zt_iterate;

/* A damped Gauss-Newton step. A factor that is pushed against its bound stays there. */
static void zt_newton_step(const zt_iterate *from, zt_view bounds, zt_real damping,
                           zt_real *factors)
{
    zt_real columns[ZT_FACTORS][ZT_REGION_ROWS], normal[ZT_FACTORS][ZT_FACTORS], step[ZT_FACTORS];
    zt_real size = ZT_EPSILON;
    for (int f = 0; f < ZT_FACTORS; f++) {
        for (int row = 0; row < ZT_REGION_ROWS; row++) {
            columns[f][row] = from->jacobian[row][f];
        }
        step[f] = -zt_dot(columns[f], from->miss, ZT_REGION_ROWS);
        if (zt_abs(from->factors[f]) >= bounds[f] && step[f] * from->factors[f] >= 0) {
            memset(columns[f], 0, sizeof columns[f]);
            step[f] = 0;
        }
        for (int g = 0; g <= f; g++) {
            normal[g][f] = zt_dot(columns[g], columns[f], ZT_REGION_ROWS);
        }
        size += normal[f][f];
    }
    for (int f = 0; f < ZT_FACTORS; f++) {
        normal[f][f] += damping * size;
    }
    zt_eliminate(normal, step);
    for (int f = 0; f < ZT_FACTORS; f++) {
        factors[f] = zt_clamp(from->factors[f] + step[f], -bounds[f], bounds[f]);
    }
}

static int zt_refine_factors(const zt_real *x, int level, zt_real *factors)
{
    zt_view bounds = zt_factor_bounds[level];
    zt_real damping = ZT_LEAST_DAMPING;
    zt_iterate best, trial;
    for (int f = 0; f < ZT_FACTORS; f++) {
        best.factors[f] = zt_clamp(factors[f], -bounds[f], bounds[f]);
    }
    int found = zt_miss(x, best.factors, best.miss, best.jacobian);
    for (int step = 0; step < ZT_NEWTON_STEPS && !found; step++) {
        zt_newton_step(&best, bounds, damping, trial.factors);
        found = zt_miss(x, trial.factors, trial.miss, trial.jacobian);
        const zt_real before = zt_dot(best.miss, best.miss, ZT_REGION_ROWS);
        const zt_real gain = before - zt_dot(trial.miss, trial.miss, ZT_REGION_ROWS);
        if (found || gain > 0) {
            best = trial;
            damping = zt_clamp(damping / 16, ZT_LEAST_DAMPING, ZT_HUGE);
        } else {
            damping = zt_clamp(damping * 8, ZT_RETRY_DAMPING, ZT_HUGE);
        }
        if (zt_abs(gain) < ZT_LEAST_PROGRESS * before) {
            break;
        }
    }
    memcpy(factors, best.factors, sizeof best.factors);
    return found;
}

static int zt_find_factors(const zt_real *x, int level, zt_real *factors)
{
    zt_real distances[ZT_SEEDS];
    if (zt_refine_factors(x, level, factors)) {
        return 1;
    }
    for (int seed = 0; seed < ZT_SEEDS; seed++) {
        distances[seed] = 0;
        for (int i = 0; i < ZT_NX; i++) {
            const zt_real gap = x[i] - zt_seed_states[seed][i];
            distances[seed] += gap * gap;
        }
    }
    for (int attempt = 0; attempt < ZT_SEED_TRIES; attempt++) {
        int nearest = 0;
        for (int seed = 1; seed < ZT_SEEDS; seed++) {
            nearest = distances[seed] < distances[nearest] ? seed : nearest;
        }
        distances[nearest] = ZT_HUGE;
        zt_copy(factors, zt_seed_factors[nearest], ZT_FACTORS);
        if (zt_refine_factors(x, level, factors)) {
            return 1;
        }
    }
    return 0;
}
