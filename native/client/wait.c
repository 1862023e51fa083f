#include "wait.h"

#include <errno.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <time.h>

int64_t transom__now(void)
{
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec * SECOND + t.tv_nsec;
}

int transom__wait_check(const patience *p, transom_error *err)
{
    if (__atomic_load_n(&p->cancel->raised, __ATOMIC_SEQ_CST))
        return FAIL(err, TRANSOM_CANCELED, "the call was canceled");
    if (p->deadline != 0 && transom__now() >= p->deadline)
        return FAIL(err, TRANSOM_DEADLINE, "the call timed out");
    return TRANSOM_OK;
}

int transom__wait(const patience *p, int fd, short events, int max_ms, transom_error *err)
{
    int code = transom__wait_check(p, err);
    if (code != TRANSOM_OK)
        return code;
    if (p->deadline != 0) {
        int64_t left = (p->deadline - transom__now()) / MILLISECOND + 1;
        if (max_ms < 0 || left < max_ms)
            max_ms = left < 0 ? 0 : left > INT32_MAX ? INT32_MAX : (int)left;
    }
    struct pollfd watched[] = {{p->cancel->fd, POLLIN, 0}, {fd, events, 0}};
    if (poll(watched, 2, max_ms) < 0 && errno != EINTR)
        return transom__fail_errno(err, "wait for the provider");
    eventfd_t wakeups;
    if (watched[0].revents)
        eventfd_read(p->cancel->fd, &wakeups);
    return TRANSOM_OK;
}
