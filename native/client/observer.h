/* What a transom_observer is. observer.c gives it to an event loop, and
 * registration.c talks to the provider. Neither blocks, once it has started. */
#ifndef TRANSOM_OBSERVER_H
#define TRANSOM_OBSERVER_H

#include "client.h"

typedef enum stage {
    ABSENT,   /* there is no connection */
    GREETING, /* a hello has been sent */
    ASKING,   /* the request has been sent */
    HEARING
} stage;

/* An observer's presence in one run of a provider, on a connection of its own. */
typedef struct registration {
    stage stage;
    conn *conn;
    bool released;  /* the provider has let go of our object */
    uint64_t owed;  /* its call that is not yet answered, or 0 */
    writer changes; /* that call's, as an array of transom_change */
    size_t given;   /* bytes of them that the caller has had */
    void *strings;  /* for transom_free */
} registration;

struct transom_observer {
    int events;  /* the epoll set that the caller polls; holds the next two and the socket */
    int timer;   /* also keeps the set readable while there is more to give */
    int inotify; /* -1 unless waiting for the provider */
    int64_t retry_at, pause;
    bool missed; /* to be said once the observer is hearing again */
    transom_change notice;
    transom_error failure;

    registration now;
    unsigned options;
    int64_t token;
    search_path path;
    authority who;
    char uri[];
};

/* Sends the request, on a connection that has been greeted. */
int transom__registration_ask(transom_observer *o, transom_error *err);

/* Deals with one frame. *idle says that none had arrived. */
int transom__registration_step(transom_observer *o, bool *idle, transom_error *err);

/* Gives the next change that has arrived, or NULL. After the last it answers the
 * provider, which until then gathers what comes. */
const transom_change *transom__registration_next(registration *g);

/* Closes the connection, and leaves g as new. */
void transom__registration_end(registration *g);

#endif
