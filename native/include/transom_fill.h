/* Filling a window straight from your own SQLite statement.
 *
 * libtransom_fill is a small static library with no SQLite in it. It calls
 * whichever one the program links, so name that after it:
 *
 *     cc app.c $(pkg-config --cflags --libs transom-fill) -lsqlite3
 *     target_link_libraries(app Transom::fill SQLite::SQLite3)
 *
 * A statement runs once, however many windows its rows take:
 *
 *     transom_fill_state state = {0};
 *     while (!state.done) {
 *         if (transom_fill(stmt, window, 0, &state, &err) != TRANSOM_OK)
 *             return report(&err);
 *         ...read the window, or share it
 *     }
 */
#ifndef TRANSOM_FILL_H
#define TRANSOM_FILL_H

#include "transom.h"

#ifdef __cplusplus
extern "C" {
#endif

struct sqlite3_stmt;

/* Progress through one run of a statement. Zero it when the statement is new or
 * reset, and then only read it. */
typedef struct transom_fill_state {
    int64_t rows; /* copied so far */
    size_t need;  /* after TRANSOM_FULL: the size of window that the next row needs */
    int done;     /* no row is left */
    int pending;  /* the statement stands on a row that did not fit */
    int failed;   /* the code with which the statement failed */
} transom_fill_state;

/* Replaces the window's rows with the statement's next ones, until it has
 * max_rows (0 for no limit) or no room. The window's start becomes the number
 * of the first. Values keep their storage class.
 *
 * TRANSOM_FULL: not even one row fits. Call again with a window of state->need.
 * TRANSOM_BUSY before the first row: the database is locked. Call again later.
 * After SQLite's other errors the window holds the rows before the failure, and
 * further calls fail too.
 *
 * The caller keeps stmt, and resets or finalizes it. No other thread may use
 * its connection or the window during the call, except for sqlite3_interrupt. */
TRANSOM_API int transom_fill(struct sqlite3_stmt *stmt, transom_window *window, int max_rows, transom_fill_state *state,
                             transom_error *err);

#ifdef __cplusplus
}
#endif

#endif
