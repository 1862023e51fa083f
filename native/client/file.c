/* Files, assets and pipes that a provider opens. */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <poll.h>
#include <stdlib.h>
#include <unistd.h>

#include "client.h"

enum { LEASE_OUTCOME = 1 };

/* The first of a copier's blocks. */
struct transom_file {
    transom_file_info info;
    int64_t done; /* bytes read */
    remote lease;
};

static void take_file(transom_file *f, transom_client *client, const request *r, copier *copy)
{
    transom_file_info *info = &f->info;
    reader *in = copy->in;
    info->fd = transom__frame_take_fd(r->reply);
    info->offset = take_i64(in);
    info->length = take_i64(in);
    info->type = transom__copy_span(copy, take_bytes(in));
    info->is_pipe = take_bool(in);
    f->lease = transom__remote_take(client, r);
    if (info->offset < 0 || info->length < -1 || info->length > INT64_MAX - info->offset)
        SPOIL(in, TRANSOM_PROTOCOL, "a file cannot have %" PRId64 " bytes from offset %" PRId64, info->length,
              info->offset);
    if (f->lease.handle == 0)
        SPOIL(in, TRANSOM_PROTOCOL, "the provider sent a file with no lease");
    if (in->code == TRANSOM_OK && info->is_pipe && fcntl(info->fd, F_SETFL, O_NONBLOCK) != 0)
        in->code = transom__fail_errno(in->err, "set up the provider's pipe");
}

int transom_file_open(transom_client *client, const char *uri, const char *mode, transom_file **out, transom_error *err)
{
    request r;
    *out = NULL;
    transom__request_begin(&r, client, uri, err);
    put_string(&r.data, mode);
    int code = transom__request_send(&r, client, CALL_OPEN_FILE, false, err);
    if (code != TRANSOM_OK)
        return code;
    copier copy = {.in = &r.reply->in};
    transom_file *f = transom__copy_alloc(&copy, 1, sizeof *f);
    if (f)
        take_file(f, client, &r, &copy);
    if ((code = transom__conn_finish(r.conn, r.reply)) == TRANSOM_OK)
        *out = f;
    else
        transom_file_close(f);
    return code;
}

void transom_file_describe(const transom_file *f, transom_file_info *out) { *out = f->info; }

/* Says whether the end that was met is the true one. */
static int check_end(const transom_file *f, transom_error *err)
{
    frame *reply;
    if (f->done < f->info.length)
        return FAIL(err, TRANSOM_IO, "the asset ends after %" PRId64 " of its %" PRId64 " bytes", f->done,
                    f->info.length);
    if (!f->info.is_pipe)
        return TRANSOM_OK;
    int code = transom__remote_call(&f->lease, "transom.Lease", LEASE_OUTCOME, NULL, &reply, err);
    if (code != TRANSOM_OK)
        return FAIL(err, code, "the stream was cut short: %s", err ? err->message : "");
    return transom__conn_finish(f->lease.conn, reply);
}

static ssize_t read_part(const transom_file *f, void *buffer, size_t size)
{
    const transom_file_info *info = &f->info;
    if (info->is_pipe || (info->offset == 0 && info->length < 0))
        return read(info->fd, buffer, size);
    int64_t left = (info->length < 0 ? INT64_MAX - info->offset : info->length) - f->done;
    return pread(info->fd, buffer, (uint64_t)left < size ? (size_t)left : size, info->offset + f->done);
}

int transom_file_read(transom_file *f, void *buffer, size_t size, size_t *got, transom_error *err)
{
    patience p = transom__patience(f->lease.client);
    ssize_t n;
    *got = 0;
    if (size == 0)
        return FAIL(err, TRANSOM_INVALID, "a read needs room for a byte");
    while ((n = read_part(f, buffer, size)) < 0) {
        if (errno != EAGAIN && errno != EINTR)
            return transom__fail_errno(err, "read the provider's file");
        int code = transom__wait(&p, f->info.fd, POLLIN, -1, err);
        if (code != TRANSOM_OK)
            return code;
    }
    f->done += n;
    *got = (size_t)n;
    return n != 0 ? TRANSOM_OK : check_end(f, err);
}

void transom_file_close(transom_file *f)
{
    if (!f)
        return;
    if (f->info.fd >= 0)
        close(f->info.fd);
    transom__remote_close(&f->lease);
    transom_free(f);
}
