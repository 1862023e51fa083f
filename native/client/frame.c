#include "frame.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

static int nonsense(transom_error *err, const char *what)
{
    return FAIL(err, TRANSOM_PROTOCOL, "the provider sent %s", what);
}

static void close_all(int *fds, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (fds[i] >= 0)
            close(fds[i]);
        fds[i] = -1;
    }
}

/* Keeps the descriptors that came with a read. A frame has only one lot. */
static int keep_fds(frame_stream *s, struct msghdr *m, transom_error *err)
{
    const struct cmsghdr *c = CMSG_FIRSTHDR(m);
    bool lost = m->msg_flags & MSG_CTRUNC;
    int fds[MAX_FDS + 1]; /* alignment leaves room for one more than was asked for */
    size_t count = 0;
    if (c && c->cmsg_level == SOL_SOCKET && c->cmsg_type == SCM_RIGHTS) {
        count = (c->cmsg_len - CMSG_LEN(0)) / sizeof *fds;
        memcpy(fds, CMSG_DATA(c), count * sizeof *fds);
    }
    if (count == 0 && !lost)
        return TRANSOM_OK;
    if (s->fd_count != 0 || s->lost_fds || count > MAX_FDS) {
        close_all(fds, count);
        return nonsense(err, "surplus descriptors");
    }
    memcpy(s->fds, fds, count * sizeof *fds);
    s->fd_count = count;
    s->lost_fds = lost;
    return TRANSOM_OK;
}

/* *got is 0 if nothing has arrived. */
static int receive(frame_stream *s, int socket, void *to, size_t size, size_t *got, transom_error *err)
{
    union {
        struct cmsghdr aligned;
        char bytes[CMSG_SPACE(MAX_FDS * sizeof(int))];
    } control;
    struct iovec part = {to, size};
    struct msghdr m = {.msg_iov = &part, .msg_iovlen = 1, .msg_control = &control, .msg_controllen = sizeof control};
    ssize_t n = recvmsg(socket, &m, MSG_DONTWAIT | MSG_CMSG_CLOEXEC);
    *got = n > 0 ? (size_t)n : 0;
    s->read += *got;
    if (n > 0)
        return keep_fds(s, &m, err);
    if (n == 0 || errno == ECONNRESET)
        return FAIL(err, TRANSOM_DEAD, "the provider has gone");
    return errno == EAGAIN || errno == EINTR ? TRANSOM_OK : transom__fail_errno(err, "read from the provider");
}

/* Fills to[s->got..size) as far as can be. It reads ahead only at the start of
 * a frame, so descriptors that arrive later are this frame's. */
static int gather(frame_stream *s, int socket, void *to, size_t size, transom_error *err)
{
    int code = TRANSOM_OK;
    if (between_frames(s)) {
        s->rest = s->ahead;
        code = receive(s, socket, s->ahead, sizeof s->ahead, &s->left, err);
        if (s->left == 0)
            return code;
    }
    size_t n = s->left < size - s->got ? s->left : size - s->got;
    memcpy((uint8_t *)to + s->got, s->rest, n);
    s->rest += n;
    s->left -= n;
    s->got += n;
    if (code == TRANSOM_OK && s->got < size) {
        code = receive(s, socket, (uint8_t *)to + s->got, size - s->got, &n, err);
        s->got += n;
    }
    return code;
}

static int check_header(const header *h, transom_error *err)
{
    bool parcel = h->kind == KIND_CALL || h->kind == KIND_REPLY;
    bool reason = h->kind == KIND_ERROR || h->kind == KIND_GOODBYE;
    if (h->kind < KIND_HELLO || h->kind > KIND_GOODBYE)
        return FAIL(err, TRANSOM_PROTOCOL, "the provider sent a frame of the unknown kind %u", h->kind);
    if (h->flags & ~(FLAG_ONE_WAY | FLAG_CONCURRENT | FLAG_NOT_DELIVERED))
        return nonsense(err, "a frame with unknown flags");
    if (h->fds > (parcel ? MAX_FDS : 0) || h->refs > (parcel ? MAX_REFS : 0) || (h->iface && h->kind != KIND_CALL) ||
        (!parcel && h->size > (reason ? MAX_REASON : 0)))
        return nonsense(err, "a frame with more than its kind may carry");
    if (h->kind == KIND_ERROR && h->code == 0)
        return nonsense(err, "an error with no code");
    if (h->size > MAX_MESSAGE)
        return FAIL(err, TRANSOM_LIMIT, "the provider sent %u bytes: the limit MessageBytes (%d) is reached", h->size,
                    MAX_MESSAGE);
    return TRANSOM_OK;
}

