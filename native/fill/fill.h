/* Moving rows between a SQLite statement and a window. Private.
 *
 * Results are SQLite's codes. A statement is for one thread at a time. fill.c
 * needs only window.h and some SQLite to link against. */
#ifndef TRANSOM_FILL_PRIVATE_H
#define TRANSOM_FILL_PRIVATE_H

#include "../window.h"

struct sqlite3_stmt;

/* Steps stmt, which stands on a row not yet copied, and appends rows to a
 * until it holds max_rows (0: no limit) or has no room. a->cols must be the
 * statement's column count. The caller publishes a.
 *
 * SQLITE_ROW: more may follow. If *pending is set, stmt stands on a row that
 *             did not fit; if not, step it before the next call.
 * SQLITE_DONE, or an error: the rows before it are in a. */
int tf_fill(struct sqlite3_stmt *stmt, tw_arena *a, uint32_t max_rows, bool *pending);

/* The size of the smallest window that holds the row on which stmt stands. */
uint64_t tf_row_need(struct sqlite3_stmt *stmt, uint32_t layout);

/* Binds a row of v to the parameters after the first `skip`. Unless `copy` is
 * set, v's memory must last until they are bound again or cleared. A cell that
 * is not sound gives SQLITE_FORMAT. */
int tf_bind_row(struct sqlite3_stmt *stmt, const tw_view *v, uint32_t row, int skip, bool copy);

#endif
