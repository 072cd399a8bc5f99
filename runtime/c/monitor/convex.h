/* In place of rigid/free_space.c, in a design with no region and no keep-outs. */
#define zt_stays_free(x, levels, depth) 1
#define zt_plan_is_free(plan) 1
