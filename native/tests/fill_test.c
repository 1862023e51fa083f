#include <sqlite3.h>
#include <transom_fill.h>

#include "check.h"

#define NUMBERS "WITH RECURSIVE n(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n WHERE i < 4999) "

static sqlite3 *db;

static sqlite3_stmt *prepare(const char *sql)
{
    sqlite3_stmt *stmt;
    CHECK(sqlite3_prepare_v2(db, sql, -1, &stmt, NULL) == SQLITE_OK);
    return stmt;
}

static void check_numbers(const transom_window *w, int64_t from, int64_t to)
{
    transom_shape shape = describe(w).shape;
    CHECK(shape.start == from && shape.rows == to - from && shape.columns == 5);
    for (int64_t i = from; i < to; i++) {
        char text[32];
        snprintf(text, sizeof text, "row %d", (int)i);
        CHECK(same(cell(w, i, 0), transom_integer(i)) && same(cell(w, i, 1), transom_float((double)i / 2)));
        CHECK(same(cell(w, i, 2), transom_text(text)) && same(cell(w, i, 3), transom_blob("\0\0", (size_t)(i % 3))));
        CHECK(cell(w, i, 4).type == TRANSOM_NULL);
    }
}

static void one_run_fills_many_windows(int layout, int max_rows)
{
    sqlite3_stmt *stmt = prepare(NUMBERS "SELECT i, i / 2.0, 'row ' || i, zeroblob(i % 3), NULL FROM n");
    transom_window *w = new_window(30001, layout, 0);
    transom_fill_state state = {0};
    while (!state.done) {
        int64_t from = state.rows;
        OK(transom_fill(stmt, w, max_rows, &state, &err));
        check_numbers(w, from, state.rows);
        CHECK(state.done || (max_rows ? state.rows - from == max_rows : state.rows - from > 300));
    }
    OK(transom_fill(stmt, w, 0, &state, &err));
    CHECK(state.rows == 5000 && describe(w).shape.rows == 0);
    CHECK(sqlite3_stmt_status(stmt, SQLITE_STMTSTATUS_RUN, 0) == 1);
    transom_window_release(w);
    sqlite3_finalize(stmt);
}

static void a_filled_window_can_be_added_to(int layout, int rows)
{
    sqlite3_stmt *stmt = prepare(NUMBERS "SELECT i FROM n");
    transom_window *w = new_window(1 << 16, layout, 0);
    transom_fill_state state = {0};
    OK(transom_fill(stmt, w, rows, &state, &err));
    OK(transom_window_free_last_row(w, &err));
    for (int i = rows - 1; i < 400; i++) {
        OK(transom_window_alloc_row(w, &err));
        OK(transom_window_put(w, i, 0, transom_integer(i), &err));
    }
    for (int i = 0; i < 400; i++)
        CHECK(cell(w, i, 0).as.integer == i);
    transom_window_release(w);
    sqlite3_finalize(stmt);
}

static void a_large_row_waits_for_a_larger_window(int layout)
{
    sqlite3_stmt *stmt = prepare("VALUES ('small'), (zeroblob(100001))");
    transom_window *small = new_window(1000, layout, 0);
    transom_fill_state state = {0};
    OK(transom_fill(stmt, small, 0, &state, &err));
    FAILS(transom_fill(stmt, small, 0, &state, &err), TRANSOM_FULL, "row 1 needs");
    transom_window *large = new_window(state.need, layout, 0);
    OK(transom_fill(stmt, large, 0, &state, &err));
    CHECK(state.done && cell(large, 1, 0).size == 100001 && describe(large).free_space == 0);
    transom_window_release(small);
    transom_window_release(large);
    sqlite3_finalize(stmt);
}

static void a_failure_keeps_earlier_rows_and_sticks(int layout)
{
    sqlite3_stmt *stmt = prepare(NUMBERS "SELECT abs(-9223372036854775805 - i) FROM n");
    transom_window *w = new_window(4096, layout, 0);
    transom_fill_state state = {0};
    FAILS(transom_fill(stmt, w, 0, &state, &err), TRANSOM_INVALID, "row 3: integer overflow");
    CHECK(!state.done && cell(w, 2, 0).as.integer == INT64_MAX);
    FAILS(transom_fill(stmt, w, 0, &state, &err), TRANSOM_INVALID, "already failed");
    transom_window_release(w);
    sqlite3_finalize(stmt);
}

int main(void)
{
    int before = held();
    CHECK(sqlite3_open(":memory:", &db) == SQLITE_OK);
    for (int layout = TRANSOM_CHUNKED; layout <= TRANSOM_STACKED; layout++) {
        one_run_fills_many_windows(layout, 0);
        one_run_fills_many_windows(layout, 100);
        for (int rows = 199; rows <= 201; rows++)
            a_filled_window_can_be_added_to(layout, rows);
        a_large_row_waits_for_a_larger_window(layout);
        a_failure_keeps_earlier_rows_and_sticks(layout);
    }
    CHECK(sqlite3_close(db) == SQLITE_OK && held() == before);
    return 0;
}
