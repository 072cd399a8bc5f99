/* The POSIX host under the real-time loop: its clock, its scheduler, and the order to stop. */
#ifndef ZT_HOST_H
#define ZT_HOST_H

#include <stddef.h>
#include <stdint.h>

typedef int64_t zt_time; /* nanoseconds on the monotonic clock */

#define ZT_MILLISECOND INT64_C(1000000)
#define ZT_SECOND INT64_C(1000000000)

/* From now on SIGINT, SIGTERM, SIGHUP or the end of standard input tell the loop to stop. The
 * last also covers a parent that was killed. */
void zt_host_init(void);

/* Each returns 0, or the error number. */
int zt_host_set_priority(int priority);
int zt_host_lock_memory(void);

int zt_host_stopping(void);
zt_time zt_host_now(void);

/* Returns 1 once `descriptor` can be read, and 0 at the time `until` or on the order to stop. */
int zt_host_wait(int descriptor, zt_time until);

/* Neither waits. A read returns the count, 0 if nothing has come, or -1 once the other end has
 * closed. What a write cannot send is lost. */
long zt_host_read(int descriptor, void *bytes, size_t size);
void zt_host_write(int descriptor, const void *bytes, size_t size);

#endif
