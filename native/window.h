/* The bytes of a window, in both layouts (docs/windows.md). Private.
 *
 * tw_arena writes and tw_view reads. A peer may rewrite the memory at any
 * moment, so an arena keeps its offsets to itself and never reads them back,
 * and a view loads each offset once and checks it before use.
 *
 * To fill a window:
 *
 *     tw_arena a;
 *     tw_row r;
 *     if (!tw_arena_init(&a, mem, size, layout, cols)) ...too small
 *     while (...there is a row && tw_row_begin(&a, &r)) {
 *         ...for each column in order, one of tw_row_null, _int, _float, _bytes;
 *            if tw_row_bytes fails, leave the loop: the row has taken no room
 *         tw_row_commit(&a, &r);
 *     }
 *     tw_arena_publish(&a);
 *
 * The bytes in use are then a.head at the start and a.size - a.tail at the end.
 */
#ifndef TRANSOM_WINDOW_H
#define TRANSOM_WINDOW_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "Transom needs a little-endian machine"
#endif

#define TW_INLINE static inline __attribute__((always_inline, unused))

enum { TW_CHUNKED, TW_STACKED };
enum { TW_NULL, TW_INTEGER, TW_FLOAT, TW_TEXT, TW_BLOB };
enum {
    TW_RECORD = 12, /* a cell of a chunked window */
    TW_SLOT = 16,   /* a cell of a stacked window */
    TW_HEADER = 16,
    TW_CHUNK_ROWS = 100,
    TW_CHUNK_LINK = 4 * TW_CHUNK_ROWS,
    TW_CHUNK = TW_CHUNK_LINK + 4,
    TW_CHUNKED_START = TW_HEADER + TW_CHUNK,
    TW_MAX_SIZE = INT32_MAX
};

TW_INLINE void tw_store32(uint8_t *at, uint32_t v) { memcpy(at, &v, sizeof v); }
TW_INLINE uint64_t tw_pad(uint64_t n) { return (n + 3) & ~(uint64_t)3; }

TW_INLINE void tw_store_record(uint8_t *at, uint32_t type, uint64_t word)
{
    tw_store32(at, type);
    memcpy(at + 4, &word, sizeof word);
}

/* The room that a TW_TEXT or TW_BLOB of len bytes takes. */
TW_INLINE uint64_t tw_payload_room(uint32_t layout, uint32_t type, uint64_t len)
{
    len += type == TW_TEXT;
    return layout == TW_STACKED ? tw_pad(len) : len;
}

/* The smallest window for one row whose tw_payload_rooms add up to payloads. */
TW_INLINE uint64_t tw_row_need(uint32_t layout, uint32_t cols, uint64_t payloads)
{
    if (layout == TW_STACKED)
        return (uint64_t)cols * TW_SLOT + payloads;
    return TW_CHUNKED_START + (uint64_t)cols * TW_RECORD + payloads;
}

/* ---- Writing ---- */

typedef struct tw_arena {
    uint8_t *mem;
    uint32_t size, layout, rows, cols;
    uint32_t head, tail; /* the free gap; tail stays at size when chunked */
    uint32_t chunk;      /* chunked: the chunk of the last row, or the first chunk */
    uint32_t spare;      /* chunked: an unused chunk that `chunk` links to, or 0 */
} tw_arena;

/* Starts an empty window. Fails if size cannot hold a chunked header, or is
 * over TW_MAX_SIZE; the arena is then empty and must not be written. */
TW_INLINE bool tw_arena_init(tw_arena *a, void *mem, size_t size, uint32_t layout, uint32_t cols)
{
    *a = (tw_arena){.mem = mem, .layout = layout, .cols = cols};
    if (size > TW_MAX_SIZE || (layout != TW_STACKED && size < TW_CHUNKED_START))
        return false;
    a->size = a->tail = (uint32_t)size;
    if (layout != TW_STACKED) {
        a->head = TW_CHUNKED_START;
        a->chunk = TW_HEADER;
        memset(a->mem + TW_HEADER, 0, TW_CHUNK);
    }
    return true;
}

/* Brings a chunked window's header up to date. */
TW_INLINE void tw_arena_publish(const tw_arena *a)
{
    const uint32_t header[] = {a->head, TW_HEADER, a->rows, a->cols};
    if (a->layout != TW_STACKED && a->size != 0)
        memcpy(a->mem, header, sizeof header);
}

