/* A cost that is |v|^2 and nothing more. rigid/kinks.c is the other kind, and explains these. */
#define ZT_QP_KINKS 0
#define ZT_QP_LOWER(qp) zt_qp_lower[(qp)->limits]
#define ZT_QP_UPPER(qp) zt_qp_upper[(qp)->limits]
#define ZT_QP_LEAST(row) ((row)->sign > 0 ? 0 : -ZT_HUGE)
#define ZT_QP_MOST(row) ((row)->sign > 0 ? ZT_HUGE : 0)
#define ZT_QP_CENTRE(qp, i) 0

/* Whether every plan that meets the active rows and the entering one costs too much, given |v|^2.
 * An origin and the optimum lie in one ball, and v is at most its diameter. */
#define ZT_QP_IS_TOO_DEAR(qp, at, square) \
    !((square) <= ((at)->has_origin ? 4 * (qp)->highest_cost : (qp)->highest_cost))

#define zt_qp_load_limits(qp) ((void)0)
#define zt_qp_set_range(qp, row) ((void)(qp))
#define zt_qp_pin(qp, row) ((void)0)
#define zt_qp_rest(qp, row, side) ((void)(side))
#define zt_qp_save_sides(qp, progress) ((void)0)
#define zt_qp_resume_sides(qp, progress) ((void)0)

ZT_INLINE int zt_qp_blocks(const zt_qp_row *row, zt_real rate, zt_real step, zt_real *room)
{
    *room = row->sign * row->multiplier;
    rate *= row->sign;
    return (*room < step * rate) & (rate > 0);
}
