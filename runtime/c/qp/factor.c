/* The active rows, as columns, kept as a product Q R. Q has orthonormal columns, so the error
 * does not grow with the square of the condition number, and single precision is enough. */

/* A row whose part outside the active rows' span is a smaller share of it, squared, is in it. */
#define ZT_DEPENDENT ZT_REAL(ZT_SINGLE ? 2e-21 : 1e-24)
/* Below this share, one pass of Gram-Schmidt has lost too many digits. */
#define ZT_CANCELLED ZT_REAL(ZT_SINGLE ? 2e-2 : 1e-4)

/* Column j of R, which is triangular and stored with no gaps. */
#define ZT_QP_R(qp, j) ((qp)->r + (unsigned)(j) * (unsigned)((j) + 1) / 2)

/* A row split into Q along + across, with `across` orthogonal to the active rows. */
struct zt_qp_split {
    zt_real along[ZT_QP_VARIABLES];
    zt_real across[ZT_QP_VECTOR];
    zt_real length, remainder; /* the squared lengths of the row and of `across` */
};

ZT_INLINE zt_real zt_qp_inner(const zt_real *a, const zt_real *b)
{
    zt_lanes sum = zt_load(a) * zt_load(b);
    ZT_UNROLL
    for (int i = ZT_LANES; i < ZT_QP_VARIABLES; i += ZT_LANES) {
        sum += zt_load(a + i) * zt_load(b + i);
    }
    return zt_sum(sum);
}

ZT_INLINE void zt_qp_add_scaled(zt_real *sum, zt_real scale, const zt_real *vector)
{
    ZT_UNROLL
    for (int i = 0; i < ZT_QP_VARIABLES; i += ZT_LANES) {
        zt_store(sum + i, zt_load(sum + i) + zt_load(vector + i) * scale);
    }
}

/* vector -= Q parts. */
static void zt_qp_subtract_span(const zt_qp *qp, const zt_real *parts, zt_real *restrict vector)
{
    for (int j = 0; j < qp->count; j++) {
        zt_qp_add_scaled(vector, -parts[j], qp->q[j]);
    }
}

/* Splits the row that `across` holds. Where most of it cancels, a second pass of Gram-Schmidt
 * restores orthogonality. */
static void zt_qp_split_row(const zt_qp *qp, zt_qp_split *restrict split)
{
    split->length = split->remainder = zt_qp_inner(split->across, split->across);
    for (int pass = 0; pass < 2 && qp->count; pass++) {
        zt_real parts[ZT_QP_VARIABLES];
        for (int j = 0; j < qp->count; j++) {
            parts[j] = zt_qp_inner(qp->q[j], split->across);
            split->along[j] = pass ? split->along[j] + parts[j] : parts[j];
        }
        zt_qp_subtract_span(qp, parts, split->across);
        split->remainder = zt_qp_inner(split->across, split->across);
        if (split->remainder > ZT_CANCELLED * split->length) {
            break;
        }
    }
}

/* solution = R^-1 right. The diagonal of R is stored inverted. */
static void zt_qp_solve_r(const zt_qp *qp, const zt_real *right, zt_real *restrict solution)
{
    for (int i = qp->count - 1; i >= 0; i--) {
        zt_real sum = right[i];
        for (int j = qp->count - 1; j > i; j--) {
            sum -= ZT_QP_R(qp, j)[i] * solution[j];
        }
        solution[i] = sum * ZT_QP_R(qp, i)[i];
    }
}

static void zt_qp_append(zt_qp *restrict qp, const zt_qp_split *split)
{
    const int last = qp->count++;
    const zt_real inverse = 1 / zt_sqrt(split->remainder);
    for (int i = 0; i < last; i++) {
        ZT_QP_R(qp, last)[i] = split->along[i];
    }
    ZT_QP_R(qp, last)[last] = inverse;
    for (int i = 0; i < ZT_QP_VARIABLES; i += ZT_LANES) {
        zt_store(qp->q[last] + i, zt_load(split->across + i) * inverse);
    }
}

ZT_INLINE void zt_qp_rotate(zt_real *pair, zt_real cosine, zt_real sine)
{
    const zt_real first = pair[0];
    pair[0] = cosine * first + sine * pair[1];
    pair[1] = cosine * pair[1] - sine * first;
}

/* Removes a column by Givens rotations, and keeps `split`, unless NULL, true to the rest. */
static void zt_qp_remove(zt_qp *restrict qp, int column, zt_qp_split *split)
{
    const int last = --qp->count;
    for (int j = column; j < last; j++) {
        const zt_real above = ZT_QP_R(qp, j + 1)[j], below = 1 / ZT_QP_R(qp, j + 1)[j + 1];
        const zt_real inverse = 1 / zt_sqrt(above * above + below * below);
        const zt_real cosine = above * inverse, sine = below * inverse;
        for (int i = 0; i < j; i++) {
            ZT_QP_R(qp, j)[i] = ZT_QP_R(qp, j + 1)[i];
        }
        ZT_QP_R(qp, j)[j] = inverse;
        for (int later = j + 2; later <= last; later++) {
            zt_qp_rotate(ZT_QP_R(qp, later) + j, cosine, sine);
        }
        for (int i = 0; i < ZT_QP_VARIABLES; i += ZT_LANES) {
            const zt_lanes first = zt_load(qp->q[j] + i), second = zt_load(qp->q[j + 1] + i);
            zt_store(qp->q[j] + i, first * cosine + second * sine);
            zt_store(qp->q[j + 1] + i, second * cosine - first * sine);
        }
        if (split) {
            zt_qp_rotate(split->along + j, cosine, sine);
        }
    }
    if (split) {
        zt_qp_add_scaled(split->across, split->along[last], qp->q[last]);
        split->remainder += split->along[last] * split->along[last];
    }
}
