/* What a back end implements, and what the runtime offers it. All values are scaled.
 *
 * A plan is `states[0]` and the `offsets` c, with u[k] = K x[k] + c[k] and
 * x[k + 1] = Theta x[k] + B c[k]. With a region, `factors[k]` shows that x[k] lies in it, for
 * 1 <= k < ZT_PLAN_STATES. The guard derives the other states and the cost itself. With a growing
 * tube, a plan has no other states, and only the theta of states[0] is the solver's to choose.
 */
typedef struct ZT_API(plan) zt_plan, zt_qp_plan;
typedef struct ZT_API(workspace) zt_workspace;

/* The sets of bounds on a path. A plan keeps the first, and recovery as much of the others as it
 * can: the inputs' limits, also every row that has an input, or also all the rest. */
enum { ZT_PLAN_LIMITS, ZT_STATE_LIMITS, ZT_INPUT_LIMITS, ZT_ROW_LIMITS };

/* With a planner there is no recovery, and each problem has a second set with fewer bounds. */
enum { ZT_FEWER_LIMITS = 1 };

/* What the last step had: nothing since a reset, a recovery input, or a plan. */
enum { ZT_NO_PLAN, ZT_RECOVERING, ZT_ZERO_PLAN, ZT_STORED_PLAN };

typedef enum {
    ZT_SOLVED,     /* the candidate is the optimum, or a local one */
    ZT_STOPPED,    /* the candidate may be feasible, but the search was cut short */
    ZT_UNFINISHED, /* the candidate still meets an obstacle, but leads where the search is going */
    ZT_INFEASIBLE, /* no candidate: the solver found that there is none */
    ZT_FAILED      /* no candidate, for any other reason */
} zt_outcome;

typedef struct {
    int iterations; /* those left in this step */
    int (*is_late)(void *context);
    void *context;
} zt_budget;

static inline int zt_is_late(const zt_budget *budget)
{
    return budget->is_late && budget->is_late(budget->context);
}

/* Takes one iteration from the budget. Returns 0 when the solver has to stop instead. */
static inline int zt_spend(zt_budget *budget)
{
    if (budget->iterations <= 0 || zt_is_late(budget)) {
        return 0;
    }
    budget->iterations--;
    return 1;
}

/* Forgets any warm start. */
static void zt_solver_reset(zt_workspace *workspace);

/* A solver with memory on the heap has these too. They come first, on zeros, and last. */
#if ZT_ALLOCATES
static void zt_solver_init(zt_workspace *workspace);
static void zt_solver_release(zt_workspace *workspace);
#else
#define zt_solver_init(workspace) ((void)0)
#define zt_solver_release(workspace) ((void)(workspace))
#endif

/* Plans from x, which is z and the target theta. It is within its limits, and not settled.
 * With a rigid tube, `guide` is a valid plan for x, with all its states, factors and cost, or else
 * NULL. With a growing one it is the last step's plan as it was, or NULL if that is no guide.
 *
 * With a planner, the problem and x are the planner's, and `guide` holds the centre of the offsets,
 * or is NULL for zero. There is then always a candidate, which is the search's last iterate. */
static zt_outcome zt_solve(zt_workspace *workspace, const zt_real *x, const zt_plan *guide,
                           zt_budget *budget, zt_plan *candidate);
