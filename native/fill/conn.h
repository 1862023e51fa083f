/* A SQLite connection as Go drives it. Private.
 *
 * Each call does as much as can be done in one crossing and leaves what it
 * found in the tf_conn, which Go reads directly. No call keeps a pointer that
 * it is given. A connection is for one thread at a time. */
#ifndef TRANSOM_CONN_H
#define TRANSOM_CONN_H

#include "../window.h"
#include "meter.h"
#include "reader.h"
#include "sqlite_api.h"

/* The SQL function by which triggers report a row: (table, op, key...). */
#define TF_CHANGED_FUNCTION "transom_changed"

enum {
    TF_MAX_KEYS = 100, /* rows reported one by one, for each table and op */
    TF_TALLIES = 256,
    TF_HELPERS = 4
};

/* What a `changed` callback is telling. */
enum { TF_ROWID, TF_KEY, TF_MANY, TF_LOST };

/* Callbacks run on the thread of the call in progress. */
typedef struct tf_callbacks {
    /* Asked every few milliseconds of a long call. Non-zero stops it. It may be
     * asked from SQLite's allocator, so it must not use SQLite. */
    int (*poll)(uintptr_t owner);
    /* SQLite's authorizer, less what a running statement prepares for itself. */
    int (*authorize)(uintptr_t owner, int op, char *first, char *second, char *database, char *via);
    /* A row changed. `by_key` is TF_ROWID or TF_KEY; `what` is the same, or
     * TF_MANY for a table's rows past TF_MAX_KEYS, or TF_LOST for any table's. */
    void (*changed)(uintptr_t owner, int by_key, int what, char *table, int op, long long rowid, int keys,
                    sqlite3_value **key);
} tf_callbacks;

typedef struct tf_result {
    uint32_t rows, head, tail; /* tail: bytes used at the end */
    uint32_t stepped;
    uint64_t need;
    long long changes, last_id;
    bool pending;   /* the statement stands on a row that did not fit */
    bool replanned; /* SQLite prepared it again, so its columns may differ */
    bool touched;   /* some row changed, by a trigger if not by the statement */
    bool in_transaction;
} tf_result;

/* What SQLite would remember of a client that had a connection to itself. */
typedef struct tf_client {
    long long last_id, changes, total_changes;
} tf_client;

typedef struct tf_conn {
    sqlite3 *db;
    tf_reader reader;
    uintptr_t owner;
    tf_callbacks callbacks;
    int64_t max_wal; /* set by the owner: the WAL is not grown ahead of its frames past this */

    /* Set by the owner before a call, in nanoseconds. A time_limit of 0 is none. */
    int64_t time_limit, busy_limit;
    int max_value;    /* in bytes */
    tf_client client; /* for a run with TF_CLIENT_ID or TF_CLIENT_CHANGES */
    tf_tab tab;       /* of the statement; the owner takes `held` back after the call */

    bool stopped, timed_out; /* the call was told to stop, and the time limit was why */
    int refused;             /* 0, or why it was refused memory or a temporary file */
    tf_result result;

    sqlite3_stmt *running;
    bool client_changes;
    int value_limit; /* the max_value that SQLite has been given */
    int64_t started, polled, busy_since;
    size_t work; /* done since the clock was last read */

    /* Rows changed so far, by a hash of table and op. The owner sets `tallies`
     * to 0 to have rows reported one by one again. */
    uint32_t tallies;
    struct {
        uint64_t hash;
        uint32_t rows;
    } tally[TF_TALLIES];

    /* For SQLite's own JSON functions; see patch.c. NULL until wanted. */
    sqlite3 *helper;
    sqlite3_stmt *helpers[TF_HELPERS];

    char temp_dir[]; /* empty to leave the choice to SQLite */
} tf_conn;

/* The connection whose call this thread is in, or NULL. */
extern __thread tf_conn *tf_current;

/* Looks at the clock, and perhaps asks the owner. Once true, it stays so for the call. */
bool tf_must_stop(tf_conn *c);

enum { TF_WORK_PER_LOOK = 1 << 20 };

/* Counts work, in bytes handled, and gives false if the call must stop. This is
 * for what may take long within one of SQLite's instructions. */
static inline bool tf_spend(tf_conn *c, size_t work)
{
    c->work += work;
    return c->work < TF_WORK_PER_LOOK || !tf_must_stop(c);
}

/* Unless memory ran out, *out is set even on failure, and must be closed. */
int tf_open(const char *path, const char *temp_dir, int flags, int max_value, uintptr_t owner, tf_callbacks callbacks,
            tf_conn **out);
/* The last connection to close folds the WAL into the file, if `checkpoint`. */
void tf_close(tf_conn *c, bool checkpoint);
void tf_foreign_keys(tf_conn *c, bool on);
/* Starts the `changed` callback. */
int tf_track(tf_conn *c);

/* Prepares the first statement of sql. *stmt is NULL if there is none. */
int tf_prepare(tf_conn *c, const uint8_t *sql, int len, sqlite3_stmt **stmt, int *used);
/* Counts how often a statement may go through a value with no chance to stop it.
 * `explain` is its text with EXPLAIN before it. */
int tf_count_passes(tf_conn *c, const uint8_t *explain, int len, long long *passes);
/* The same, for one who is in a call already. */
int tf_tally_passes(sqlite3 *db, const char *explain, int len, long long *passes);
/* Resets a statement and drops its arguments. */
void tf_stop(tf_conn *c, sqlite3_stmt *stmt);

enum {
    TF_START = 1,          /* bind args, a stacked page of one row, and begin */
    TF_PENDING = 2,        /* the last call ended with result.pending */
    TF_KEEP_ID = 4,        /* the statement reads last_insert_rowid() */
    TF_CLIENT_ID = 8,      /* that starts as the client's */
    TF_CLIENT_CHANGES = 16 /* changes() and total_changes() give the client's */
};

/* Fills a window as tf_fill does, and stops the statement once it has ended. */
int tf_run(tf_conn *c, sqlite3_stmt *stmt, int flags, const uint8_t *args, uint32_t args_size, uint8_t *mem,
           uint32_t size, uint32_t layout, uint32_t max_rows);

/* Runs stmt for each row of a stacked page, with args bound after its columns.
 * result.rows is how many went in. */
int tf_run_each(tf_conn *c, sqlite3_stmt *stmt, const uint8_t *args, uint32_t args_size, const uint8_t *mem,
                uint32_t size, uint32_t rows, uint32_t cols);

/* Reads the database file through SQLite's descriptor. Closing one of our own
 * would drop the process's locks. Unlike the rest, any thread may call it. */
int tf_read_file(tf_file *file, uint8_t *into, int len, long long offset);
tf_file *tf_database_file(tf_conn *c);
/* The start of the WAL's shared index, or NULL. c must have read in WAL mode.
 * It stays mapped until c is closed. */
void *tf_wal_index(tf_conn *c);

#endif
