#include "error.h"

#include <errno.h>
#include <stdio.h>

const char *transom_version(void) { return TRANSOM_VERSION; }

const char *transom_code_text(int code)
{
    static const char *const texts[] = {
        [TRANSOM_OK] = "ok",
        [TRANSOM_INTERNAL] = "internal error",
        [TRANSOM_CANCELED] = "canceled",
        [TRANSOM_DEADLINE] = "deadline exceeded",
        [TRANSOM_INVALID] = "invalid argument",
        [TRANSOM_NOT_FOUND] = "not found",
        [TRANSOM_EXISTS] = "already exists",
        [TRANSOM_DENIED] = "permission denied",
        [TRANSOM_UNSUPPORTED] = "not supported",
        [TRANSOM_LIMIT] = "limit reached",
        [TRANSOM_DEAD] = "peer is gone",
        [TRANSOM_PROTOCOL] = "protocol error",
        [TRANSOM_CLOSED] = "use after close",
        [TRANSOM_RANGE] = "out of range",
        [TRANSOM_TYPE] = "wrong type",
        [TRANSOM_FULL] = "window is full",
        [TRANSOM_READ_ONLY] = "read-only",
        [TRANSOM_BUSY] = "busy",
        [TRANSOM_CONSTRAINT] = "constraint failed",
        [TRANSOM_CORRUPT] = "corrupt data",
        [TRANSOM_NO_SPACE] = "no space left",
        [TRANSOM_IO] = "input/output error",
        [TRANSOM_EXPIRED] = "expired",
        [TRANSOM_ASSERT] = "assertion failed",
        [TRANSOM_OUTCOME_UNKNOWN] = "outcome unknown",
        [TRANSOM_UNAVAILABLE] = "provider unavailable",
    };
    return code >= 0 && (size_t)code < sizeof texts / sizeof *texts ? texts[code] : "unknown error";
}

static int code_of(int number)
{
    switch (number) {
    case ENOENT:
        return TRANSOM_NOT_FOUND;
    case EACCES:
    case EPERM:
        return TRANSOM_DENIED;
    case EMFILE:
    case ENFILE:
    case ENOMEM:
    case ETOOMANYREFS:
        return TRANSOM_LIMIT;
    case ENOSPC:
    case EDQUOT:
    case EFBIG:
        return TRANSOM_NO_SPACE;
    default:
        return TRANSOM_IO;
    }
}

int transom__fail_errno(transom_error *err, const char *action)
{
    int code = code_of(errno);
    char reason[128];
    /* glibc and musl both have %m, whereas their strerror_r differ. */
    __extension__ snprintf(reason, sizeof reason, "%m");
    if (reason[0] >= 'A' && reason[0] <= 'Z')
        reason[0] += 'a' - 'A';
    return FAIL(err, code, "cannot %s: %s", action, reason);
}
