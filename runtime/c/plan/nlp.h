/* Between nlp.c and the two solvers under it, CasADi and acados. They compute in double precision,
 * whatever zt_real is. The build defines ZT_NLP_ROWS, the nonconvex rows of one state. */

/* A keep-out is the half-space on one side of it: a normal over the user's states, and the least
 * value along it. That of stage k is for state k and, with ZT_CLEAR_PATH, for state k - 1 too. */
#define ZT_NLP_SIDE (ZT_NX + 1)
#define ZT_NLP_SIDES (ZT_KEEP_OUTS * ZT_NLP_SIDE)

/* Each array has a row for each of a plan's states or stages. A spare entry keeps none empty. */
typedef struct {
    double x[ZT_QP_STATES];
    double centre[ZT_HORIZON * ZT_NU]; /* of the offsets' cost */
    double obstacles; /* 0 leaves out the region and the keep-outs, and 1 puts them in */
    double states[ZT_PLAN_STATES * ZT_QP_STATES];
    double offsets[ZT_HORIZON * ZT_NU];
    double factors[ZT_PLAN_STATES * ZT_FACTORS + 1];
    double sides[ZT_PLAN_STATES * ZT_NLP_SIDES + 1];
    double multipliers[ZT_PLAN_STATES * ZT_NLP_ROWS + 1]; /* positive at an upper bound */
} zt_nlp_iterate;

/* Solves the QP that is linearised at the iterate's states, factors, sides and multipliers.
 * With ZT_SOLVED or ZT_STOPPED it has replaced the first state, the offsets, the factors and the
 * multipliers. */
static zt_outcome zt_nlp_step(zt_workspace *workspace, zt_nlp_iterate *iterate);
