/* How a read-only connection reads its database file. Private. */
#ifndef TRANSOM_READER_H
#define TRANSOM_READER_H

#include "sqlite_api.h"

typedef struct tf_reader {
    struct tf_file_methods methods; /* first, so that the file leads back here */
    const struct tf_file_methods *plain;
    tf_file *file;

    long long next; /* where the last page ended */
    int run;        /* pages read in order */
    char *ahead;    /* the file's bytes from start to end */
    long long start, end;
} tf_reader;

/* Puts r, which is zeroed, between SQLite and a file, which may be NULL. */
void tf_reader_attach(tf_reader *r, tf_file *file);

/* Undoes that, if it was done. */
void tf_reader_detach(tf_reader *r);

#endif
