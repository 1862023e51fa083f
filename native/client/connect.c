/* Reaching a provider that is running, or having the broker start it. */
#include <stdlib.h>

#include "client.h"

enum { BROKER_START = 1, BROKER_TRIES = 3, MAX_PAUSE_MS = 50 };

/* Connects and shakes hands, with the broker if who is NULL. */
static int open_conn(const search_path *path, int i, const authority *who, const patience *p, conn **out,
                     transom_error *err)
{
    int socket, code = transom__wait_check(p, err);
    /* The kernel does not say when a full backlog drains. */
    for (int pause = 1; code == TRANSOM_OK; pause = pause < MAX_PAUSE_MS ? 2 * pause : pause) {
        if ((code = transom__dial(path, i, who, &socket, err)) != TRANSOM_BUSY)
            break;
        code = transom__wait(p, -1, 0, pause, err);
    }
    if (code != TRANSOM_OK || (code = transom__conn_open(socket, out, err)) != TRANSOM_OK)
        return code;
    if ((code = transom__conn_greet(*out, p, err)) != TRANSOM_OK) {
        transom__conn_release(*out);
        *out = NULL;
    }
    return code;
}

/* A refusal in one directory counts only if no later one has the provider. */
static int connect_running(const search_path *path, const authority *who, const patience *p, conn **out,
                           transom_error *err)
{
    int result = TRANSOM_NOT_FOUND;
    for (int i = 0; i < path->count; i++) {
        int code = open_conn(path, i, who, p, out, result == TRANSOM_NOT_FOUND ? err : NULL);
        if (code == TRANSOM_OK)
            return code;
        if (result == TRANSOM_NOT_FOUND && code != TRANSOM_DEAD) /* one that is leaving is as good as absent */
            result = code;
    }
    return result;
}

static int ask_broker_once(const search_path *path, int i, const writer *name, const patience *p, transom_error *err)
{
    conn *broker;
    frame *reply;
    fate how;
    int code = open_conn(path, i, NULL, p, &broker, err);
    if (code != TRANSOM_OK)
        return code;
    const call start = {ROOT_OBJECT, "transom.Broker", BROKER_START, name, 0};
    code = transom__conn_call(broker, p, &start, &reply, &how, err);
    if (code == TRANSOM_OK)
        transom__conn_finish(broker, reply);
    transom__conn_release(broker);
    return code;
}

static int ask_broker(const search_path *path, int i, const writer *name, const patience *p, transom_error *err)
{
    for (int tries = 0; tries < BROKER_TRIES; tries++) {
        int code = ask_broker_once(path, i, name, p, err);
        if (tries > 0 && code == TRANSOM_NOT_FOUND)
            break; /* no successor, which must not pass for an unknown authority */
        if (code != TRANSOM_DEAD)
            return code;
    }
    return FAIL(err, TRANSOM_UNAVAILABLE, "the broker in %s stopped before it answered", path->dirs[i]);
}

static int start(const search_path *path, const authority *who, const patience *p, transom_error *err)
{
    writer name = {.err = err};
    transom__put_authority(&name, who);
    int code = name.code != TRANSOM_OK ? name.code : TRANSOM_NOT_FOUND;
    for (int i = 0; i < path->count && code == TRANSOM_NOT_FOUND; i++)
        code = ask_broker(path, i, &name, p, err);
    free(name.data);
    if (code != TRANSOM_NOT_FOUND)
        return code;
    return FAIL(err, TRANSOM_NOT_FOUND, "no provider of \"%s\" is running or declared in %s%s%s", who->file,
                path->dirs[0], path->count > 1 ? " or " : "", path->count > 1 ? path->dirs[1] : "");
}

int transom__connect(const search_path *path, const authority *who, const patience *p, conn **out, transom_error *err)
{
    for (int tries = 0; tries < MAX_HAND_OVERS; tries++) {
        int code = connect_running(path, who, p, out, err);
        if (code != TRANSOM_NOT_FOUND || (code = start(path, who, p, err)) != TRANSOM_OK)
            return code;
    }
    return FAIL(err, TRANSOM_UNAVAILABLE, "the provider of \"%s\" stops as soon as it has started", who->file);
}
