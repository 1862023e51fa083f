/* Reporting failures. Private, like every name that starts with transom__. */
#ifndef TRANSOM_ERROR_H
#define TRANSOM_ERROR_H

#include "include/transom.h"

/* Fills in err, which may be NULL. The arguments may point into it. */
void transom__report(transom_error *err, int code, const char *format, ...)
    __attribute__((cold, format(printf, 3, 4)));

/* Reports and yields code, which it evaluates twice. As a macro it lets the
 * compiler see that a failure is not TRANSOM_OK. */
#define FAIL(err, code, ...) (transom__report(err, code, __VA_ARGS__), (code))
#define FAIL_MEMORY(err) FAIL(err, TRANSOM_LIMIT, "out of memory")

/* Reports errno as "cannot <action>: <reason>", and returns its code. */
int transom__fail_errno(transom_error *err, const char *action) __attribute__((cold));

#endif
