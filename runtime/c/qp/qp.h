/* The kernel: a convex plan problem, solved by a dual active-set method.
 *
 * Every name here that depends on the problem starts with zt_qp or ZT_QP, as its tables' do. For a
 * further problem, codegen includes the kernel again under another prefix.
 *
 * The variables v make the quadratic cost |v|^2. A plan's path is affine in them, and holds each
 * stage's bounded entries. The QP's rows are those entries, and then any others.
 */
#define ZT_QP_OFFSETS (ZT_QP_HORIZON * ZT_QP_INPUTS)
#define ZT_QP_VARIABLES (ZT_QP_OFFSETS + ZT_QP_FREE)
#define ZT_QP_VECTOR ZT_ROUNDED_UP(ZT_QP_VARIABLES, ZT_LANES)

typedef struct ZT_API(qp) zt_qp;
typedef struct ZT_API(qp_row) zt_qp_row;
typedef struct ZT_API(qp_progress) zt_qp_progress;
typedef struct zt_qp_split zt_qp_split;

/* Forgets the active set. A zt_qp needs this before its first solve. */
static void zt_qp_reset(zt_qp *qp);
static void zt_qp_drop(zt_qp *qp, int index, int at_upper_end, zt_qp_split *split);

/* The rest is the path's to implement: qp/path.c, or rigid/path.c. */

/* What a solve may be given beside the state. */
typedef struct zt_qp_extra zt_qp_extra;

/* The iterate. It has at least x, `extra`, v and whether v counts from an origin. */
typedef struct zt_qp_point zt_qp_point;

typedef struct {
    zt_real value, lower, upper;
} zt_qp_reading;

/* Resets the QP unless its active set is likely to help with the next sample's state. */
ZT_INLINE void zt_qp_next_sample(zt_qp *qp);

/* Makes the path that of v = 0. */
ZT_INLINE void zt_qp_begin(zt_qp *qp, zt_qp_point *at);

/* A violated row, or -1 if there is none; the path is then that of v. */
static int zt_qp_violated(const zt_qp *qp, zt_qp_point *at);

/* A row's value on the path and its bounds, and its normal in the variables v. */
ZT_INLINE zt_qp_reading zt_qp_read(const zt_qp *qp, const zt_qp_point *at, int row);
static void zt_qp_normal(const zt_qp *qp, const zt_qp_extra *extra, int row,
                         zt_real *restrict normal);

/* Makes the path of v, as the guard will compute it, that of a new v = 0. */
static void zt_qp_move_origin(zt_qp_point *at);

/* Writes the first state and the offsets of v. */
ZT_INLINE void zt_qp_write(const zt_qp_point *at, zt_qp_plan *plan);
