#include "conn.h"

#include <errno.h>
#include <poll.h>
#include <sched.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#define HELLO_MAGIC UINT64_C(0x004d4f534e415254) /* "TRANSOM\0" */
#define SPIN_TIME (150 * MICROSECOND)
#define YIELD_AFTER (12 * MICROSECOND)
#define SWITCH_TIME (3 * MICROSECOND) /* a yield that takes this long has let another thread run */

enum { VERSION = 1, MAX_SPIN_BACKOFF = 256, KEPT_OUTPUT = 1 << 16 };
enum { LANE_AFTER = 256 }; /* answers found by spinning, before a lane is worth setting up */

static void queue(conn *c, header h) { put(&c->out, &h, sizeof h); }

/* Ends a connection, unless it has ended, and reports why it did. */
static int end(conn *c, const transom_error *why, transom_error *err)
{
    if (c->broken.code == TRANSOM_OK)
        c->broken = *why;
    shutdown(c->socket, SHUT_RDWR);
    if (err)
        *err = c->broken;
    return c->broken.code;
}

static void note_sent(conn *c, size_t n)
{
    c->sent += n;
    c->written += n;
    transom__lane_note_written(c->lane, c->written);
}

/* Gives an errno. */
static int write_out(conn *c)
{
    if (c->broken.code != TRANSOM_OK) /* a frame may have been queued in part */
        return EPIPE;
    if (c->sent == 0 && c->out.size != 0 && transom__lane_put(c->lane, c->written, c->out.data, c->out.size))
        c->sent = c->out.size;
    while (c->sent < c->out.size) {
        ssize_t n = send(c->socket, c->out.data + c->sent, c->out.size - c->sent, MSG_DONTWAIT | MSG_NOSIGNAL);
        if (n < 0)
            return errno == EAGAIN || errno == EINTR ? 0 : errno;
        note_sent(c, (size_t)n);
    }
    c->sent = c->out.size = 0;
    if (c->out.capacity > KEPT_OUTPUT) {
        free(c->out.data);
        c->out = (writer){.err = &c->broken};
    }
    return 0;
}

int transom__conn_flush(conn *c, transom_error *err)
{
    transom_error why;
    if (c->broken.code != TRANSOM_OK)
        return end(c, &c->broken, err);
    if ((errno = write_out(c)) == 0)
        return TRANSOM_OK;
    if (errno == EPIPE || errno == ECONNRESET)
        transom__report(&why, TRANSOM_DEAD, "the provider has gone");
    else
        transom__fail_errno(&why, "write to the provider");
    return end(c, &why, err);
}

static bool several_processors(void)
{
    cpu_set_t usable;
    return sched_getaffinity(0, sizeof usable, &usable) != 0 || CPU_COUNT(&usable) > 1;
}

int transom__conn_open(int socket, conn **out, transom_error *err)
{
    conn *c = *out = calloc(1, sizeof *c);
    if (!c) {
        close(socket);
        return FAIL_MEMORY(err);
    }
    c->refs = 1;
    c->socket = socket;
    c->can_spin = several_processors();
    c->out.err = &c->broken;
    queue(c, (header){.kind = KIND_HELLO, .id = HELLO_MAGIC, .code = VERSION});
    write_out(c); /* a server that refuses may have closed already, and its reason is there to read */
    return TRANSOM_OK;
}

void transom__conn_release(conn *c)
{
    if (!c || --c->refs != 0)
        return;
    close(c->socket);
    transom__frame_stream_end(&c->in);
    transom__lane_free(c->lane);
    transom__mappings_trim(&c->windows, true);
    free(c->out.data);
    free(c);
}

static void queue_release(conn *c, uint64_t object, bool strong)
{
    queue(c, (header){.kind = KIND_RELEASE, .target = object, .id = 1, .parent = strong});
}

/* What does not fit in the socket goes with the next call. */
void transom__conn_drop(conn *c, uint64_t handle)
{
    if (handle != 0) {
        queue_release(c, handle, true);
        write_out(c);
    }
}

void transom__conn_settle(conn *c, frame *f)
{
    transom__frame_close_fds(f);
    reader refs = {.data = f->refs, .left = (size_t)f->head.refs * REF_SIZE};
    while (refs.left != 0) {
        uint32_t type = take_u32(&refs);
        uint64_t object = (uint64_t)take_i64(&refs);
        if (type == REF_THEIRS || type == REF_THEIRS_WEAK)
            queue_release(c, object, type == REF_THEIRS);
    }
    write_out(c);
}

int transom__conn_finish(conn *c, frame *f)
{
    int code = f->in.code;
    transom__conn_settle(c, f);
    free(f);
    return code;
}

