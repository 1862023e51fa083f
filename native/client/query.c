/* A cursor's talk with its provider. */
#include <inttypes.h>
#include <stdlib.h>

#include "cursor.h"

#define CURSOR_INTERFACE "transom.Cursor"

enum { CURSOR_FETCH = 1, CURSOR_COUNT = 2 };
enum { PLACE_INLINE = 0, PLACE_WINDOW = 1 };
enum { MOMENT_SIZE = 16 };

static void put_query(writer *w, const transom_query_options *q)
{
    uint32_t columns = 0;
    while (q->projection && q->projection[columns])
        columns++;
    put_u32(w, columns);
    for (uint32_t i = 0; i < columns; i++)
        put_string(w, q->projection[i]);
    put_string(w, q->selection);
    transom__put_list(w, q->args);
    put_string(w, q->sort_order);
    put_string(w, q->group_by);
    put_string(w, q->having);
    put_bool(w, q->distinct != 0);
    put_i64(w, q->limit);
    put_i64(w, q->offset);
    transom__put_map(w, q->extras);
    put_bool(w, q->count_first != 0);
    put_i64(w, q->window_size < INT32_MAX ? (int64_t)q->window_size : INT32_MAX);
    put_bool(w, false); /* the provider makes the windows */
}

static void release_page(page *p)
{
    free(p->chunks);
    free(p->reply);
    transom__mapping_release(p->window);
}

static void take_memory(page *p, mapping_cache *cache)
{
    reader *in = &p->reply->in;
    uint32_t place = take_u32(in);
    p->view.size = take_u32(in);
    if (place == PLACE_INLINE) {
        p->view.mem = take(in, p->view.size);
    } else if (place != PLACE_WINDOW) {
        SPOIL(in, TRANSOM_PROTOCOL, "a page cannot be in place %u here", place);
    } else if ((p->window = transom__mapping_take(cache, p->reply))) {
        p->view.mem = p->window->memory;
        if (p->view.size > p->window->size)
            SPOIL(in, TRANSOM_PROTOCOL, "a page of %u bytes cannot lie in a window of %u", p->view.size,
                  p->window->size);
    }
}

static void index_page(page *p)
{
    reader *in = &p->reply->in;
    tw_view *v = &p->view;
    if (!tw_view_plausible(v))
        SPOIL(in, TRANSOM_PROTOCOL, "a page of %u bytes and layout %u cannot hold %u rows of %u columns", v->size,
              v->layout, v->rows, v->cols);
    if (in->code != TRANSOM_OK || tw_view_chunks(v) == 0)
        return;
    if (!(p->chunks = calloc(tw_view_chunks(v), sizeof *p->chunks)))
        in->code = FAIL_MEMORY(in->err);
    else if (!tw_view_index(v, p->chunks))
        SPOIL(in, TRANSOM_PROTOCOL, "a chunk lies outside its window");
}

/* Checks a page against the row that was asked for and what is known of the total. */
static void check_extent(const transom_cursor *c, const page *p, int64_t row, int64_t total, reader *in)
{
    if (p->start < 0 || p->start > INT64_C(1) << 62 || total < -1 || (total >= 0 && p->start + p->view.rows > total))
        SPOIL(in, TRANSOM_PROTOCOL, "a result of %" PRId64 " rows has no %u rows from row %" PRId64, total,
              p->view.rows, p->start);
    else if (c->total >= 0 && total >= 0 && total != c->total)
        SPOIL(in, TRANSOM_PROTOCOL, "a result of %" PRId64 " rows now has %" PRId64, c->total, total);
    else if ((row < p->start || row - p->start >= p->view.rows) && (total < 0 || row < total))
        SPOIL(in, TRANSOM_PROTOCOL, "asked for row %" PRId64 ", and was sent %u rows from row %" PRId64, row,
              p->view.rows, p->start);
    else if (c->remote.handle == 0 && total != p->view.rows)
        SPOIL(in, TRANSOM_PROTOCOL, "the provider sent part of a result, and no way to get the rest");
}

