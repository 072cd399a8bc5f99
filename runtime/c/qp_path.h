/* The QP's variables v, whose |v|^2 is the quadratic cost, and the path that they stand for.
 *
 * Each tube has its own map between the two, and defines:
 *
 *   zt_path_state    what one solve keeps: x, v and `path`, and whether v counts from an origin
 *   zt_begin_solve   makes the path that of v = 0
 *   zt_finish_path   makes it that of v
 *   zt_path_normal   the row on v of one of the path's entries
 *   zt_state_normal  the row on v of a normal on a stage's state
 *   zt_move_origin   makes the path of v, as the guard will compute it, that of a new v = 0
 *   zt_write_plan
 */
#ifndef ZT_QP_PATH_H
#define ZT_QP_PATH_H

#include "common.h"

#define ZT_VARIABLES (ZT_OFFSETS + ZT_FREE)
#define ZT_VECTOR ZT_ROUNDED_UP(ZT_VARIABLES, ZT_LANES)

#if ZT_GROWING
#include "qp_growing.h"
#else
#include "qp_rigid.h"
#endif

#endif