void transom__conn_queue_call(conn *c, const call *what, int64_t timeout)
{
    size_t iface = strlen(what->iface), size = what->data ? what->data->size : 0;
    queue(c, (header){.size = (uint32_t)size,
                      .kind = KIND_CALL,
                      .iface = (uint8_t)iface,
                      .refs = what->object != 0,
                      .code = what->code,
                      .id = ++c->last_id,
                      .target = what->target,
                      .timeout = (uint64_t)timeout});
    put(&c->out, what->iface, iface);
    if (what->object != 0) {
        put_u32(&c->out, REF_THEIRS); /* as the receiver sees it */
        put_i64(&c->out, (int64_t)what->object);
    }
    if (size != 0)
        put(&c->out, what->data->data, size);
}

void transom__conn_queue_reply(conn *c, uint64_t id) { queue(c, (header){.kind = KIND_REPLY, .id = id}); }

int transom__conn_refusal(const frame *f, transom_error *err)
{
    if (f->head.code == 0)
        return FAIL(err, TRANSOM_DEAD, "the provider has stopped");
    return transom__fail_remote(err, f->head.code, (span){(const char *)f->in.data, f->head.size});
}

int transom__conn_check_hello(const frame *f, transom_error *err)
{
    if (f->head.kind == KIND_GOODBYE)
        return transom__conn_refusal(f, err);
    if (f->head.kind != KIND_HELLO || f->head.id != HELLO_MAGIC)
        return FAIL(err, TRANSOM_PROTOCOL, "the other process does not speak Transom's protocol");
    if (f->head.code != VERSION || f->head.target != 0)
        return FAIL(err, TRANSOM_PROTOCOL, "the provider chose version %u, or features, that were not offered",
                    f->head.code);
    return TRANSOM_OK;
}

/* Sends a descriptor with a frame that is only a header. Nothing may be queued. */
static bool send_descriptor(conn *c, header h, int fd)
{
    union {
        struct cmsghdr head;
        char bytes[CMSG_SPACE(sizeof fd)];
    } control = {.bytes = {0}};
    control.head = (struct cmsghdr){.cmsg_len = CMSG_LEN(sizeof fd), .cmsg_level = SOL_SOCKET, .cmsg_type = SCM_RIGHTS};
    memcpy(CMSG_DATA(&control.head), &fd, sizeof fd);
    struct iovec part = {&h, sizeof h};
    struct msghdr m = {.msg_iov = &part, .msg_iovlen = 1, .msg_control = &control, .msg_controllen = sizeof control};
    ssize_t n = sendmsg(c->socket, &m, MSG_DONTWAIT | MSG_NOSIGNAL);
    if (n <= 0)
        return false;
    queue(c, h); /* for what is left of it */
    note_sent(c, (size_t)n);
    write_out(c);
    return true;
}

/* Offers a busy connection a new lane, unless it has one in use. If that fails,
 * the socket still works. */
static void consider_lane(conn *c)
{
    if (transom__lane_taken_up(c->lane) || !between_frames(&c->in) || c->out.size != 0 || ++c->spun < LANE_AFTER)
        return;
    int fd;
    c->spun = 0;
    transom__lane_free(c->lane);
    c->in.rest = c->in.ahead;
    if (!(c->lane = transom__lane_create(&fd)))
        return;
    if (!send_descriptor(c, (header){.kind = KIND_LANE, .fds = 1}, fd)) {
        transom__lane_free(c->lane);
        c->lane = NULL;
    }
    close(fd);
}

typedef struct spin_clock {
    int64_t began;
    bool eager;    /* yield from the start */
    bool switched; /* a yield has let another thread run */
} spin_clock;

/* Whether a spin has time left. The provider may be waiting for this very
 * processor, so after a while it yields. */
static bool still_spinning(spin_clock *clock)
{
    int64_t now = transom__now(), spent = now - clock->began;
    if ((clock->eager || spent > YIELD_AFTER) && spent < SPIN_TIME) {
        sched_yield();
        clock->switched |= transom__now() - now > SWITCH_TIME;
    }
    return spent < SPIN_TIME;
}

/* Looks for a frame once by the socket, or by the lane until something is sent. */
static int look(conn *c, spin_clock *clock, frame **f, transom_error *why)
{
    int code = TRANSOM_OK;
    if (transom__lane_open(c->lane, &c->in)) {
        while (transom__lane_idle(c->lane, &c->in) && still_spinning(clock)) {
        }
        code = transom__lane_shut(c->lane, &c->in, why);
    }
    return code == TRANSOM_OK ? transom__frame_read(&c->in, c->socket, f, why) : code;
}

/* A small call is answered sooner than a sleeper is woken, so look again and
 * again for a moment. When that does not pay, do it less often. */
