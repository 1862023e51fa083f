/* Waiting, within a deadline and until canceled. */
#ifndef TRANSOM_WAIT_H
#define TRANSOM_WAIT_H

#include <stdbool.h>

#include "../error.h"

#define MICROSECOND INT64_C(1000)
#define MILLISECOND (1000 * MICROSECOND)
#define SECOND (1000 * MILLISECOND)

/* The flag is the truth. The eventfd only wakes a sleeper. */
typedef struct cancel_signal {
    int raised; /* atomic */
    int fd;
} cancel_signal;

typedef struct patience {
    int64_t deadline; /* as transom__now; 0 for none */
    const cancel_signal *cancel;
} patience;

/* Nanoseconds on the monotonic clock. */
int64_t transom__now(void);

/* TRANSOM_CANCELED or TRANSOM_DEADLINE once it is time to give up. */
int transom__wait_check(const patience *p, transom_error *err);

/* Sleeps until fd (-1 for none) has one of the poll events, or for at most
 * max_ms (-1 for no limit). It may return early. */
int transom__wait(const patience *p, int fd, short events, int max_ms, transom_error *err);

#endif