/* Takes over reply. The page in hand is replaced only by a sound one. */
static int take_page(transom_cursor *c, frame *reply, int64_t row)
{
    reader *in = &reply->in;
    page p = {.reply = reply, .start = take_i64(in)};
    p.view.cols = c->columns;
    p.view.rows = take_u32(in);
    int64_t total = take_i64(in);
    p.view.layout = take_u32(in);
    take_memory(&p, &c->remote.conn->windows);
    check_extent(c, &p, row, total, in);
    index_page(&p);
    transom__conn_settle(c->remote.conn, reply);
    int code = in->code;
    release_page(code == TRANSOM_OK ? &c->page : &p);
    if (code == TRANSOM_OK) {
        c->page = p;
        c->width = 0;
        c->total = total >= 0 ? total : c->total;
    }
    return code;
}

/* The names share one block, as a small query should not cost a malloc each. */
static void take_names(transom_cursor *c, copier *copy)
{
    reader *in = copy->in;
    c->columns = take_count(in, 4);
    reader again = *in;
    size_t bytes = (c->columns + 1) * sizeof *c->names;
    for (uint32_t i = 0; i < c->columns; i++)
        bytes += take_bytes(in).size + 1;
    if (!(c->names = transom__copy_alloc(copy, bytes, 1)))
        return;
    char *text = (char *)(c->names + c->columns);
    for (uint32_t i = 0; i < c->columns; i++) {
        span name = take_bytes(&again);
        c->names[i] = memcpy(text, name.data, name.size);
        text += name.size + 1;
    }
}

static int take_descriptor(transom_cursor *c, transom_client *client, const request *r)
{
    copier copy = {.in = &r->reply->in};
    take(copy.in, MOMENT_SIZE);
    take_bytes(copy.in); /* the URI to watch */
    take_names(c, &copy);
    c->extras = transom__copy_map(&copy);
    c->remote = transom__remote_take(client, r);
    c->position = c->total = -1;
    return take_page(c, r->reply, 0);
}

int transom_query(transom_client *client, const char *uri, const transom_query_options *options, transom_cursor **out,
                  transom_error *err)
{
    static const transom_query_options defaults;
    request r;
    *out = NULL;
    transom_cursor *c = calloc(1, sizeof *c);
    if (!c)
        return FAIL_MEMORY(err);
    transom__request_begin(&r, client, uri, err);
    put_query(&r.data, options ? options : &defaults);
    int code = transom__request_send(&r, client, CALL_QUERY, false, err);
    if (code == TRANSOM_OK && (code = take_descriptor(c, client, &r)) == TRANSOM_OK)
        *out = c;
    else
        transom_cursor_close(c);
    return code;
}

int transom__cursor_fetch(transom_cursor *c, int64_t row, transom_error *err)
{
    const writer position = {.data = (uint8_t *)&row, .size = sizeof row};
    frame *reply;
    int code = transom__remote_call(&c->remote, CURSOR_INTERFACE, CURSOR_FETCH, &position, &reply, err);
    if (code == TRANSOM_OK && (code = take_page(c, reply, row)) == TRANSOM_OK)
        return code;
    return FAIL(err, code, "cannot fetch row %" PRId64 ": %s", row, err ? err->message : "");
}

int transom_cursor_count(transom_cursor *c, int64_t *out, transom_error *err)
{
    frame *reply;
    *out = 0;
    if (c->total < 0) {
        int code = transom__remote_call(&c->remote, CURSOR_INTERFACE, CURSOR_COUNT, NULL, &reply, err);
        if (code != TRANSOM_OK)
            return code;
        int64_t total = take_i64(&reply->in), seen = c->page.start + c->page.view.rows;
        if (total < seen)
            SPOIL(&reply->in, TRANSOM_PROTOCOL, "the provider counted %" PRId64 " rows after sending %" PRId64, total,
                  seen);
        if ((code = transom__conn_finish(c->remote.conn, reply)) != TRANSOM_OK)
            return code;
        c->total = total;
    }
    *out = c->total;
    return TRANSOM_OK;
}

void transom_cursor_close(transom_cursor *c)
{
    if (!c)
        return;
    release_page(&c->page);
    transom__remote_close(&c->remote);
    transom_free(c->names);
    free(c->numbers);
    free(c);
}
