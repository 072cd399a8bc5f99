/* Changes of the setpoints, from a file that may grow while the loop runs. */
#ifndef ZT_ORDERS_H
#define ZT_ORDERS_H

#include <stdio.h>

#include "plant.h"

typedef struct {
    FILE *file;
    double order[1 + ZT_NR]; /* the sample from which it holds, then the values. NaN keeps one */
    size_t size;             /* of `order`, read so far */
} zt_orders;

/* Returns 0 on failure. The file is unbuffered, so that reading allocates nothing. */
static int zt_orders_open(zt_orders *orders, const char *path)
{
    orders->size = 0;
    orders->file = fopen(path, "rb");
    return orders->file && setvbuf(orders->file, NULL, _IONBF, 0) == 0;
}

/* The values of the next order that is due by `sample`, or NULL. */
static const double *zt_orders_next(zt_orders *orders, int64_t sample)
{
    const size_t missing = sizeof orders->order - orders->size;
    if (missing > 0) {
        clearerr(orders->file);
        orders->size += fread((char *)orders->order + orders->size, 1, missing, orders->file);
    }
    if (orders->size < sizeof orders->order || orders->order[0] > (double)sample) {
        return NULL;
    }
    orders->size = 0;
    return orders->order + 1;
}

#endif
