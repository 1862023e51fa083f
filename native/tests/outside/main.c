/* A user's program, as C or as C++. ci/c.sh builds it against an installed copy. */
#include <sqlite3.h>
#include <stdio.h>
#include <transom_fill.h>

int main(void)
{
    sqlite3 *db;
    sqlite3_stmt *stmt;
    transom_window *window;
    transom_fill_state state;
    transom_value answer;
    memset(&state, 0, sizeof state);
    if (sqlite3_open(":memory:", &db) || sqlite3_prepare_v2(db, "SELECT 6 * 7", -1, &stmt, NULL) ||
        transom_window_create("outside", 4096, TRANSOM_CHUNKED, &window, NULL) ||
        transom_fill(stmt, window, 0, &state, NULL) || transom_window_get(window, 0, 0, &answer, NULL))
        return 1;
    printf("%s %d\n", transom_version(), (int)answer.as.integer);
    transom_window_release(window);
    return sqlite3_finalize(stmt) || sqlite3_close(db);
}
