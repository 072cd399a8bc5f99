/* In place of filter.c, in a best-effort design: no wish has a plan behind it. */
#define ZT_LAST_THETA(controller) ((controller)->planner.x)

ZT_INLINE zt_status zt_filter(zt_controller *controller, const zt_sample *sample, zt_budget *budget,
                              zt_real *u, zt_real *user_u)
{
    (void)sample, (void)budget, (void)u, (void)user_u;
    controller->monitor.has_settled = 0;
    return ZT_MACRO(UNCERTIFIED);
}
