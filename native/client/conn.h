/* A connection: the handshake, and calls on it (docs/transport.md). */
#ifndef TRANSOM_CONN_H
#define TRANSOM_CONN_H

#include "frame.h"
#include "lane.h"
#include "mapping.h"
#include "wait.h"

enum { ROOT_OBJECT = 1 };

typedef struct conn {
    int refs;
    int socket;
    transom_error broken; /* its code is 0 while the connection works */
    uint64_t last_id;
    uint64_t abandoned; /* calls given up on, whose answers are still to come */

    bool can_spin;
    int spin_rest, spin_backoff; /* calls to go without spinning, now and after the next miss */
    bool shares_processor;       /* the last spin paid after it let another thread run, probably the provider */
    int spun;                    /* answers found by spinning since a lane was last offered */
    lane *lane;                  /* may be NULL */

    mapping_cache windows;
    writer out; /* frames, of which `sent` bytes are written */
    size_t sent;
    uint64_t written; /* bytes sent by the socket, the hello included */
    frame_stream in;
} conn;

typedef struct call {
    uint64_t target;
    const char *iface;
    uint32_t code;
    const writer *data; /* NULL for none */
    uint64_t object;    /* one of ours to send as reference 0, or 0 */
} call;

/* What became of a call that failed. */
typedef enum fate {
    ANSWERED, /* the failure is the provider's own */
    UNBEGUN,  /* it can be sent again */
    LOST      /* it may have run */
} fate;

/* Takes the socket, even if it fails, and sends a hello. *out has one reference. */
int transom__conn_open(int socket, conn **out, transom_error *err);
void transom__conn_release(conn *c);

/* Judges the first frame that arrives. */
int transom__conn_check_hello(const frame *f, transom_error *err);

/* Waits for that frame. */
int transom__conn_greet(conn *c, const patience *p, transom_error *err);

/* Makes a call and waits for its answer. Finish *reply, or settle and later free it. */
int transom__conn_call(conn *c, const patience *p, const call *what, frame **reply, fate *how, transom_error *err);

/* Gives back the descriptors and references that were not taken from f. */
void transom__conn_settle(conn *c, frame *f);

/* Settles and frees f, and returns the code with which reading it ended. */
int transom__conn_finish(conn *c, frame *f);

/* Gives back a handle; 0 is ignored. Never blocks. */
void transom__conn_drop(conn *c, uint64_t handle);

/* For a caller that must not block. Queue a call or an empty reply, and flush;
 * bytes remain while c->out.size is not 0. */
void transom__conn_queue_call(conn *c, const call *what, int64_t timeout);
void transom__conn_queue_reply(conn *c, uint64_t id);
int transom__conn_flush(conn *c, transom_error *err);

/* The failure that an error or goodbye frame tells of. */
int transom__conn_refusal(const frame *f, transom_error *err);

#endif
