#include "client.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

/* A provider that the client is connected to. */
typedef struct acquired {
    struct acquired *next;
    authority who; /* its spans have expired */
    conn *conn;
} acquired;

int transom_client_open(const char *dir, transom_client **out, transom_error *err)
{
    transom_client *client = calloc(1, sizeof *client);
    int code = client ? transom__search_path(dir, &client->path, err) : FAIL_MEMORY(err);
    if (code == TRANSOM_OK && (client->cancel.fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)) < 0)
        code = transom__fail_errno(err, "make a client");
    *out = code == TRANSOM_OK ? client : NULL;
    if (*out)
        client->refs = 1;
    else
        free(client);
    return code;
}

static void retire(acquired **at)
{
    acquired *a = *at;
    *at = a->next;
    transom__conn_release(a->conn);
    free(a);
}

void transom__client_release(transom_client *client)
{
    if (--client->refs == 0) {
        close(client->cancel.fd);
        free(client);
    }
}

void transom_client_close(transom_client *client)
{
    if (!client)
        return;
    while (client->providers)
        retire(&client->providers);
    transom__client_release(client);
}

void transom_client_set_timeout(transom_client *client, int milliseconds) { client->timeout_ms = milliseconds; }

void transom_client_cancel(transom_client *client)
{
    int saved = errno;
    __atomic_store_n(&client->cancel.raised, 1, __ATOMIC_SEQ_CST);
    eventfd_write(client->cancel.fd, 1);
    errno = saved;
}

void transom_client_resume(transom_client *client) { __atomic_store_n(&client->cancel.raised, 0, __ATOMIC_SEQ_CST); }

patience transom__patience(const transom_client *client)
{
    return (patience){client->timeout_ms > 0 ? transom__now() + client->timeout_ms * MILLISECOND : 0, &client->cancel};
}

/* Brings the connection to who to the front of the list, making it if need be. */
static int acquire(transom_client *client, const authority *who, const patience *p, transom_error *err)
{
    acquired *a = NULL;
    for (acquired **at = &client->providers; *at;) {
        transom__mappings_trim(&(*at)->conn->windows, false);
        if ((*at)->conn->broken.code != TRANSOM_OK) {
            retire(at);
        } else if (same_provider(&(*at)->who, who)) {
            a = *at;
            *at = a->next;
        } else {
            at = &(*at)->next;
        }
    }
    if (!a) {
        a = malloc(sizeof *a);
        int code = a ? transom__connect(&client->path, who, p, &a->conn, err) : FAIL_MEMORY(err);
        if (code != TRANSOM_OK) {
            free(a);
            return code;
        }
        a->who = *who;
    }
    a->next = client->providers;
    client->providers = a;
    return TRANSOM_OK;
}

void transom__request_begin(request *r, const transom_client *client, const char *uri, transom_error *err)
{
    r->reply = NULL;
    r->data = (writer){.code = transom__uri_authority(uri, &r->who, err), .err = err};
    put_string(&r->data, uri);
    put_i64(&r->data, client->origin);
}

int transom__outcome_unknown(transom_error *err)
{
    return FAIL(err, TRANSOM_OUTCOME_UNKNOWN, "the write may or may not have happened: %s", err ? err->message : "");
}

static int deliver(request *r, transom_client *client, const call *what, bool writes, transom_error *err)
{
    patience p = transom__patience(client);
    bool died = false;
    for (int tries = 0;; tries++) {
        fate how;
        int code = acquire(client, &r->who, &p, err);
        if (code == TRANSOM_NOT_FOUND && died)
            return FAIL(err, TRANSOM_DEAD, "the provider of \"%s\" has died", r->who.file);
        if (code != TRANSOM_OK)
            return code;
        r->conn = client->providers->conn;
        if ((code = transom__conn_call(r->conn, &p, what, &r->reply, &how, err)) == TRANSOM_OK)
            return code;
        if (how == LOST && writes)
            return transom__outcome_unknown(err);
        if (code != TRANSOM_DEAD || how == ANSWERED || (how == LOST && died) || tries == MAX_HAND_OVERS)
            return code;
        died |= how == LOST;
        retire(&client->providers);
    }
}

int transom__request_send(request *r, transom_client *client, uint32_t code, bool writes, transom_error *err)
{
    const call what = {ROOT_OBJECT, PROVIDER_INTERFACE, code, &r->data, 0};
    transom_error why; /* so that a failure which is got over leaves err alone */
    int result = r->data.code;
    if (result == TRANSOM_OK && (result = deliver(r, client, &what, writes, &why)) != TRANSOM_OK && err)
        *err = why;
    if (r->reply)
        r->reply->in.err = err;
    free(r->data.data);
    return result;
}

remote transom__remote_take(transom_client *client, const request *r)
{
    client->refs++;
    r->conn->refs++;
    return (remote){client, r->conn, transom__frame_take_handle(r->reply)};
}

int transom__remote_call(const remote *object, const char *iface, uint32_t code, const writer *data, frame **reply,
                         transom_error *err)
{
    patience p = transom__patience(object->client);
    fate how;
    return transom__conn_call(object->conn, &p, &(call){object->handle, iface, code, data, 0}, reply, &how, err);
}

void transom__remote_close(remote *object)
{
    if (object->client) {
        transom__conn_drop(object->conn, object->handle);
        transom__conn_release(object->conn);
        transom__client_release(object->client);
    }
}
