/* The resolver: reaching a provider, and sending it a request. */
#ifndef TRANSOM_CLIENT_H
#define TRANSOM_CLIENT_H

#include "conn.h"
#include "locate.h"
#include "values.h"

#define PROVIDER_INTERFACE "transom.Provider"

enum { CALL_QUERY = 1, CALL_APPLY = 3, CALL_OPEN_FILE = 6, CALL_OBSERVE = 12 };

/* How often a call that was never begun is sent again. It takes that many
 * providers stopping, one after another, just as it arrives. */
enum { MAX_HAND_OVERS = 20 };

struct transom_client {
    int refs; /* its owner, cursors and files */
    int timeout_ms;
    int64_t origin;
    cancel_signal cancel;
    struct acquired *providers;
    search_path path;
};

void transom__client_release(transom_client *client);

/* The bounds of a call that starts now. */
patience transom__patience(const transom_client *client);

/* Makes a new connection, through the broker if need be. */
int transom__connect(const search_path *path, const authority *who, const patience *p, conn **out, transom_error *err);

/* A call on a provider's root object. */
typedef struct request {
    authority who;
    writer data;
    frame *reply; /* these two are set once it has succeeded */
    conn *conn;   /* borrowed until the client's next request */
} request;

/* Starts r->data with the URI and origin. A failure waits there. */
void transom__request_begin(request *r, const transom_client *client, const char *uri, transom_error *err);

/* Sends it, again if that is safe, and frees r->data. */
int transom__request_send(request *r, transom_client *client, uint32_t code, bool writes, transom_error *err);

/* Turns the failure in err into TRANSOM_OUTCOME_UNKNOWN. */
int transom__outcome_unknown(transom_error *err);

/* One of a provider's objects, and what it takes to call it. */
typedef struct remote {
    transom_client *client;
    conn *conn;
    uint64_t handle; /* 0 for none */
} remote;

/* Reads a handle from r->reply. Always close the result. */
remote transom__remote_take(transom_client *client, const request *r);
int transom__remote_call(const remote *object, const char *iface, uint32_t code, const writer *data, frame **reply,
                         transom_error *err);
void transom__remote_close(remote *object);

#endif
