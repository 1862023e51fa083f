/* The part of a URI that a client needs: whom to call. The provider parses the rest. */
#ifndef TRANSOM_URI_H
#define TRANSOM_URI_H

#include "parcel.h"

typedef struct authority {
    span prefix;    /* these two point into the URI: the scheme and any user, */
    span escaped;   /* and the authority as it is spelled there */
    char file[201]; /* its socket's name */
    char user[256]; /* from content://USER@authority, or empty */
} authority;

int transom__uri_authority(const char *uri, authority *out, transom_error *err);

/* Writes the authority as a string, with its escapes decoded. */
void transom__put_authority(writer *w, const authority *who);

static inline bool same_provider(const authority *a, const authority *b)
{
    return strcmp(a->file, b->file) == 0 && strcmp(a->user, b->user) == 0;
}

#endif
