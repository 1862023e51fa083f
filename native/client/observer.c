#include "observer.h"

#include <poll.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/inotify.h>
#include <sys/random.h>
#include <sys/timerfd.h>
#include <unistd.h>

/* Times for the timer: 0 is never, and any past time is at once. */
#define NEVER 0
#define AT_ONCE 1
/* How often to look for the provider when the kernel refuses a watch. */
#define BLIND_PAUSE (250 * MILLISECOND)

/* A provider that never stops talking must not hold up the event loop. */
enum { STEPS_PER_CALL = 64 };

static int listen_to(transom_observer *o, int fd, transom_error *err)
{
    struct epoll_event event = {.events = EPOLLIN};
    if (epoll_ctl(o->events, EPOLL_CTL_ADD, fd, &event) != 0)
        return transom__fail_errno(err, "set up an observer");
    return TRANSOM_OK;
}

/* Closing is not enough, as a child process may hold a copy. */
static void ignore(transom_observer *o, int fd) { epoll_ctl(o->events, EPOLL_CTL_DEL, fd, NULL); }

static void wake_at(transom_observer *o, int64_t when)
{
    struct itimerspec t = {.it_value = {(time_t)(when / SECOND), (long)(when % SECOND)}};
    timerfd_settime(o->timer, TFD_TIMER_ABSTIME, &t, NULL);
}

static void stop_watching(transom_observer *o)
{
    if (o->inotify >= 0) {
        ignore(o, o->inotify);
        close(o->inotify);
    }
    o->inotify = -1;
}

/* Reports whether the provider's return is sure to wake the caller. */
static bool watch(transom_observer *o)
{
    char seen[4096];
    if (o->inotify < 0) {
        o->inotify = inotify_init1(IN_CLOEXEC | IN_NONBLOCK);
        if (listen_to(o, o->inotify, NULL) != TRANSOM_OK)
            stop_watching(o);
    }
    bool sure = o->inotify >= 0;
    while (sure && read(o->inotify, seen, sizeof seen) > 0)
        continue;
    for (int i = 0; sure && i < o->path.count; i++)
        sure = transom__watch(&o->path, i, &o->who, o->inotify);
    return sure;
}

static void disconnect(transom_observer *o)
{
    stop_watching(o);
    if (o->now.conn)
        ignore(o, o->now.conn->socket);
    transom__registration_end(&o->now);
}

/* Connects if the provider is running. Otherwise it sets when to look again. */
static int reconnect(transom_observer *o, transom_error *err)
{
    if (o->inotify < 0 && transom__now() < o->retry_at)
        return TRANSOM_OK;
    /* Watch before looking, so that nothing happens unseen in between. */
    o->retry_at = watch(o) ? NEVER : transom__now() + BLIND_PAUSE;
    int code = TRANSOM_OK, socket;
    for (int i = 0; i < o->path.count; i++) {
        if (!transom__running(&o->path, i, &o->who) ||
            (code = transom__dial(&o->path, i, &o->who, &socket, err)) != TRANSOM_OK)
            continue;
        stop_watching(o);
        o->now.stage = GREETING;
        code = transom__conn_open(socket, &o->now.conn, err);
        return code != TRANSOM_OK ? code : listen_to(o, socket, err);
    }
    return code == TRANSOM_NOT_FOUND || code == TRANSOM_BUSY ? TRANSOM_DEAD : code;
}

/* Takes one step toward the next change. A provider's absence is no failure. */
static int advance(transom_observer *o, bool *idle)
{
    transom_error why;
    int code = o->now.stage == ABSENT ? reconnect(o, &why) : transom__registration_step(o, idle, &why);
    if (code != TRANSOM_OK)
        disconnect(o);
    if (code == TRANSOM_DEAD || code == TRANSOM_LIMIT) {
        o->missed = true;
        o->pause = o->pause < SECOND / 2 ? 2 * o->pause + MILLISECOND : SECOND;
        o->retry_at = transom__now() + o->pause;
    } else if (code != TRANSOM_OK) {
        o->failure = why;
    }
    *idle = *idle || o->now.stage == ABSENT;
    return o->failure.code;
}

