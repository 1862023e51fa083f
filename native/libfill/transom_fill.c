/* The public face of the fill loop. Built by CMake only. */
#include "../include/transom_fill.h"

#include <inttypes.h>

#include "../error.h"
#include "../fill/fill.h"
#include "../fill/sqlite_api.h"

sqlite3 *sqlite3_db_handle(sqlite3_stmt *);

static int code_of(int rc)
{
    switch (rc & 0xff) {
    case SQLITE_ERROR:
    case SQLITE_MISMATCH:
    case SQLITE_RANGE:
        return TRANSOM_INVALID;
    case SQLITE_PERM:
    case SQLITE_AUTH:
        return TRANSOM_DENIED;
    case SQLITE_BUSY:
    case SQLITE_LOCKED:
        return TRANSOM_BUSY;
    case SQLITE_NOMEM:
    case SQLITE_TOOBIG:
        return TRANSOM_LIMIT;
    case SQLITE_READONLY:
        return TRANSOM_READ_ONLY;
    case SQLITE_INTERRUPT:
        return TRANSOM_CANCELED;
    case SQLITE_IOERR:
    case SQLITE_CANTOPEN:
        return TRANSOM_IO;
    case SQLITE_CORRUPT:
    case SQLITE_NOTADB:
        return TRANSOM_CORRUPT;
    case SQLITE_FULL:
        return TRANSOM_NO_SPACE;
    case SQLITE_CONSTRAINT:
        return TRANSOM_CONSTRAINT;
    default:
        return TRANSOM_INTERNAL;
    }
}

/* Turns the fill loop's result into ours. */
static int settle(sqlite3_stmt *stmt, int rc, const tw_arena *a, transom_fill_state *state, transom_error *err)
{
    state->done = rc == SQLITE_DONE;
    if (rc == SQLITE_ROW && a->rows == 0) {
        state->need = (size_t)tf_row_need(stmt, a->layout);
        return FAIL(err, TRANSOM_FULL, "row %" PRId64 " needs a window of %zu bytes", state->rows, state->need);
    }
    if (rc == SQLITE_ROW || rc == SQLITE_DONE)
        return TRANSOM_OK;
    int code = code_of(rc);
    /* After any other error, SQLite would start again from the first row. */
    if ((rc & 0xff) != SQLITE_BUSY || state->rows != 0)
        state->failed = code;
    const char *reason = rc == SQLITE_NOMEM ? sqlite3_errstr(rc) : sqlite3_errmsg(sqlite3_db_handle(stmt));
    return FAIL(err, code, "cannot read row %" PRId64 ": %s", state->rows, reason);
}

int transom_fill(sqlite3_stmt *stmt, transom_window *window, int max_rows, transom_fill_state *state,
                 transom_error *err)
{
    if (!stmt || max_rows < 0)
        return FAIL(err, TRANSOM_INVALID, "a fill needs a statement, and max_rows of 0 or more");
    if (state->failed)
        return FAIL(err, state->failed, "the statement has already failed, at row %" PRId64, state->rows);
    void *memory;
    transom_shape shape;
    int code = transom_window_begin_write(window, &memory, &shape, err);
    if (code != TRANSOM_OK)
        return code;

    /* The columns are counted after the first step, which may prepare the statement anew. */
    int rc = state->done ? SQLITE_DONE : state->pending ? SQLITE_ROW : sqlite3_step(stmt);
    tw_arena a;
    bool pending = false;
    tw_arena_init(&a, memory, shape.size, (uint32_t)shape.layout, (uint32_t)sqlite3_column_count(stmt));
    if (rc == SQLITE_ROW)
        rc = tf_fill(stmt, &a, (uint32_t)max_rows, &pending);

    code = transom_window_end_write(window, (int)a.rows, (int)a.cols, a.head, err);
    if (code == TRANSOM_OK)
        code = transom_window_set_start(window, state->rows, err);
    state->rows += a.rows;
    state->pending = pending;
    state->need = 0;
    return code != TRANSOM_OK ? code : settle(stmt, rc, &a, state, err);
}
