/* Transom: read and write another process's data by content:// URI.
 *
 * MODEL
 *
 * A provider is a process that owns some data, usually a SQLite file, and
 * publishes it under a name, its authority. A client names data by URI:
 *
 *     content://notes/notes       the table "notes" of the provider "notes"
 *     content://notes/notes/2     one row
 *     content://alice@notes/...   the same, and the provider must be run by alice
 *
 * A transom_client finds providers, has the broker start those that are not
 * running, and keeps one connection to each. A query gives a transom_cursor,
 * which reads rows where the provider wrote them, in shared memory. A
 * transom_observer is a descriptor that becomes readable when data changes.
 *
 * EXAMPLE
 *
 *     transom_error err;
 *     transom_client *client;
 *     transom_cursor *rows;
 *     transom_value done = transom_integer(0);
 *     transom_query_options query = {.selection = "done = ?", .args = transom_list(&done, 1)};
 *
 *     if (transom_client_open(NULL, &client, &err) != TRANSOM_OK)
 *         return report(err.message);
 *     int code = transom_query(client, "content://notes/notes", &query, &rows, &err);
 *     if (code == TRANSOM_OK) {
 *         while (transom_cursor_next(rows)) {
 *             size_t size;
 *             const char *title = transom_cursor_text(rows, 1, &size);
 *             printf("%.*s\n", (int)size, title);
 *         }
 *         code = transom_cursor_status(rows, &err);
 *     }
 *     transom_cursor_close(rows);
 *     transom_client_close(client);
 *
 * RULES
 *
 * Errors. A function that takes a transom_error returns TRANSOM_OK or a code,
 * and err may be NULL. When it fails, handles and pointers that it would have
 * given are NULL. Closing or freeing NULL does nothing. The library never
 * aborts, prints, starts a thread, touches a signal or raises SIGPIPE.
 *
 * Ownership. Arguments are borrowed for the call only, and must not be NULL
 * unless that is said. Handles may be closed in any order, each once.
 *
 * Threads. A client, with its cursors and files, is for one thread at a time;
 * only transom_client_cancel may be called from elsewhere. Each observer is for
 * one thread at a time, and is independent of its client. There is no global
 * state, so give each thread a client of its own.
 *
 * Fork. Descriptors are close-on-exec. A child must not use or close its
 * parent's clients, cursors, files or observers; it may open its own.
 *
 * A provider's death. A call that only reads is tried once more, on a new run
 * of the provider if there is one. A write is never sent twice: if no answer
 * comes it gives TRANSOM_OUTCOME_UNKNOWN. A cursor that is cut short fails.
 *
 * Trust. The kernel says who runs a provider. It must be you, root, the runtime
 * directory's owner or the user that the URI names; otherwise TRANSOM_DENIED.
 * Whatever it sends or writes, the library reads nothing out of bounds. But it
 * can change shared bytes while you read them, so go by a text's size and not
 * by a NUL, and copy what you must check before using.
 */
