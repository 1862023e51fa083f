#include "fill.h"

#include "sqlite_api.h"

/* Sets *data and *len for a text or blob. Fails if SQLite had no memory to
 * convert or expand it. The length is asked second: converting changes it. */
TW_INLINE bool payload(sqlite3_value *v, int type, const void **data, size_t *len)
{
    *data = type == SQLITE3_TEXT ? (const void *)sqlite3_value_text(v) : sqlite3_value_blob(v);
    *len = (size_t)sqlite3_value_bytes(v);
    return *data != NULL || (type == SQLITE_BLOB && *len == 0);
}

enum { KNOWN_CELLS = 64 };

/* Gives SQLITE_OK, SQLITE_ROW when the row does not fit, or SQLITE_NOMEM.
 *
 * Each sqlite3_column_* call checks the statement anew, so cells are looked up
 * once and then read as values. That is sound while one thread has the
 * connection. A row is a run of the statement's registers, so while its first
 * cell stays where it was, the others in `known` do too. */
TW_INLINE int copy_row(sqlite3_stmt *stmt, tw_arena *a, sqlite3_value **known)
{
    tw_row r;
    int n = (int)a->cols;
    if (!tw_row_begin(a, &r))
        return SQLITE_ROW;
    if (n > 0 && sqlite3_column_value(stmt, 0) != known[0]) {
        for (int i = 0; i < n && i < KNOWN_CELLS; i++)
            known[i] = sqlite3_column_value(stmt, i);
    }
    for (int i = 0; i < n; i++) {
        sqlite3_value *v = i < KNOWN_CELLS ? known[i] : sqlite3_column_value(stmt, i);
        int type = sqlite3_value_type(v);
        if (type == SQLITE_INTEGER) {
            tw_row_int(&r, sqlite3_value_int64(v));
        } else if (type == SQLITE3_TEXT || type == SQLITE_BLOB) {
            const void *data;
            size_t len;
            if (!payload(v, type, &data, &len))
                return SQLITE_NOMEM;
            if (!tw_row_bytes(&r, (uint32_t)type, data, len)) /* the type numbers are SQLite's */
                return SQLITE_ROW;
        } else if (type == SQLITE_FLOAT) {
            tw_row_float(&r, sqlite3_value_double(v));
        } else {
            tw_row_null(&r);
        }
    }
    tw_row_commit(a, &r);
    return SQLITE_OK;
}

enum { CACHE_LINE = 64, CLAIM_AHEAD = 2048 };

/* The lines of a recycled window are in its reader's cache, and a store stalls
 * until its line has been taken back. So they are claimed ahead of the rows.
 * Returns where the claimed part now ends. */
TW_INLINE uint32_t claim_ahead(const tw_arena *a, uint32_t claimed)
{
    uint32_t end = a->size - a->head > CLAIM_AHEAD ? a->head + CLAIM_AHEAD : a->size;
    for (claimed = claimed > a->head ? claimed : a->head; claimed < end; claimed += CACHE_LINE) {
#ifdef __x86_64__ /* where the builtin asks only to read, unless -mprfchw is given */
        __asm__("prefetchw %0" : : "m"(a->mem[claimed]));
#else
        __builtin_prefetch(a->mem + claimed, 1);
#endif
    }
    return claimed;
}

/* Inlined once for each layout, on a copy of the arena that no call can reach,
 * so that the loop tests no layout and reloads no offset. */
TW_INLINE int fill_as(uint32_t layout, sqlite3_stmt *stmt, tw_arena *arena, uint32_t max_rows, bool *pending)
{
    tw_arena a = *arena;
    sqlite3_value *known[KNOWN_CELLS];
    uint32_t claimed = 0;
    int rc;
    known[0] = NULL;
    a.layout = layout;
    do {
        if (layout == TW_CHUNKED) /* stacked pages are seldom shared */
            claimed = claim_ahead(&a, claimed);
        rc = copy_row(stmt, &a, known);
        if (rc != SQLITE_OK) {
            *pending = rc == SQLITE_ROW;
            break;
        }
        if (a.rows == max_rows) {
            rc = SQLITE_ROW;
            break;
        }
        rc = sqlite3_step(stmt);
    } while (rc == SQLITE_ROW);
    *arena = a;
    return rc;
}

int tf_fill(sqlite3_stmt *stmt, tw_arena *a, uint32_t max_rows, bool *pending)
{
    *pending = false;
    if (a->layout == TW_STACKED)
        return fill_as(TW_STACKED, stmt, a, max_rows, pending);
    return fill_as(TW_CHUNKED, stmt, a, max_rows, pending);
}

uint64_t tf_row_need(sqlite3_stmt *stmt, uint32_t layout)
{
    int cols = sqlite3_column_count(stmt);
    uint64_t payloads = 0;
    for (int i = 0; i < cols; i++) {
        sqlite3_value *v = sqlite3_column_value(stmt, i);
        int type = sqlite3_value_type(v);
        if (type == SQLITE3_TEXT || type == SQLITE_BLOB)
            payloads += tw_payload_room(layout, (uint32_t)type, (uint64_t)sqlite3_value_bytes(v));
    }
    return tw_row_need(layout, (uint32_t)cols, payloads);
}

static int bind_cell(sqlite3_stmt *stmt, int param, const tw_cell *c, sqlite3_destructor_type keep)
{
    double real;
    switch (c->type) {
    case TW_INTEGER:
        return sqlite3_bind_int64(stmt, param, (long long)c->bits);
    case TW_FLOAT:
        memcpy(&real, &c->bits, sizeof real);
        return sqlite3_bind_double(stmt, param, real);
    case TW_TEXT:
        return sqlite3_bind_text(stmt, param, (const char *)c->data, (int)c->len, keep);
    case TW_BLOB:
        return sqlite3_bind_blob(stmt, param, c->data, (int)c->len, keep);
    default:
        return sqlite3_bind_null(stmt, param);
    }
}

int tf_bind_row(sqlite3_stmt *stmt, const tw_view *v, uint32_t row, int skip, bool copy)
{
    uint32_t first;
    if (!tw_view_row(v, row, &first))
        return SQLITE_FORMAT;
    for (uint32_t col = 0; col < v->cols; col++) {
        tw_cell c;
        if (!tw_view_cell(v, first, col, &c))
            return SQLITE_FORMAT;
        int rc = bind_cell(stmt, skip + (int)col + 1, &c, copy ? SQLITE_TRANSIENT : SQLITE_STATIC);
        if (rc != SQLITE_OK)
            return rc;
    }
    return SQLITE_OK;
}