static const transom_change *waiting_change(transom_observer *o)
{
    if (o->now.stage != HEARING)
        return NULL;
    if (!o->missed)
        return transom__registration_next(&o->now);
    o->missed = false;
    o->pause = 0;
    o->notice = (transom_change){.uri = o->uri, .missed = 1};
    return &o->notice;
}

int transom_observer_next(transom_observer *o, const transom_change **change, transom_error *err)
{
    bool idle = false;
    int code = o->failure.code;
    *change = NULL;
    for (int steps = 0; code == TRANSOM_OK && !idle && steps < STEPS_PER_CALL; steps++) {
        if ((*change = waiting_change(o)))
            break;
        code = advance(o, &idle);
    }
    wake_at(o, code != TRANSOM_OK || !idle ? AT_ONCE : o->now.stage == ABSENT ? o->retry_at : NEVER);
    if (code != TRANSOM_OK && err)
        *err = o->failure;
    return code;
}

/* The first registration is waited for, and may start the provider. */
static int register_first(transom_observer *o, const patience *p, transom_error *err)
{
    int code = transom__connect(&o->path, &o->who, p, &o->now.conn, err);
    if (code == TRANSOM_OK)
        code = transom__registration_ask(o, err);
    for (bool idle; code == TRANSOM_OK && o->now.stage != HEARING;)
        if ((code = transom__registration_step(o, &idle, err)) == TRANSOM_OK)
            code = idle ? transom__wait(p, o->now.conn->socket, POLLIN, -1, err) : transom__wait_check(p, err);
    return code == TRANSOM_OK ? listen_to(o, o->now.conn->socket, err) : code;
}

static int start(transom_observer *o, const patience *p, transom_error *err)
{
    int code = transom__uri_authority(o->uri, &o->who, err);
    if (code != TRANSOM_OK)
        return code;
    if (o->options & ~(unsigned)(TRANSOM_OBSERVE_DESCENDANTS | TRANSOM_OBSERVE_SELF))
        return FAIL(err, TRANSOM_INVALID, "an observer has no options %#x", o->options);
    if ((o->events = epoll_create1(EPOLL_CLOEXEC)) < 0 || (o->timer = timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC)) < 0)
        return transom__fail_errno(err, "set up an observer");
    if (getrandom(&o->token, sizeof o->token, GRND_NONBLOCK) < 0) /* early in boot */
        o->token = transom__now() ^ (int64_t)getpid() << 40;
    o->token |= 1;
    for (int tries = 0; (code = register_first(o, p, err)) == TRANSOM_DEAD && tries < MAX_HAND_OVERS; tries++)
        disconnect(o);
    if (code != TRANSOM_OK)
        return code;
    const registration *g = &o->now;
    if (g->owed != 0 || g->released || g->conn->in.left != 0)
        wake_at(o, AT_ONCE); /* more came with the answer */
    return listen_to(o, o->timer, err);
}

int transom_observer_open(transom_client *client, const char *uri, unsigned options, transom_observer **out,
                          transom_error *err)
{
    patience p = transom__patience(client);
    transom_error why;
    transom_observer *o = *out = calloc(1, sizeof *o + (uri ? strlen(uri) : 0) + 1);
    if (!o)
        return FAIL_MEMORY(err);
    o->events = o->timer = o->inotify = -1;
    o->options = options;
    o->path = client->path;
    strcpy(o->uri, uri ? uri : "");
    int code = start(o, &p, &why);
    if (code == TRANSOM_OK)
        return code;
    transom_observer_close(o);
    *out = NULL;
    return FAIL(err, code, "%s", why.message);
}

int transom_observer_fd(const transom_observer *o) { return o->events; }

void transom_client_set_origin(transom_client *client, const transom_observer *o) { client->origin = o ? o->token : 0; }

void transom_observer_close(transom_observer *o)
{
    if (!o)
        return;
    disconnect(o);
    if (o->timer >= 0)
        close(o->timer);
    if (o->events >= 0)
        close(o->events);
    free(o);
}
