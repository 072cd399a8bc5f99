/* Names for code that serves any controller. The build defines, for one called `radiator`:
 * ZT_HEADER as <radiator.h>, ZT_API(x) as radiator_##x and ZT_MACRO(x) as RADIATOR_##x.
 * The bare name is never a token, as it may be some other header's macro. */
#ifndef ZT_CONTROLLER_H
#define ZT_CONTROLLER_H

#include ZT_HEADER

/* Or, in place of the last two, ZT_PREFIX as radiator and ZT_MACRO_PREFIX as RADIATOR. */
#ifndef ZT_API
#define ZT_PASTE(prefix, name) prefix##name
#define ZT_JOIN(prefix, name) ZT_PASTE(prefix, name)
#define ZT_API(name) ZT_JOIN(ZT_PREFIX, _##name)
#define ZT_MACRO(name) ZT_JOIN(ZT_MACRO_PREFIX, _##name)
#endif

#define ZT_NX ZT_MACRO(STATES)
#define ZT_NY ZT_MACRO(OUTPUTS)
#define ZT_SETPOINTS ZT_MACRO(SETPOINTS)
#define ZT_NU ZT_MACRO(INPUTS)
#define ZT_ND ZT_MACRO(DISTURBANCES)
#define ZT_HORIZON ZT_MACRO(HORIZON)
#define ZT_SINGLE ZT_MACRO(SINGLE_PRECISION)

typedef ZT_API(t) zt_controller;
typedef ZT_API(real_t) zt_real;
typedef ZT_API(status_t) zt_status;
typedef ZT_API(zone_t) zt_zone;

#endif
