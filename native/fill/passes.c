/* Counts the instructions of a statement that may each go through a whole value.
 *
 * SQLite looks for a reason to stop only where its program loops, and we look
 * when it allocates. An expression need do neither, so what it may cost has to
 * be bounded before it runs. */
#include "conn.h"

enum { OPCODE_COLUMN = 1, P4_COLUMN = 5 };

/* These compare, copy or convert their operands. A text is read to its end even
 * to be tested for truth or used as a number. Those that fill a b-tree are left
 * out: it allocates to compare a large key, and long IN lists are common. */
static bool reads_values(const char *opcode)
{
    static const char *const all[] = {
        "Add", "AggInverse", "AggStep", "And", "BitAnd", "BitNot", "BitOr", "Cast", "Compare", "Concat", "Divide",
        "Eq", "Found", "Function", "Ge", "Gt", "If", "IfNot", "IsTrue", "Le", "Lt", "Multiply", "Ne", "Not",
        "NotFound", "NotNull", "Or", "PureFunc", "Remainder", "SeekRowid", "ShiftLeft", "ShiftRight", "Subtract"};
    for (size_t i = 0; i < sizeof all / sizeof *all; i++) {
        if (opcode[0] == all[i][0] && strcmp(opcode, all[i]) == 0)
            return true;
    }
    return false;
}

static const char *text_at(sqlite3_stmt *listing, int column)
{
    const char *text = (const char *)sqlite3_value_text(sqlite3_column_value(listing, column));
    return text != NULL ? text : "";
}

/* A listing does not say how many arguments a call has. So this finds a bound on
 * them all: the least power of two with which SQLite takes the statement. */
static int prepare_listing(sqlite3 *db, const char *sql, int len, sqlite3_stmt **listing, int *widest)
{
    int usual = sqlite3_limit(db, SQLITE_LIMIT_FUNCTION_ARG, -1), rc;
    *widest = 1;
    do {
        sqlite3_limit(db, SQLITE_LIMIT_FUNCTION_ARG, *widest *= 2);
        rc = sqlite3_prepare_v2(db, sql, len, listing, NULL);
    } while (rc == SQLITE_ERROR && *widest < usual);
    sqlite3_limit(db, SQLITE_LIMIT_FUNCTION_ARG, usual);
    return rc;
}

int tf_tally_passes(sqlite3 *db, const char *explain, int len, long long *passes)
{
    sqlite3_stmt *listing = NULL;
    long long instructions = 0, more_arguments = 0;
    int widest, rc = prepare_listing(db, explain, len, &listing, &widest);
    *passes = 0;
    if (rc != SQLITE_OK)
        return rc;
    for (; (rc = sqlite3_step(listing)) == SQLITE_ROW; instructions++) {
        if (!reads_values(text_at(listing, OPCODE_COLUMN)))
            continue;
        ++*passes;
        /* A function with no fixed number of arguments makes a pass for each, as json_extract does. */
        if (strstr(text_at(listing, P4_COLUMN), "(-") != NULL)
            more_arguments += widest - 2;
    }
    *passes += more_arguments < instructions ? more_arguments : instructions; /* one loads each argument */
    sqlite3_finalize(listing);
    return rc;
}
