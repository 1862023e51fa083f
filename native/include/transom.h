/* Transom: read and write another process's data by content:// URI. */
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

/* SQLite's five storage classes. */
enum { TRANSOM_NULL, TRANSOM_INTEGER, TRANSOM_FLOAT, TRANSOM_TEXT, TRANSOM_BLOB };

/* A value borrows its bytes. Text may hold NULs and need not be valid UTF-8.
 * Go by size: a provider could leave out the NUL that follows a text. */
typedef struct transom_value {
    int type;
    size_t size; /* bytes of a text or blob */
    union {
        int64_t integer;
        double real;
        const char *text;
        const void *blob;
    } as;
} transom_value;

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

/* Conversions, the same as the Go client's and free of the locale. NULL is 0
 * or "". A float is cut toward zero, text is read as far as it is a decimal
 * number, and both saturate. A blob gives TRANSOM_TYPE. */
TRANSOM_API int transom_value_int64(const transom_value *value, int64_t *out, transom_error *err);
TRANSOM_API int transom_value_double(const transom_value *value, double *out, transom_error *err);

/* A number is written to buffer, a float in the fewest digits that read back
 * exactly. *out borrows from buffer or from what value borrows from. */
#define TRANSOM_NUMBER_SIZE 32
TRANSOM_API int transom_value_text(const transom_value *value, char buffer[TRANSOM_NUMBER_SIZE], transom_value *out,
                                   transom_error *err);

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
TRANSOM_API int transom_window_share(transom_window *window, int *fd, transom_shape *shape, transom_error *err);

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
