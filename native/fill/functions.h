/* Stand-ins for those of SQLite's functions whose time can grow with the product
 * of their arguments' sizes. Private.
 *
 * SQLite looks for a reason to stop only between instructions, so one such call
 * could run for hours. These give the same results, and count their work with
 * tf_spend. They run only within a call, so tf_current is their connection. */
#ifndef TRANSOM_FUNCTIONS_H
#define TRANSOM_FUNCTIONS_H

#include "conn.h"

typedef void tf_function(sqlite3_context *context, int argc, sqlite3_value **argv);

/* With these flags a function can be used in indexes and views, as a built-in can. */
enum { TF_LIKE_A_BUILT_IN = SQLITE_UTF8 | SQLITE_DETERMINISTIC | SQLITE_INNOCUOUS };

static inline int tf_define(tf_conn *c, const char *name, int argc, const void *data, tf_function *call)
{
    return sqlite3_create_function(c->db, name, argc, TF_LIKE_A_BUILT_IN, (void *)data, call, NULL, NULL);
}

/* Makes the function fail if the call must stop. */
static inline bool tf_spend_in(sqlite3_context *context, size_t work)
{
    if (tf_spend(tf_current, work))
        return true;
    sqlite3_result_error_code(context, SQLITE_INTERRUPT);
    return false;
}

static inline bool tf_continues(uint8_t byte) { return (byte & 0xc0) == 0x80; }

/* Reads a character of text that ends with a NUL. Bad UTF-8 is read as SQLite
 * reads it: a lead byte takes all the continuation bytes that follow. */
static inline uint32_t tf_next_char(const uint8_t **text)
{
    uint32_t c = *(*text)++;
    if (c < 0xc0)
        return c;
    c &= 0x7fu >> __builtin_clz(~(c << 24));
    while (tf_continues(**text))
        c = c << 6 | (*(*text)++ & 0x3f);
    return c < 0x80 || (c & 0xfffff800) == 0xd800 ? 0xfffd : c;
}

int tf_define_searches(tf_conn *c); /* instr, replace, trim, ltrim, rtrim and unhex */
int tf_define_patterns(tf_conn *c); /* like and glob */
int tf_define_patches(tf_conn *c);  /* json_patch and jsonb_patch */
int tf_define_snippet(tf_conn *c);  /* FTS5's, if SQLite has that */

/* Closes what json_patch and jsonb_patch have opened. */
void tf_close_helper(tf_conn *c);

#endif