static int spin(conn *c, frame **f, transom_error *why)
{
    if (!c->can_spin || c->spin_rest-- > 0)
        return TRANSOM_OK;
    int code;
    spin_clock clock = {.began = transom__now(), .eager = c->shares_processor};
    do
        code = look(c, &clock, f, why);
    while (code == TRANSOM_OK && !*f && still_spinning(&clock));
    /* On a busy machine one yield can outlast the whole allowance. */
    bool paid = *f && transom__now() - clock.began < SPIN_TIME;
    c->shares_processor = paid && clock.switched;
    c->spin_rest = paid ? 0 : c->spin_backoff;
    c->spin_backoff = paid ? 0 : c->spin_backoff < MAX_SPIN_BACKOFF ? 2 * c->spin_backoff + 1 : c->spin_backoff;
    if (paid)
        consider_lane(c);
    return code;
}

/* Waits for a frame. Running out of patience leaves the connection usable. */
static int receive(conn *c, const patience *p, frame **f, transom_error *err)
{
    transom_error why;
    *f = NULL;
    int code = spin(c, f, &why);
    while (code == TRANSOM_OK && !*f) {
        if (c->in.left == 0 && (code = transom__wait(p, c->socket, POLLIN, -1, err)) != TRANSOM_OK)
            return code;
        code = transom__frame_read(&c->in, c->socket, f, &why);
    }
    return code == TRANSOM_OK ? code : end(c, &why, err);
}

int transom__conn_greet(conn *c, const patience *p, transom_error *err)
{
    frame *f;
    int code = receive(c, p, &f, err);
    if (code == TRANSOM_OK) {
        code = transom__conn_check_hello(f, err);
        transom__conn_finish(c, f);
    }
    return code;
}

static int send_call(conn *c, const patience *p, const call *what, transom_error *err)
{
    int code = transom__wait_check(p, err);
    if (code != TRANSOM_OK)
        return code;
    if (what->data && what->data->size > MAX_MESSAGE)
        return FAIL(err, TRANSOM_LIMIT, "the limit MessageBytes (%d) is reached", MAX_MESSAGE);
    int64_t left = p->deadline ? p->deadline - transom__now() : 0;
    transom__conn_queue_call(c, what, p->deadline && left < 1 ? 1 : left);
    while ((code = transom__conn_flush(c, err)) == TRANSOM_OK && c->out.size != 0) {
        if ((code = transom__wait(p, c->socket, POLLOUT, -1, err)) != TRANSOM_OK) {
            end(c, &(transom_error){TRANSOM_DEAD, "the connection was given up halfway through a message"}, NULL);
            break;
        }
    }
    return code;
}

static bool is_answer(const frame *f) { return f->head.kind == KIND_REPLY || f->head.kind == KIND_ERROR; }

/* Deals with a frame that does not answer the call in progress. This end sends
 * no objects, so only a late answer or a goodbye makes sense. */
static int other_frame(conn *c, const frame *f, fate *how, transom_error *err)
{
    transom_error why;
    if (is_answer(f) && f->head.id != 0 && f->head.id < c->last_id && c->abandoned != 0) {
        c->abandoned--;
        return TRANSOM_OK;
    }
    if (f->head.kind != KIND_GOODBYE) {
        transom__report(&why, TRANSOM_PROTOCOL, "the provider sent a frame of kind %u that answers no call",
                        f->head.kind);
        return end(c, &why, err);
    }
    transom__conn_refusal(f, &why);
    if (f->head.code == 0)
        *how = UNBEGUN;
    else
        transom__report(&why, TRANSOM_DEAD, "the provider ended the connection: %s", why.message);
    return end(c, &why, err);
}

static int answer(const patience *p, const frame *f, fate *how, transom_error *err)
{
    if (f->lost_fds)
        return FAIL(err, TRANSOM_LIMIT, "a descriptor from the provider was dropped: the descriptor limit is reached");
    if (f->head.kind == KIND_REPLY)
        return TRANSOM_OK;
    int code = transom__conn_refusal(f, err);
    if (f->head.flags & FLAG_NOT_DELIVERED)
        *how = UNBEGUN;
    else if (code != transom__wait_check(p, NULL)) /* our own deadline, met first over there, is no answer */
        *how = ANSWERED;
    return code;
}

static void abandon(conn *c, int why)
{
    c->abandoned++;
    queue(c, (header){.kind = KIND_CANCEL, .id = c->last_id, .code = why == TRANSOM_DEADLINE ? 3 : 2});
    write_out(c);
}

int transom__conn_call(conn *c, const patience *p, const call *what, frame **reply, fate *how, transom_error *err)
{
    frame *f;
    *reply = NULL;
    *how = UNBEGUN;
    int code = send_call(c, p, what, err);
    if (code == TRANSOM_OK)
        *how = LOST;
    while (code == TRANSOM_OK) {
        if ((code = receive(c, p, &f, err)) != TRANSOM_OK) {
            abandon(c, code);
            break;
        }
        if (!is_answer(f) || f->head.id != c->last_id) {
            code = other_frame(c, f, how, err);
        } else if ((code = answer(p, f, how, err)) == TRANSOM_OK) {
            f->in.err = err;
            *reply = f;
            break;
        }
        transom__conn_finish(c, f);
    }
    return code;
}
