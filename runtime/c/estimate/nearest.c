/* The point of zt_held that is nearest to a wanted theta, by a primal active-set method.
 *
 * It starts from the last target and the faces that held it, so a steady setpoint takes one round.
 * Every iterate can be held. Times the root of its weight, theta has the plain norm; zt_held_normals
 * are the faces' normals in those terms. A face is its row's number plus one, negated for a lower
 * bound.
 */
#define ZT_NEAREST_ROUNDS (4 * ZT_NT + 8)

/* The faces' normals as the columns of Q R. */
typedef struct {
    zt_real q[ZT_NT][ZT_NT], r[ZT_NT][ZT_NT];
    zt_real depths[ZT_NT]; /* Q^T p, for any point p on all the faces */
} zt_corner;

ZT_INLINE int zt_row_of(int face)
{
    return (face > 0 ? face : -face) - 1;
}

/* Takes the point's part along q out of it, but for `depth`, and returns how much that was. */
ZT_INLINE zt_real zt_level(zt_real *point, const zt_real *q, zt_real depth)
{
    const zt_real part = zt_dot(q, point, ZT_NT) - depth;
    for (int i = 0; i < ZT_NT; i++) {
        point[i] -= part * q[i];
    }
    return part;
}

/* Returns 0 if the faces are not independent. */
static int zt_find_corner(const zt_target *target, zt_corner *corner)
{
    for (int j = 0; j < target->count; j++) {
        const int face = target->faces[j], row = zt_row_of(face);
        zt_real *q = corner->q[j], depth = face > 0 ? zt_held.upper[row] : -zt_held.lower[row];
        for (int i = 0; i < ZT_NT; i++) {
            q[i] = face > 0 ? zt_held_normals[row][i] : -zt_held_normals[row][i];
        }
        const zt_real length = zt_dot(q, q, ZT_NT);
        for (int i = 0; i < j; i++) {
            corner->r[j][i] = zt_level(q, corner->q[i], 0);
            corner->r[j][i] += zt_level(q, corner->q[i], 0);
            depth -= corner->r[j][i] * corner->depths[i];
        }
        const zt_real remainder = zt_dot(q, q, ZT_NT);
        if (!(remainder > 64 * ZT_EPSILON * ZT_EPSILON * length)) {
            return 0;
        }
        const zt_real inverse = corner->r[j][j] = 1 / zt_sqrt(remainder);
        corner->depths[j] = depth * inverse;
        for (int i = 0; i < ZT_NT; i++) {
            q[i] *= inverse;
        }
    }
    return 1;
}

/* Moves the target toward `goal`. Returns the face that stops it, or 0 if it arrives. A goal within
 * zt_nearly_held will do, so that rounding on a face stops nothing. */
static int zt_move_within(zt_target *target, const zt_real *goal)
{
    zt_real share = 1;
    int face = 0;
    for (int row = zt_first_broken(zt_nearly_held, 0, goal); row < zt_held.count; row++) {
        zt_real from = 0, to = 0;
        for (int i = 0; i < ZT_NT; i++) {
            from += zt_column(zt_held, i)[row] * target->theta[i];
            to += zt_column(zt_held, i)[row] * goal[i];
        }
        if (to > zt_nearly_held.upper[row] || to < zt_nearly_held.lower[row]) {
            const zt_real bound = to > 0 ? zt_held.upper[row] : zt_held.lower[row];
            const zt_real reached = zt_clamp((bound - from) / (to - from), 0, 1);
            if (reached <= share) {
                share = reached;
                face = to > 0 ? row + 1 : -row - 1;
            }
        }
    }
    for (int i = 0; i < ZT_NT; i++) {
        target->theta[i] = face ? target->theta[i] + share * (goal[i] - target->theta[i]) : goal[i];
    }
    return face;
}

/* The face that pulls the target hardest, where it should only push, or -1. `pushes` comes as the
 * wanted point's parts beyond the corner. */
ZT_INLINE int zt_pulling_face(const zt_corner *corner, zt_real *pushes, int count)
{
    int worst = -1;
    for (int j = count - 1; j >= 0; j--) {
        for (int later = j + 1; later < count; later++) {
            pushes[j] -= corner->r[later][j] * pushes[later];
        }
        pushes[j] *= corner->r[j][j];
        worst = pushes[j] < (worst < 0 ? 0 : pushes[worst]) ? j : worst;
    }
    return worst;
}

ZT_OUT_OF_LINE void zt_move_to_nearest(zt_target *target, zt_real *theta)
{
    zt_corner corner;
    for (int round = 0; round < ZT_NEAREST_ROUNDS; round++) {
        zt_real point[ZT_NT], goal[ZT_NT], pushes[ZT_NT];
        if (!zt_find_corner(target, &corner)) {
            target->count--;
            break;
        }
        for (int i = 0; i < ZT_NT; i++) {
            point[i] = zt_dot(zt_qp_free_root[i], theta, ZT_NT);
        }
        for (int j = 0; j < target->count; j++) {
            pushes[j] = zt_level(point, corner.q[j], corner.depths[j]);
        }
        for (int j = 0; j < target->count; j++) {
            zt_level(point, corner.q[j], corner.depths[j]); /* a far point leaves an error */
        }
        for (int i = 0; i < ZT_NT; i++) {
            goal[i] = zt_dot(zt_qp_free_unroot[i], point, ZT_NT);
        }
        const int face = zt_move_within(target, goal);
        const int leaving = face ? -1 : zt_pulling_face(&corner, pushes, target->count);
        if (face && target->count < ZT_NT) {
            target->faces[target->count++] = face;
        } else if (leaving >= 0) {
            target->faces[leaving] = target->faces[--target->count];
        } else {
            break;
        }
    }
    zt_copy(theta, target->theta, ZT_NT);
}
