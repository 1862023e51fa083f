/* Writing and reading parcels (docs/transport.md).
 *
 * The first failure sticks and later steps do nothing, so a caller checks once,
 * at the end. */
#ifndef TRANSOM_PARCEL_H
#define TRANSOM_PARCEL_H

#include <stdbool.h>

#include "../error.h"

/* The most data in one message, either way: a provider's default MessageBytes. */
enum { MAX_MESSAGE = 256 << 20 };

/* Start one as {.err = err}, and free its data. */
typedef struct writer {
    uint8_t *data;
    size_t size, capacity;
    int code;
    transom_error *err;
} writer;

/* Keeps the first failure of a writer or a reader. */
#define SPOIL(parcel, ...) ((void)((parcel)->code || ((parcel)->code = FAIL((parcel)->err, __VA_ARGS__))))

bool transom__writer_grow(writer *w, size_t more);

static inline void put(writer *w, const void *bytes, size_t size)
{
    if (size != 0 && (size <= w->capacity - w->size || transom__writer_grow(w, size))) {
        memcpy(w->data + w->size, bytes, size);
        w->size += size;
    }
}

static inline void put_bool(writer *w, bool v) { put(w, &v, 1); }
static inline void put_u32(writer *w, uint32_t v) { put(w, &v, sizeof v); }
static inline void put_i64(writer *w, int64_t v) { put(w, &v, sizeof v); }

static inline void put_bytes(writer *w, const void *bytes, size_t size)
{
    put_u32(w, (uint32_t)size);
    put(w, bytes, size);
}

/* NULL is the empty string. */
static inline void put_string(writer *w, const char *s) { put_bytes(w, s, s ? strlen(s) : 0); }

typedef struct reader {
    const uint8_t *data;
    size_t left;
    int code;
    transom_error *err;
} reader;

/* Bytes inside a message, with no terminator. */
typedef struct span {
    const char *data;
    uint32_t size;
} span;

/* Returns the next size bytes, or NULL. */
static inline const void *take(reader *r, size_t size)
{
    if (size > r->left)
        SPOIL(r, TRANSOM_PROTOCOL, "the provider's message is cut short");
    if (r->code != TRANSOM_OK)
        return NULL;
    r->data += size;
    r->left -= size;
    return r->data - size;
}

static inline uint64_t take_number(reader *r, size_t size)
{
    uint64_t v = 0;
    const void *bytes = take(r, size);
    if (bytes)
        memcpy(&v, bytes, size);
    return v;
}

static inline uint32_t take_u32(reader *r) { return (uint32_t)take_number(r, 4); }
static inline int64_t take_i64(reader *r) { return (int64_t)take_number(r, 8); }

static inline bool take_bool(reader *r)
{
    uint64_t v = take_number(r, 1);
    if (v > 1)
        SPOIL(r, TRANSOM_PROTOCOL, "the provider sent a bool that is neither 0 nor 1");
    return v == 1;
}

static inline span take_bytes(reader *r)
{
    uint32_t size = take_u32(r);
    const char *data = take(r, size);
    return data ? (span){data, size} : (span){"", 0};
}

/* Reads the length of a list whose items take at least item_size bytes each. */
static inline uint32_t take_count(reader *r, size_t item_size)
{
    uint32_t count = take_u32(r);
    if (count > r->left / item_size)
        SPOIL(r, TRANSOM_PROTOCOL, "the provider's message is too short for %u items", count);
    return r->code == TRANSOM_OK ? count : 0;
}

/* Reports a failure that the provider sent, whose code is not 0. */
int transom__fail_remote(transom_error *err, uint32_t code, span message);

#endif
