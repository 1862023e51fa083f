/* The runtime directory: finding a socket and judging who answers on it
 * (docs/broker.md). The counterpart of the Go package rundir. */
#ifndef TRANSOM_LOCATE_H
#define TRANSOM_LOCATE_H

#include <limits.h>

#include "uri.h"
#include "wait.h"

/* Where to look, in order. */
typedef struct search_path {
    int count;
    bool first_is_private; /* its name can be guessed, so another user may have made it */
    char dirs[2][PATH_MAX];
} search_path;

/* Only dir, unless that is NULL or empty. */
int transom__search_path(const char *dir, search_path *out, transom_error *err);

/* Connects, without blocking, to a provider in the i-th directory, or to its
 * broker if who is NULL, and checks the peer's uid. TRANSOM_NOT_FOUND if none
 * listens, and TRANSOM_BUSY while its backlog is full. */
int transom__dial(const search_path *path, int i, const authority *who, int *socket, transom_error *err);

/* Whether a host serves who there. Unlike dialing, asking starts none. */
bool transom__running(const search_path *path, int i, const authority *who);

/* Makes an inotify instance wake when transom__running may have changed. Fails
 * if the kernel refuses a watch. */
bool transom__watch(const search_path *path, int i, const authority *who, int inotify);

#endif
