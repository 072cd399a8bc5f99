/* The search for the most violated row. A row is violated once it is past the middle of its
 * back-off, and rows are compared by how far v is from meeting them. Each lane keeps its own
 * largest distance, with the first row of the lanes in which it was found. */
typedef struct {
    zt_lanes distance, row;
} zt_qp_search;

ZT_INLINE void zt_qp_search_lanes(zt_qp_search *search, int row, zt_lanes values, zt_view lower,
                                  zt_view upper)
{
    const zt_lanes excess = zt_larger(values - zt_load(upper), zt_load(lower) - values);
    const zt_lanes distance = (excess + ZT_QP_BACK_OFF / 2) * zt_load(zt_qp_inverse_norms + row);
    search->row = zt_select(distance > search->distance, zt_splat((zt_real)row), search->row);
    search->distance = zt_larger(distance, search->distance);
}

ZT_INLINE void zt_qp_search_slabs(zt_qp_search *search, int first_row, zt_slabs slabs,
                                  const zt_real *point)
{
    for (int row = 0; row < slabs.count; row += ZT_LANES) {
        zt_qp_search_lanes(search, first_row + row, zt_row_values(slabs, row, point),
                           slabs.lower + row, slabs.upper + row);
    }
}

ZT_INLINE int zt_qp_found(const zt_qp_search *search)
{
    zt_real largest = 0;
    int found = -1;
    for (int lane = 0; lane < ZT_LANES; lane++) {
        const int row = (int)ZT_LANE(search->row, lane) + lane;
        found = ZT_LANE(search->distance, lane) > largest ? row : found;
        largest = zt_clamp(ZT_LANE(search->distance, lane), largest, ZT_HUGE);
    }
    return found;
}

/* The path's own rows, and the terminal set's on `end`, which start at the row `first`. */
ZT_INLINE void zt_qp_search_path(zt_qp_search *search, const zt_qp *qp, const zt_real *path,
                                 int first, const zt_real *end)
{
    const zt_view lower = ZT_QP_LOWER(qp), upper = ZT_QP_UPPER(qp);
    for (int row = 0; row < ZT_QP_PATH; row += ZT_LANES) {
        zt_qp_search_lanes(search, row, zt_load(path + row), lower + row, upper + row);
    }
    if (ZT_QP_KEEPS_END || qp->limits == ZT_PLAN_LIMITS) {
        zt_qp_search_slabs(search, first, zt_qp_terminal, end);
    }
}