TW_INLINE bool tw_arena_chunk_full(const tw_arena *a)
{
    return a->layout != TW_STACKED && a->rows != 0 && a->rows % TW_CHUNK_ROWS == 0;
}

/* Makes sure of a spare chunk. */
TW_INLINE bool tw_arena_add_chunk(tw_arena *a)
{
    uint64_t at = tw_pad(a->head);
    if (a->spare != 0)
        return true;
    if (at + TW_CHUNK > a->tail)
        return false;
    memset(a->mem + a->head, 0, (size_t)(at - a->head) + TW_CHUNK);
    tw_store32(a->mem + a->chunk + TW_CHUNK_LINK, (uint32_t)at);
    a->spare = (uint32_t)at;
    a->head = (uint32_t)at + TW_CHUNK;
    return true;
}

/* A row being written. Keep it in a local variable, so that it lives in registers. */
typedef struct tw_row {
    uint8_t *mem;
    uint32_t first, next; /* the records of column 0 and of the next column */
    uint32_t head, tail;
    uint32_t layout;
} tw_row;

/* Starts a row, or fails for lack of room. Exactly a->cols values must follow
 * before tw_row_commit: the records are not zeroed. */
TW_INLINE bool tw_row_begin(tw_arena *a, tw_row *r)
{
    r->mem = a->mem;
    r->layout = a->layout;
    if (a->layout == TW_STACKED) {
        uint64_t need = (uint64_t)a->cols * TW_SLOT;
        if (need > a->tail - a->head || a->rows == TW_MAX_SIZE)
            return false;
        r->first = a->tail - TW_SLOT;
        r->head = a->head;
        r->tail = a->tail - (uint32_t)need;
    } else {
        if (tw_arena_chunk_full(a) && !tw_arena_add_chunk(a))
            return false;
        uint64_t at = tw_pad(a->head), end = at + (uint64_t)a->cols * TW_RECORD;
        if (end > a->tail)
            return false;
        if (a->cols != 0)
            tw_store32(a->mem + a->head, 0); /* padding; the records cover the rest */
        r->first = (uint32_t)at;
        r->head = (uint32_t)end;
        r->tail = a->tail;
    }
    r->next = r->first;
    return true;
}

TW_INLINE void tw_row_record(tw_row *r, uint32_t type, uint64_t word)
{
    uint8_t *at = r->mem + r->next;
    tw_store_record(at, type, word);
    if (r->layout == TW_STACKED) {
        tw_store32(at + TW_RECORD, 0);
        r->next -= TW_SLOT;
    } else {
        r->next += TW_RECORD;
    }
}

TW_INLINE void tw_row_null(tw_row *r) { tw_row_record(r, TW_NULL, 0); }
TW_INLINE void tw_row_int(tw_row *r, int64_t v) { tw_row_record(r, TW_INTEGER, (uint64_t)v); }

TW_INLINE void tw_row_float(tw_row *r, double v)
{
    uint64_t bits;
    memcpy(&bits, &v, sizeof bits);
    tw_row_record(r, TW_FLOAT, bits);
}

/* Copies a payload to mem + at, ends a text, and returns its record's word. */
TW_INLINE uint64_t tw_store_payload(uint8_t *mem, uint32_t at, uint32_t type, const void *data, size_t len)
{
    if (len != 0)
        memcpy(mem + at, data, len);
    if (type == TW_TEXT)
        mem[at + len++] = 0;
    return (uint64_t)len << 32 | at;
}

/* Adds a TW_TEXT (len leaves out the terminator, which data need not have) or
 * a TW_BLOB. data may be NULL if len is 0. Fails for lack of room. */
TW_INLINE bool tw_row_bytes(tw_row *r, uint32_t type, const void *data, size_t len)
{
    uint64_t room = tw_payload_room(r->layout, type, len);
    if (len > TW_MAX_SIZE || room > r->tail - r->head)
        return false;
    if (r->layout == TW_STACKED && room != 0)
        tw_store32(r->mem + r->head + room - 4, 0); /* old bytes must not show through the padding */
    tw_row_record(r, type, tw_store_payload(r->mem, r->head, type, data, len));
    r->head += (uint32_t)room;
    return true;
}

