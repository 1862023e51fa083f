/* How a read-only connection reads its database file. Private. */
#ifndef TRANSOM_READER_H
#define TRANSOM_READER_H

#include "pages.h"
#include "sqlite_api.h"

enum { TF_WAL_INDEX_REGION = 32768 };

/* How far checkpoints have got. While this stays the same, so does the file. */
typedef struct tf_progress {
    uint32_t salt[2], backfilled;
} tf_progress;

/* What the readers of one file share. Any thread may use it. */
typedef struct tf_commons {
    pthread_mutex_t mutex; /* guards all but `pages`, and each member's `kept` and `sibling` */
    struct tf_reader *members;
    bool keeping; /* a member keeps its read lock when its transaction ends */
    tf_progress progress;
    uint64_t era; /* counts the changes of `progress` */
    tf_pages pages;
} tf_commons;

typedef struct tf_reader {
    struct tf_file_methods methods; /* first, so that the file leads back here */
    const struct tf_file_methods *plain;
    tf_file *file;

    long long next; /* where the last page ended */
    int run;        /* pages read in order */
    char *ahead;    /* the file's bytes from start to end */
    long long start, end;

    tf_commons *commons; /* NULL unless it has joined */
    struct tf_reader *sibling;
    int kept;       /* the read lock that SQLite thinks it has given up, or 0 */
    bool in_wal;    /* SQLite holds a read lock of the WAL */
    long long size; /* of the file, since that lock was really taken; 0 until asked for */
    uint64_t era;   /* of this transaction; 0 until known */
    int cached;     /* pages that this statement has put in the cache; its connection zeroes it */
} tf_reader;

/* Puts r, which is zeroed, between SQLite and a file, which may be NULL. */
void tf_reader_attach(tf_reader *r, tf_file *file);

/* Has r use the commons until it is detached. It must be in no transaction. */
void tf_reader_join(tf_reader *r, tf_commons *commons);

/* Undoes both, if they were done. */
void tf_reader_detach(tf_reader *r);

/* Returns NULL if memory ran out. Free it once it has no members. */
tf_commons *tf_commons_new(void);
void tf_commons_free(tf_commons *commons);

/* Turning this off also gives up every lock that is being kept. */
void tf_commons_keep_locks(tf_commons *commons, bool on);

#endif
