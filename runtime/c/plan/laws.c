/* The QP's optimum from a table. On each of its pieces, a polytope of states, the plan is affine in
 * the state. A grid lists the pieces that overlap each cell, the most visited first. */
#include "law_tables.h"

ZT_INLINE zt_real zt_affine(zt_view row, const zt_real *x)
{
    return zt_dot(row, x, ZT_NS) + row[ZT_NS];
}

ZT_INLINE int zt_in_piece(int piece, const zt_real *x)
{
    for (int face = zt_face_starts[piece]; face < zt_face_starts[piece + 1]; face++) {
        if (!(zt_affine(zt_faces[face], x) <= 0)) {
            return 0;
        }
    }
    return 1;
}

/* Returns 0 only if x has no plan. The faces that show it follow those of the last piece. */
ZT_INLINE int zt_may_have_plan(const zt_real *x)
{
    return zt_in_piece(ZT_PIECES, x);
}

/* Writes the offsets and the free part of states[0], or returns 0 if the table lacks x. */
ZT_INLINE int zt_look_up(const zt_real *x, zt_plan *plan)
{
    int cell = 0;
    for (int i = 0; i < ZT_NZ; i++) {
        const zt_real position = (x[i] - zt_grid_origin[i]) * zt_grid_density[i];
        cell = cell * ZT_CELLS + (int)zt_clamp(position, 0, ZT_CELLS - 1);
    }
    for (int entry = zt_cell_starts[cell]; entry < zt_cell_starts[cell + 1]; entry++) {
        const int piece = zt_cell_pieces[entry];
        if (!zt_in_piece(piece, x)) {
            continue;
        }
        for (int i = 0; i < ZT_QP_FREE; i++) {
            plan->states[0][ZT_NS - ZT_QP_FREE + i] = zt_affine(zt_laws[piece][i], x);
        }
        for (int k = 0; k < ZT_QP_HORIZON; k++) {
            for (int j = 0; j < ZT_NU; j++) {
                plan->offsets[k][j] = zt_affine(zt_laws[piece][ZT_QP_FREE + k * ZT_NU + j], x);
            }
        }
        return 1;
    }
    return 0;
}