TW_INLINE void tw_row_commit(tw_arena *a, const tw_row *r)
{
    if (a->layout != TW_STACKED) {
        if (tw_arena_chunk_full(a)) {
            a->chunk = a->spare;
            a->spare = 0;
        }
        tw_store32(a->mem + a->chunk + 4 * (a->rows % TW_CHUNK_ROWS), r->first);
    }
    a->head = r->head;
    a->tail = r->tail;
    a->rows++;
}

/* ---- Reading ---- */

/* The empty asm keeps the compiler from loading a value again after its check. */
TW_INLINE uint32_t tw_load32(const uint8_t *at)
{
    uint32_t v;
    memcpy(&v, at, sizeof v);
    __asm__("" : "+r"(v));
    return v;
}

typedef struct tw_view {
    const uint8_t *mem;
    uint32_t size, layout, rows, cols;
    const uint32_t *chunks; /* chunked: where each chunk starts; set by tw_view_index */
} tw_view;

TW_INLINE uint32_t tw_view_chunks(const tw_view *v)
{
    return v->layout == TW_CHUNKED ? (uint32_t)(((uint64_t)v->rows + TW_CHUNK_ROWS - 1) / TW_CHUNK_ROWS) : 0;
}

/* Whether a window of this size could have this shape. Ask before all else. */
TW_INLINE bool tw_view_plausible(const tw_view *v)
{
    uint64_t cells = (uint64_t)v->rows * v->cols;
    if (v->rows > TW_MAX_SIZE || v->cols > TW_MAX_SIZE || v->size > TW_MAX_SIZE || cells > v->size)
        return false;
    if (v->layout == TW_STACKED)
        return cells * TW_SLOT <= v->size;
    return v->layout == TW_CHUNKED &&
           (v->rows == 0 || TW_HEADER + (uint64_t)tw_view_chunks(v) * TW_CHUNK + cells * TW_RECORD <= v->size);
}

/* Follows the links into chunks, which has room for tw_view_chunks(v) entries
 * and must outlive the view. Fails if one leads outside. */
TW_INLINE bool tw_view_index(tw_view *v, uint32_t *chunks)
{
    for (uint32_t i = 0, n = tw_view_chunks(v); i < n; i++) {
        uint32_t at = i == 0 ? TW_HEADER : tw_load32(v->mem + chunks[i - 1] + TW_CHUNK_LINK);
        if (at < TW_HEADER || (uint64_t)at + TW_CHUNK > v->size)
            return false;
        chunks[i] = at;
    }
    v->chunks = chunks;
    return true;
}

/* Finds the first record of a row below v->rows. Fails if it lies outside. */
TW_INLINE bool tw_view_row(const tw_view *v, uint32_t row, uint32_t *first)
{
    if (v->layout == TW_STACKED) {
        *first = v->size - TW_SLOT * (row * v->cols + 1);
        return true;
    }
    *first = tw_load32(v->mem + v->chunks[row / TW_CHUNK_ROWS] + 4 * (row % TW_CHUNK_ROWS));
    return v->cols == 0 || (*first >= TW_CHUNKED_START && *first + (uint64_t)v->cols * TW_RECORD <= v->size);
}

/* Where a column's record lies, given its row's first. */
TW_INLINE uint32_t tw_record_at(uint32_t layout, uint32_t first, uint32_t col)
{
    return layout == TW_STACKED ? first - TW_SLOT * col : first + TW_RECORD * col;
}

typedef struct tw_cell {
    uint32_t type;
    uint32_t len;        /* text, without its terminator, and blob */
    const uint8_t *data; /* the same; points into the window */
    uint64_t bits;       /* integer and float */
} tw_cell;

/* Reads a column below v->cols. Fails on an unknown type or a payload outside. */
TW_INLINE bool tw_view_cell(const tw_view *v, uint32_t first, uint32_t col, tw_cell *c)
{
    const uint8_t *at = v->mem + tw_record_at(v->layout, first, col);
    uint32_t type = tw_load32(at), low = tw_load32(at + 4), high = tw_load32(at + 8);
    *c = (tw_cell){.type = type};
    if (type <= TW_FLOAT) {
        c->bits = type == TW_NULL ? 0 : (uint64_t)high << 32 | low;
        return true;
    }
    if (type > TW_BLOB || (uint64_t)low + high > v->size)
        return false;
    c->data = v->mem + low;
    c->len = high - (type == TW_TEXT && high != 0);
    return true;
}

#endif
