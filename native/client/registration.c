#include <stdlib.h>

#include "observer.h"

enum { OUR_OBJECT = 2, OBSERVER_CHANGED = 1 };

static const char observer_interface[] = "transom.Observer";

/* One message at most is ever unread, so a full socket means a peer that does not read. */
static int flush(conn *c, transom_error *err)
{
    int code = transom__conn_flush(c, err);
    if (code == TRANSOM_OK && c->out.size != 0)
        return FAIL(err, TRANSOM_LIMIT, "the provider's socket has no room for the observer's message");
    return code;
}

int transom__registration_ask(transom_observer *o, transom_error *err)
{
    writer w = {.err = err};
    put_string(&w, o->uri);
    put_i64(&w, o->token);
    put_bool(&w, o->options & TRANSOM_OBSERVE_DESCENDANTS);
    put_bool(&w, o->options & TRANSOM_OBSERVE_SELF);
    put_i64(&w, 0); /* the moment: from now on */
    put_i64(&w, 0);
    put_u32(&w, 0); /* the handle: reference 0 */
    const call observe = {ROOT_OBJECT, PROVIDER_INTERFACE, CALL_OBSERVE, &w, OUR_OBJECT};
    if (w.code == TRANSOM_OK)
        transom__conn_queue_call(o->now.conn, &observe, 0);
    free(w.data);
    o->now.stage = ASKING;
    return w.code != TRANSOM_OK ? w.code : flush(o->now.conn, err);
}

static void take_change(transom_observer *o, copier *copy)
{
    transom_change change = {.uri = o->uri, .flags = take_u32(copy->in)};
    change.self = take_bool(copy->in);
    change.missed = take_bool(copy->in);
    uint32_t uris = take_count(copy->in, 4), i = 0;
    do {
        if (uris != 0)
            change.uri = transom__copy_uri(copy, &o->who);
        put(&o->now.changes, &change, sizeof change);
    } while (++i < uris && copy->in->code == TRANSOM_OK);
}

static int take_call(transom_observer *o, frame *f, transom_error *err)
{
    registration *g = &o->now;
    const header *h = &f->head;
    if (h->target != OUR_OBJECT || h->code != OBSERVER_CHANGED || h->id == 0 || g->owed != 0 ||
        h->iface != sizeof observer_interface - 1 || memcmp(f->iface, observer_interface, h->iface) != 0)
        return FAIL(err, TRANSOM_PROTOCOL, "the provider made a call that an observer does not take");
    copier copy = {.in = &f->in};
    g->changes.err = err;
    for (uint32_t left = take_count(&f->in, 10); left != 0 && f->in.code == TRANSOM_OK; left--)
        take_change(o, &copy);
    g->strings = copy.first;
    g->owed = h->id;
    return f->in.code != TRANSOM_OK ? f->in.code : g->changes.code;
}

/* The lease is kept until the connection closes. */
static int take_lease(registration *g, frame *f)
{
    if (transom__frame_take_handle(f) == 0)
        SPOIL(&f->in, TRANSOM_PROTOCOL, "the provider gave the observer no lease");
    g->stage = HEARING;
    return f->in.code;
}

static int take_frame(transom_observer *o, frame *f, transom_error *err)
{
    registration *g = &o->now;
    const header *h = &f->head;
    bool answers = g->stage == ASKING && h->id == g->conn->last_id;
    if (g->stage == GREETING) {
        int code = transom__conn_check_hello(f, err);
        return code != TRANSOM_OK ? code : transom__registration_ask(o, err);
    }
    if (h->kind == KIND_CALL)
        return take_call(o, f, err);
    if (h->kind == KIND_REPLY && answers)
        return take_lease(g, f);
    if (h->kind == KIND_ERROR && answers)
        return transom__conn_refusal(f, err);
    if (h->kind == KIND_GOODBYE)
        return FAIL(err, TRANSOM_DEAD, "the provider has stopped");
    /* A provider cancels its call, and lets go, when it ends the registration. */
    if (h->kind == KIND_RELEASE && h->target == OUR_OBJECT)
        g->released = true;
    else if (h->kind != KIND_CANCEL)
        return FAIL(err, TRANSOM_PROTOCOL, "the provider sent an observer a frame of kind %u", h->kind);
    return TRANSOM_OK;
}

int transom__registration_step(transom_observer *o, bool *idle, transom_error *err)
{
    registration *g = &o->now;
    frame *f = NULL;
    *idle = false;
    /* A refusal may follow the release, so that counts only after the answer. */
    if (g->released && g->stage == HEARING)
        return FAIL(err, TRANSOM_DEAD, "the provider has let go of the observer");
    int code = g->stage == HEARING ? flush(g->conn, err) : TRANSOM_OK;
    if (code == TRANSOM_OK)
        code = transom__frame_read(&g->conn->in, g->conn->socket, &f, err);
    *idle = !f;
    if (f) {
        f->in.err = err;
        code = take_frame(o, f, err);
        transom__conn_finish(g->conn, f);
    }
    return code;
}

static void forget_changes(registration *g)
{
    free(g->changes.data);
    transom_free(g->strings);
    g->changes = (writer){0};
    g->strings = NULL;
    g->owed = g->given = 0;
}

const transom_change *transom__registration_next(registration *g)
{
    if (g->given < g->changes.size) {
        g->given += sizeof(transom_change);
        return (const transom_change *)(g->changes.data + g->given) - 1;
    }
    if (g->owed != 0)
        transom__conn_queue_reply(g->conn, g->owed);
    forget_changes(g);
    return NULL;
}

void transom__registration_end(registration *g)
{
    forget_changes(g);
    transom__conn_release(g->conn);
    *g = (registration){.stage = ABSENT};
}