#ifndef TRANSOM_H
#define TRANSOM_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#ifdef __cplusplus
extern "C" {
#endif

#define TRANSOM_API __attribute__((visibility("default")))

/* The release of this header. */
#define TRANSOM_VERSION "0.1.0"

/* The release of the library in use. The string is static. */
TRANSOM_API const char *transom_version(void);

/* ==== Errors ============================================================== */

/* The numbers are those of the Go package errcode and of the wire. A later
 * release, or a later provider, may give others. */
enum {
    TRANSOM_OK = 0,
    TRANSOM_INTERNAL = 1,         /* a fault in the provider */
    TRANSOM_CANCELED = 2,         /* transom_client_cancel */
    TRANSOM_DEADLINE = 3,         /* the timeout passed */
    TRANSOM_INVALID = 4,          /* a malformed argument, URI or expression */
    TRANSOM_NOT_FOUND = 5,        /* no such provider, table, column or file */
    TRANSOM_EXISTS = 6,           /* the name is taken */
    TRANSOM_DENIED = 7,           /* the caller lacks the right, or the provider is not trusted */
    TRANSOM_UNSUPPORTED = 8,      /* the provider does not offer this call or option */
    TRANSOM_LIMIT = 9,            /* out of memory or descriptors, or past a named limit */
    TRANSOM_DEAD = 10,            /* the provider is gone */
    TRANSOM_PROTOCOL = 11,        /* the other process sent bytes that make no sense */
    TRANSOM_CLOSED = 12,          /* the thing was used after it was closed */
    TRANSOM_RANGE = 13,           /* no such row or column */
    TRANSOM_TYPE = 14,            /* the value cannot be had as that type */
    TRANSOM_FULL = 15,            /* the window has no room */
    TRANSOM_READ_ONLY = 16,       /* the window or database cannot be written */
    TRANSOM_BUSY = 17,            /* a lock was not had in time */
    TRANSOM_CONSTRAINT = 18,      /* a write broke a constraint */
    TRANSOM_CORRUPT = 19,         /* stored data is damaged */
    TRANSOM_NO_SPACE = 20,        /* the disk is full */
    TRANSOM_IO = 21,              /* the operating system failed a read or write */
    TRANSOM_EXPIRED = 22,         /* a cursor was held too long and has been let go */
    TRANSOM_ASSERT = 23,          /* an assertion or expected count in a batch did not hold */
    TRANSOM_OUTCOME_UNKNOWN = 24, /* a write was sent and no reply came */
    TRANSOM_UNAVAILABLE = 25      /* a provider is declared but could not be started */
};

/* Filled in on failure and left alone on success. The message is one line that
 * names the cause. It ends in NUL and has no control characters. */
typedef struct transom_error {
    int code;
    char message[508];
} transom_error;

/* A few words for a code. The string is static. */
TRANSOM_API const char *transom_code_text(int code);

/* ==== Values ============================================================== */

enum {
    /* SQLite's five storage classes. A cell is one of these. */
    TRANSOM_NULL,
    TRANSOM_INTEGER,
    TRANSOM_FLOAT,
    TRANSOM_TEXT,
    TRANSOM_BLOB,
    /* Only in messages. Lists and maps nest up to 128 deep. */
    TRANSOM_BOOL,
    TRANSOM_LIST,
    TRANSOM_MAP,
    TRANSOM_NAMED,
    TRANSOM_REF
};

/* A value borrows what it points to. All zeros is NULL, which also does for an
 * empty list or map. Text may hold NULs and need not be valid UTF-8. */
typedef struct transom_value {
    int type;
    size_t size; /* bytes of a text or blob, or items of a list or map */
    union {
        int64_t integer; /* also a bool */
        double real;
        const char *text;
        const void *blob;
        const struct transom_value *list;
        const struct transom_entry *map;
    } as;
} transom_value;

typedef struct transom_entry {
    const char *name;
    transom_value value;
} transom_entry;

static inline transom_value transom_null(void)
{
    transom_value v = {TRANSOM_NULL, 0, {0}};
    return v;
}

static inline transom_value transom_integer(int64_t integer)
{
    transom_value v = {TRANSOM_INTEGER, 0, {integer}};
    return v;
}

static inline transom_value transom_float(double real)
{
    transom_value v = {TRANSOM_FLOAT, 0, {0}};
    v.as.real = real;
    return v;
}

static inline transom_value transom_text_n(const char *text, size_t size)
{
    transom_value v = {TRANSOM_TEXT, size, {0}};
    v.as.text = text;
    return v;
}

/* A null pointer gives NULL. */
static inline transom_value transom_text(const char *text)
{
    return text ? transom_text_n(text, strlen(text)) : transom_null();
}

static inline transom_value transom_blob(const void *blob, size_t size)
{
    transom_value v = {TRANSOM_BLOB, size, {0}};
    v.as.blob = blob;
    return v;
}

static inline transom_value transom_bool(int truth)
{
    transom_value v = {TRANSOM_BOOL, 0, {truth != 0}};
    return v;
}

static inline transom_value transom_list(const transom_value *items, size_t count)
{
    transom_value v = {TRANSOM_LIST, count, {0}};
    v.as.list = items;
    return v;
}

static inline transom_value transom_map(const transom_entry *entries, size_t count)
{
    transom_value v = {TRANSOM_MAP, count, {0}};
    v.as.map = entries;
    return v;
}

/* In a list of arguments: the one that the SQL calls :name. */
static inline transom_value transom_named(const transom_entry *argument)
{
    transom_value v = transom_map(argument, 1);
    v.type = TRANSOM_NAMED;
    return v;
}

/* In a batch: the result of an earlier operation. That is the id which ends an
 * insert's URI, a count, or the entry key of a call's answer. key may be NULL. */
static inline transom_value transom_ref(size_t operation, const char *key)
{
    transom_value v = transom_text_n(key, operation);
    v.type = TRANSOM_REF;
    return v;
}

/* Frees a result that a call says to free, and all that it points to. */
TRANSOM_API void transom_free(void *result);

/* Conversions, the same as the Go client's and free of the locale. NULL is 0
 * or "". A float is cut toward zero, text is read as far as it is a decimal
 * number, and both saturate. Any other type gives TRANSOM_TYPE. */
TRANSOM_API int transom_value_int64(const transom_value *value, int64_t *out, transom_error *err);
TRANSOM_API int transom_value_float64(const transom_value *value, double *out, transom_error *err);

/* A number is written to buffer, a float in the fewest digits that read back
 * exactly. *out borrows from buffer or from what value borrows from. */
#define TRANSOM_NUMBER_SIZE 32
TRANSOM_API int transom_value_text(const transom_value *value, char buffer[TRANSOM_NUMBER_SIZE], transom_value *out,
                                   transom_error *err);

/* ==== Clients ============================================================= */

typedef struct transom_client transom_client;

/* Makes a client, which has not yet connected to anything. It looks for
 * providers in dir. If that is NULL it looks in $TRANSOM_DIR, or else
 * $XDG_RUNTIME_DIR/transom, or else transom-UID in $TMPDIR or /tmp; and then in
 * /run/transom. */
TRANSOM_API int transom_client_open(const char *dir, transom_client **out, transom_error *err);

/* Never blocks. Open cursors and files go on working. */
TRANSOM_API void transom_client_close(transom_client *client);

/* Bounds each later call that waits, a cursor's or a file's included, and tells
 * the provider. Past it a call gives TRANSOM_DEADLINE, or for a write that was
 * sent, TRANSOM_OUTCOME_UNKNOWN. 0, the default, waits for ever. */
TRANSOM_API void transom_client_set_timeout(transom_client *client, int milliseconds);

/* Makes the call in progress, and every later one that would wait, give
 * TRANSOM_CANCELED, until transom_client_resume. The provider stops its work.
 * A write that was sent gives TRANSOM_OUTCOME_UNKNOWN. Safe in any thread and in
 * a signal handler, until transom_client_close is called. */
TRANSOM_API void transom_client_cancel(transom_client *client);
TRANSOM_API void transom_client_resume(transom_client *client);

/* ==== Queries ============================================================= */

typedef struct transom_cursor transom_cursor;

/* Zero what you do not use. An option that the provider cannot honour is an error. */
typedef struct transom_query_options {
    const char *const *projection; /* columns, ended by NULL */
    const char *selection;         /* as in WHERE, with ? for each argument */
    transom_value args;            /* a list */
    const char *sort_order;
    const char *group_by;
    const char *having;
    int distinct;
    int count_first; /* have the count sent with the first rows */
    int64_t limit, offset;
    transom_value extras; /* a map, for the provider */
    size_t window_size;
    void *reserved[4];
} transom_query_options;

/* Gives a cursor before its first row. options may be NULL. A small result
 * takes one round trip. A large one runs once, on one snapshot, and the provider
 * fills the next windows while you read this one. */
TRANSOM_API int transom_query(transom_client *client, const char *uri, const transom_query_options *options,
                              transom_cursor **out, transom_error *err);

/* Never blocks. What the getters returned expires. */
TRANSOM_API void transom_cursor_close(transom_cursor *cursor);

/* Moves and getters return no code. This gives the first failure of any of
 * them, so check it after a loop: only then is a result known to be whole. */
TRANSOM_API int transom_cursor_status(const transom_cursor *cursor, transom_error *err);

/* A move returns 1 if it ends on a row. Off either end, the position becomes -1
 * or the number of rows, and that is no failure. If rows cannot be fetched, the
 * cursor stays where it is and fetches no more. Row N is always the same row. */
TRANSOM_API int transom_cursor_next(transom_cursor *cursor);
TRANSOM_API int transom_cursor_previous(transom_cursor *cursor);
TRANSOM_API int transom_cursor_move_to(transom_cursor *cursor, int64_t row);
TRANSOM_API int64_t transom_cursor_position(const transom_cursor *cursor);

/* Does not move. Nothing is counted until it is asked for. */
TRANSOM_API int transom_cursor_count(transom_cursor *cursor, int64_t *out, transom_error *err);

/* Names and extras belong to the cursor and last until it is closed. A column
 * that is not there has the name NULL and the index -1. An exact name comes
 * first, then one in any ASCII case, then one without the "table." in front. */
TRANSOM_API int transom_cursor_columns(const transom_cursor *cursor);
TRANSOM_API const char *transom_cursor_column_name(const transom_cursor *cursor, int column);
TRANSOM_API int transom_cursor_column_index(const transom_cursor *cursor, const char *name);
TRANSOM_API transom_value transom_cursor_extras(const transom_cursor *cursor);

/* Getters read the current row. With no such row or column, or a value that does
 * not convert, they give NULL, 0 or no bytes, and the status says why.
 *
 * Bytes point into the window. Do not modify them; they expire at the cursor's
 * next move or close. The pointer is never NULL. transom_cursor_value converts
 * nothing; transom_cursor_blob gives a blob, or anything else as text. */
TRANSOM_API transom_value transom_cursor_value(transom_cursor *cursor, int column);
TRANSOM_API int64_t transom_cursor_int64(transom_cursor *cursor, int column);
TRANSOM_API double transom_cursor_float64(transom_cursor *cursor, int column);
TRANSOM_API const char *transom_cursor_text(transom_cursor *cursor, int column, size_t *size);
TRANSOM_API const void *transom_cursor_blob(transom_cursor *cursor, int column, size_t *size);

/* ==== Writes ==============================================================
 *
 * values and extras are maps, and args is a list. A selection, a call's arg and
 * each output may be NULL.
 */

/* Free *row_uri with transom_free. */
TRANSOM_API int transom_insert(transom_client *client, const char *uri, transom_value values, char **row_uri,
                               transom_error *err);
TRANSOM_API int transom_update(transom_client *client, const char *uri, transom_value values, const char *selection,
                               transom_value args, int64_t *count, transom_error *err);
TRANSOM_API int transom_delete(transom_client *client, const char *uri, const char *selection, transom_value args,
                               int64_t *count, transom_error *err);

/* Calls a method of the provider's own. Like a write, it never runs twice. Free
 * *answer, a map, with transom_free. Texts in it are followed by a NUL. */
TRANSOM_API int transom_call(transom_client *client, const char *uri, const char *method, const char *arg,
                             transom_value extras, transom_value **answer, transom_error *err);

enum {
    TRANSOM_OP_INSERT = 1,
    TRANSOM_OP_UPDATE,
    TRANSOM_OP_DELETE,
    TRANSOM_OP_ASSERT, /* every row that the selection picks has these values */
    TRANSOM_OP_CALL
};

/* One step of a batch. Zero what its kind does not use. */
typedef struct transom_op {
    int kind;
    int may_fail; /* if it fails, undo only this step and go on */
    const char *uri;
    transom_value values;
    const char *selection;
    transom_value args;
    const char *method, *arg;
    transom_value extras;
    const int64_t *expect; /* the rows that it must find, or TRANSOM_ASSERT */
    void *reserved[2];
} transom_op;

typedef struct transom_result {
    int code;            /* other than TRANSOM_OK only for a step that may fail */
    const char *message; /* why it did, or "" */
    const char *uri;     /* an insert's new row, or "" */
    int64_t count;       /* update, delete and assert */
    transom_value extras; /* a call's answer */
} transom_result;

/* Carries out count operations on one provider, in order. They all happen or
 * none does if the provider has transactions, as the one for a SQLite file has.
 * Free *results, an array of count, with transom_free.
 * *failed is the operation to blame for a failure, or SIZE_MAX. */
TRANSOM_API int transom_apply(transom_client *client, const transom_op *ops, size_t count, transom_result **results,
                              size_t *failed, transom_error *err);

/* ==== Files =============================================================== */

typedef struct transom_file transom_file;

/* All of it belongs to the file, and lasts until that is closed. */
typedef struct transom_file_info {
    int fd;                 /* to read, write or map as the mode allows */
    int is_pipe;            /* the provider writes as you read; fd is non-blocking */
    int64_t offset, length; /* the part of fd that is the file; length is -1 for all the rest */
    const char *type;       /* a MIME type, or "" */
} transom_file_info;

/* mode is "r", "w", "wt", "wa", "rw" or "rwt". The provider does not stop for
 * idleness while the file is open. */
TRANSOM_API int transom_file_open(transom_client *client, const char *uri, const char *mode, transom_file **out,
                                  transom_error *err);
TRANSOM_API void transom_file_describe(const transom_file *file, transom_file_info *out);

/* Reads on, within the file's part. *got is 0 at the end. Data that was cut
 * short ends in an error; after reading a pipe yourself, call this once more to
 * learn of that. */
TRANSOM_API int transom_file_read(transom_file *file, void *buffer, size_t size, size_t *got, transom_error *err);
TRANSOM_API void transom_file_close(transom_file *file);

/* ==== Observers ===========================================================
 *
 * An observer outlives its provider: when that is back, the next change says
 * missed. It neither keeps a provider running nor starts one again. One that is
 * read late slows nobody.
 */

typedef struct transom_observer transom_observer;

enum {
    TRANSOM_OBSERVE_DESCENDANTS = 1, /* also changes below the URI; those at and above it always come */
    TRANSOM_OBSERVE_SELF = 2         /* also its own changes; see transom_client_set_origin */
};

enum { TRANSOM_INSERTED = 4, TRANSOM_UPDATED = 8, TRANSOM_DELETED = 16 };

typedef struct transom_change {
    const char *uri;
    unsigned flags; /* TRANSOM_INSERTED and so on, as hints */
    int self;
    int missed; /* changes were dropped, or may have been: read everything again */
} transom_change;

/* Hears of every change that commits after this returns. */
TRANSOM_API int transom_observer_open(transom_client *client, const char *uri, unsigned options, transom_observer **out,
                                      transom_error *err);

/* A descriptor for poll, epoll or an event loop, the same for the observer's
 * whole life. When it is readable, call transom_observer_next until that gives
 * no change. Do not read or close it. */
TRANSOM_API int transom_observer_fd(const transom_observer *observer);

/* Never blocks. *change is NULL if none is waiting; otherwise it expires at the
 * next call or close. A failure, such as the loss of the right to read, is final. */
TRANSOM_API int transom_observer_next(transom_observer *observer, const transom_change **change, transom_error *err);
TRANSOM_API void transom_observer_close(transom_observer *observer);

/* Counts the client's later writes as the observer's own, or with NULL, as
 * nobody's. The observer need not outlive the client. */
TRANSOM_API void transom_client_set_origin(transom_client *client, const transom_observer *observer);

/* ==== Windows =============================================================
 *
 * A window is a block of rows in memory that another process can map: Android's
 * CursorWindow, byte for byte. A client needs none of this, as a cursor looks
 * after its own windows.
 *
 * Threads: retain and release may be called from anywhere. Functions that take
 * a const window may run together; any other needs the window to itself.
 */

typedef struct transom_window transom_window;

enum {
    TRANSOM_CHUNKED = 0, /* Android 4.0 to 11 */
    TRANSOM_STACKED = 1  /* Android 12 on; private memory until it outgrows 16 KiB or is shared */
};

/* What must travel with a window's bytes for them to be read. */
typedef struct transom_shape {
    int layout;
    int columns;
    int rows;
    size_t size;   /* bytes */
    int64_t start; /* the number of the first row */
} transom_shape;

typedef struct transom_window_info {
    transom_shape shape;
    const void *memory; /* shape.size bytes. Do not modify; expires at the next write or the last release */
    size_t free_space;  /* 0 in an adopted window */
    int shared;         /* whether the memory is a memfd */
} transom_window_info;

/* Makes an empty window of up to size bytes, with one reference. The name, which
 * may be NULL, shows in /proc. A chunked window needs at least 420 bytes, and
 * none can have 2 GiB. */
TRANSOM_API int transom_window_create(const char *name, size_t size, int layout, transom_window **out,
                                      transom_error *err);

/* Adds a reference and returns window. */
TRANSOM_API transom_window *transom_window_retain(transom_window *window);

/* Drops a reference. The last one frees the window. NULL is ignored. */
TRANSOM_API void transom_window_release(transom_window *window);

TRANSOM_API void transom_window_describe(const transom_window *window, transom_window_info *out);

/* Renumbers the rows, so that the first is start. Works on adopted windows too. */
TRANSOM_API int transom_window_set_start(transom_window *window, int64_t start, transom_error *err);

/* The writes below give TRANSOM_READ_ONLY on an adopted window and TRANSOM_FULL
 * when there is no room. A failure leaves the rows as they were. */

/* Erases the rows, and forgets the columns and the start. */
TRANSOM_API int transom_window_clear(transom_window *window, transom_error *err);

/* TRANSOM_INVALID if the window has rows or columns, and columns differs. */
TRANSOM_API int transom_window_set_columns(transom_window *window, int columns, transom_error *err);

/* Adds a row of NULLs. */
TRANSOM_API int transom_window_alloc_row(transom_window *window, transom_error *err);

/* Its texts and blobs keep their room. TRANSOM_RANGE if there is no row. */
TRANSOM_API int transom_window_free_last_row(transom_window *window, transom_error *err);

/* Copies value into any cell that exists, else TRANSOM_RANGE. */
TRANSOM_API int transom_window_put(transom_window *window, int64_t row, int column, transom_value value,
                                   transom_error *err);

/* A text or blob points into the window. Do not modify it; it expires at the
 * next write or the last release. TRANSOM_RANGE if there is no such cell, and
 * TRANSOM_PROTOCOL if an adopted window's bytes make no sense. */
TRANSOM_API int transom_window_get(const transom_window *window, int64_t row, int column, transom_value *out,
                                   transom_error *err);

/* Returns the size of the window's image: its bytes with the free space cut
 * out. Copies the image to buffer if it fits in capacity. */
TRANSOM_API size_t transom_window_image(const transom_window *window, void *buffer, size_t capacity);

/* Gives a new close-on-exec descriptor, which the caller owns, and the shape to
 * send with it. Its holder can read the window, later writes included, but
 * cannot change it. TRANSOM_UNSUPPORTED if the window was adopted from an image. */
TRANSOM_API int transom_window_export(transom_window *window, int *fd, transom_shape *shape, transom_error *err);

/* Maps another process's window, read-only, with one reference. The caller
 * keeps fd. TRANSOM_PROTOCOL unless fd is a memfd that is sealed against
 * shrinking and can hold shape. Whatever its writer does later, reads stay in
 * bounds. */
TRANSOM_API int transom_window_adopt(int fd, const transom_shape *shape, transom_window **out, transom_error *err);

/* The same for an image of shape->size bytes, which is copied. */
TRANSOM_API int transom_window_adopt_image(const void *image, const transom_shape *shape, transom_window **out,
                                           transom_error *err);

/* For code that writes a layout itself, as transom_fill does. Begin drops the
 * rows and lends the whole memory. End takes it back, with head bytes in use at
 * its start; if that makes no sense it gives TRANSOM_INVALID and leaves the
 * window empty. Do nothing else with the window in between. */
TRANSOM_API int transom_window_begin_write(transom_window *window, void **memory, transom_shape *shape,
                                           transom_error *err);
TRANSOM_API int transom_window_end_write(transom_window *window, int rows, int columns, size_t head,
                                         transom_error *err);

#ifdef __cplusplus
}
#endif

#endif
