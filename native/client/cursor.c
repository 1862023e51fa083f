/* Moving a cursor and reading its cells. */
#include "cursor.h"

#include <inttypes.h>
#include <stdlib.h>

#define SLOW_PATH __attribute__((noinline))

static bool in_hand(const transom_cursor *c, int64_t row)
{
    return (uint64_t)row - (uint64_t)c->page.start < c->page.view.rows;
}

static bool past_end(const transom_cursor *c, int64_t row) { return c->total >= 0 && row >= c->total; }

/* Gets the page that holds row, or else settles the position. */
SLOW_PATH static bool turn_page(transom_cursor *c, int64_t row)
{
    if (row >= 0 && !past_end(c, row)) {
        c->stopped = c->stopped || transom__cursor_fetch(c, row, first_failure(c)) != TRANSOM_OK;
        if (c->stopped || in_hand(c, row))
            return !c->stopped;
    }
    c->position = row < 0 ? -1 : c->total;
    c->width = 0;
    return false;
}

SLOW_PATH static int bad_row(transom_cursor *c, int64_t row)
{
    transom__report(first_failure(c), TRANSOM_PROTOCOL, "row %" PRId64 " lies outside its window", row);
    c->stopped = true;
    c->width = c->page.view.rows = 0;
    return 0;
}

TW_INLINE int seek(transom_cursor *c, int64_t row)
{
    if (!in_hand(c, row) && !turn_page(c, row))
        return 0;
    if (!tw_view_row(&c->page.view, (uint32_t)(row - c->page.start), &c->first))
        return bad_row(c, row);
    c->position = row;
    c->width = c->columns;
    return 1;
}

int transom_cursor_move_to(transom_cursor *c, int64_t row) { return seek(c, row); }
int transom_cursor_next(transom_cursor *c) { return seek(c, c->position + (c->position < INT64_MAX)); }
int transom_cursor_previous(transom_cursor *c) { return transom_cursor_move_to(c, c->position - 1); }
int64_t transom_cursor_position(const transom_cursor *c) { return c->position; }

int transom_cursor_status(const transom_cursor *c, transom_error *err)
{
    if (err && c->status.code != TRANSOM_OK)
        *err = c->status;
    return c->status.code;
}

int transom_cursor_columns(const transom_cursor *c) { return (int)c->columns; }
transom_value transom_cursor_extras(const transom_cursor *c) { return c->extras; }

const char *transom_cursor_column_name(const transom_cursor *c, int column)
{
    return (uint32_t)column < c->columns ? c->names[column] : NULL;
}

/* strcasecmp would go by the locale. */
static int fold(char c) { return c >= 'A' && c <= 'Z' ? c - 'A' + 'a' : c; }

static bool same_but_for_case(const char *a, const char *b)
{
    while (*a && fold(*a) == fold(*b))
        a++, b++;
    return *a == *b;
}

int transom_cursor_column_index(const transom_cursor *c, const char *name)
{
    int near = -1;
    for (int i = 0; i < (int)c->columns; i++) {
        if (strcmp(c->names[i], name) == 0)
            return i;
        if (near < 0 && same_but_for_case(c->names[i], name))
            near = i;
    }
    const char *dot = strchr(name, '.');
    return near < 0 && dot ? transom_cursor_column_index(c, dot + 1) : near;
}

TW_INLINE bool cell(const transom_cursor *c, int column, tw_cell *out)
{
    return (uint32_t)column < c->width && tw_view_cell(&c->page.view, c->first, (uint32_t)column, out);
}

SLOW_PATH static void no_cell(transom_cursor *c, int column)
{
    transom_error *err = first_failure(c);
    if ((uint32_t)column >= c->columns)
        transom__report(err, TRANSOM_RANGE, "no column %d in a row of %u columns", column, c->columns);
    else if (c->width == 0)
        transom__report(err, TRANSOM_RANGE, "the cursor is on no row, at position %" PRId64, c->position);
    else
        transom__report(err, TRANSOM_PROTOCOL, "column %d has an unknown type or lies outside its window", column);
}

transom_value transom_cursor_value(transom_cursor *c, int column)
{
    tw_cell found;
    if (cell(c, column, &found))
        return transom__value_of(&found);
    no_cell(c, column);
    return transom_null();
}

/* Reads a cell that is not of the type wanted. A blob is wanted as any bytes. */
SLOW_PATH static transom_value convert(transom_cursor *c, int column, int type)
{
    transom_value v = transom_cursor_value(c, column);
    transom_value out = type >= TRANSOM_TEXT ? transom_text("") : transom_integer(0);
    transom_error *err = first_failure(c);
    int code;
    if (v.type == TRANSOM_NULL || v.type == type)
        return v.type == type ? v : out;
    if (type == TRANSOM_INTEGER) {
        code = transom_value_int64(&v, &out.as.integer, err);
    } else if (type == TRANSOM_FLOAT) {
        code = transom_value_float64(&v, &out.as.real, err);
    } else {
        c->numbers = c->numbers ? c->numbers : calloc(c->columns, sizeof *c->numbers);
        code = c->numbers ? transom_value_text(&v, c->numbers[column], &out, err) : FAIL_MEMORY(err);
    }
    if (code != TRANSOM_OK && err)
        transom__report(err, code, "column \"%s\": %s", c->names[column], err->message);
    return out;
}

int64_t transom_cursor_int64(transom_cursor *c, int column)
{
    tw_cell found;
    if (cell(c, column, &found) && found.type == TW_INTEGER)
        return (int64_t)found.bits;
    return convert(c, column, TRANSOM_INTEGER).as.integer;
}

double transom_cursor_float64(transom_cursor *c, int column)
{
    tw_cell found;
    if (cell(c, column, &found) && found.type == TW_FLOAT)
        return transom__value_of(&found).as.real;
    return convert(c, column, TRANSOM_FLOAT).as.real;
}

TW_INLINE const void *bytes(transom_cursor *c, int column, int type, size_t *size)
{
    tw_cell found;
    bool direct = cell(c, column, &found) && (found.type == TW_TEXT || found.type == (uint32_t)type);
    transom_value v = direct ? transom__value_of(&found) : convert(c, column, type);
    *size = v.size;
    return v.as.blob;
}

const char *transom_cursor_text(transom_cursor *c, int column, size_t *size)
{
    return bytes(c, column, TRANSOM_TEXT, size);
}

const void *transom_cursor_blob(transom_cursor *c, int column, size_t *size)
{
    return bytes(c, column, TRANSOM_BLOB, size);
}