static size_t body_size(const header *h) { return h->iface + (size_t)h->refs * REF_SIZE + h->size; }
static uint8_t *body_of(frame *f) { return (uint8_t *)(f->fds + f->head.fds); }

/* A large block's pages cost nothing until their bytes arrive. */
static int begin(frame_stream *s, transom_error *err)
{
    const header *h = &s->head;
    int code = check_header(h, err);
    if (code != TRANSOM_OK)
        return code;
    frame *f = s->partial = malloc(sizeof *f + h->fds * sizeof(int) + body_size(h));
    if (!f)
        return FAIL_MEMORY(err);
    *f = (frame){.head = *h};
    memset(f->fds, -1, h->fds * sizeof(int));
    f->iface = (const char *)body_of(f);
    f->refs = body_of(f) + h->iface;
    f->in = (reader){.data = f->refs + (size_t)h->refs * REF_SIZE, .left = h->size};
    s->got = 0;
    return TRANSOM_OK;
}

static int finish(frame_stream *s, frame **out, transom_error *err)
{
    frame *f = s->partial;
    bool ours = s->left == 0;
    size_t count = ours ? s->fd_count : 0;
    f->lost_fds = ours && s->lost_fds;
    if (f->lost_fds ? count >= f->head.fds : count != f->head.fds)
        return nonsense(err, count < f->head.fds ? "too few descriptors" : "surplus descriptors");
    for (size_t i = 0; i < f->head.refs; i++) {
        reader ref = {.data = f->refs + i * REF_SIZE, .left = REF_SIZE};
        if (take_u32(&ref) >= REF_TAKEN || take_i64(&ref) == 0)
            return nonsense(err, "a malformed reference");
    }
    memcpy(f->fds, s->fds, count * sizeof(int));
    s->fd_count -= count;
    s->lost_fds &= !ours;
    s->partial = NULL;
    s->got = 0;
    *out = f;
    return TRANSOM_OK;
}

int transom__frame_read(frame_stream *s, int socket, frame **out, transom_error *err)
{
    int code;
    *out = NULL;
    if (!s->partial) {
        code = gather(s, socket, &s->head, sizeof s->head, err);
        if (code != TRANSOM_OK || s->got < sizeof s->head || (code = begin(s, err)) != TRANSOM_OK)
            return code;
    }
    code = gather(s, socket, body_of(s->partial), body_size(&s->head), err);
    return code != TRANSOM_OK || s->got < body_size(&s->head) ? code : finish(s, out, err);
}

void transom__frame_stream_end(frame_stream *s)
{
    close_all(s->fds, s->fd_count);
    free(s->partial);
    s->partial = NULL;
}

void transom__frame_close_fds(frame *f) { close_all(f->fds, f->head.fds); }

int transom__frame_take_fd(frame *f)
{
    uint32_t index = take_u32(&f->in);
    if (index >= f->head.fds || f->fds[index] < 0)
        SPOIL(&f->in, TRANSOM_PROTOCOL, "the provider's message has no descriptor %u", index);
    if (f->in.code != TRANSOM_OK)
        return -1;
    int fd = f->fds[index];
    f->fds[index] = -1;
    return fd;
}

uint64_t transom__frame_take_handle(frame *f)
{
    uint32_t index = take_u32(&f->in);
    if (f->in.code != TRANSOM_OK || index == UINT32_MAX)
        return 0;
    if (index < f->head.refs) {
        uint8_t *at = f->refs + (size_t)index * REF_SIZE;
        reader ref = {.data = at, .left = REF_SIZE};
        if (take_u32(&ref) == REF_THEIRS) {
            at[0] = REF_TAKEN;
            return (uint64_t)take_i64(&ref);
        }
    }
    SPOIL(&f->in, TRANSOM_PROTOCOL, "the provider's message has no handle %u", index);
    return 0;
}
