/* The planner's own estimate: of z, and of the loads w that the model does not know.
 *
 * The planner's state is z, the target tau, w and d, and then its slacks, which are zero. No limit
 * rests on any of it. The estimate sees the input as it was applied, so a limit cannot wind it up.
 */
typedef struct ZT_API(planner) zt_planner;

enum { ZT_TAU = ZT_NZ, ZT_W = ZT_TAU + ZT_NU, ZT_D = ZT_W + ZT_LOADS, ZT_KNOWN = ZT_D + ZT_ND };

/* An entry further out than this is cut, so that the planner's sums keep their digits. */
#define ZT_FARTHEST ZT_REAL(64)

/* Takes a measurement in. Without a prediction, or after a jump, z starts from the step's own. */
ZT_INLINE void zt_correct(zt_planner *planner, int has_prediction, const zt_real *measurement,
                          const zt_sample *sample)
{
    zt_real innovation[ZT_NY], *x = planner->x;
    int goes_on = has_prediction;
    for (int i = 0; i < ZT_NY; i++) {
        const zt_real whole = has_prediction ? zt_innovation(measurement, x, i) : 0;
        innovation[i] = zt_clamp(whole, -zt_jump[i], zt_jump[i]);
        goes_on &= innovation[i] == whole;
    }
    for (int i = 0; i < ZT_NZ + ZT_LOADS; i++) {
        zt_real *entry = x + (i < ZT_NZ ? i : i + ZT_NU);
        const zt_real corrected = *entry + zt_dot(zt_correction[i], innovation, ZT_NY);
        const zt_real value = goes_on || i >= ZT_NZ ? corrected : sample->x[i];
        *entry = zt_clamp(value, -ZT_FARTHEST, ZT_FARTHEST);
    }
    zt_copy(x + ZT_D, sample->d, ZT_ND);
}

/* Moves the z of a planner's state on by one sample, in which u is applied. */
ZT_INLINE void zt_foresee(zt_real *x, const zt_real *u)
{
    zt_real next[ZT_NZ];
    for (int i = 0; i < ZT_NZ; i++) {
        next[i] = zt_dot(zt_a[i], x, ZT_NZ) + zt_dot(zt_b[i], u, ZT_NU);
        for (int j = 0; j < ZT_LOADS + ZT_ND; j++) {
            next[i] += zt_pushes[i][j] * x[ZT_W + j];
        }
    }
    zt_copy(x, next, ZT_NZ);
}
