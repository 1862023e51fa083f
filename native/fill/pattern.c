/* LIKE and GLOB. See functions.h. */
#include "functions.h"

/* A wildcard of 0 is not in use. SQLite's planner reads the first three. */
typedef struct dialect {
    uint8_t any, one, set;
    bool folds_case;
} dialect;

static const dialect like = {'%', '_', 0, true}, glob = {'*', '?', '[', false};

static uint32_t lower(uint32_t c) { return c - 'A' < 26 ? c | 0x20 : c; }

/* Reads a set, from just past its opening bracket. One that is not closed holds nothing. */
static bool set_holds(const uint8_t **pattern, uint32_t c)
{
    const uint8_t *p = *pattern;
    bool inverted = *p == '^', found = false;
    p += inverted;
    if (*p == ']') {
        found = c == ']';
        p++;
    }
    uint32_t low = 0; /* what a range could start from */
    while (*p != 0 && *p != ']') {
        uint32_t member = tf_next_char(&p);
        if (member == '-' && low != 0 && *p != 0 && *p != ']') {
            uint32_t high = tf_next_char(&p);
            found |= low <= c && c <= high;
            low = 0;
        } else {
            found |= c == member;
            low = member;
        }
    }
    *pattern = p + (*p != 0);
    return *p != 0 && found != inverted;
}

/* Matches the pattern as far as its end or its next `any`, and moves both on. */
static inline bool run_matches(dialect d, uint32_t escape, const uint8_t **pattern, const uint8_t **text)
{
    while (**pattern != 0 && **pattern != d.any) {
        if (**text == 0)
            return false;
        uint32_t want = tf_next_char(pattern), got = tf_next_char(text);
        if (want == escape) {
            if (**pattern == 0)
                return false;
            want = tf_next_char(pattern);
        } else if (want == d.one) {
            continue;
        } else if (want == d.set) {
            if (!set_holds(pattern, got))
                return false;
            continue;
        }
        if (want != got && !(d.folds_case && lower(want) == lower(got)))
            return false;
    }
    return true;
}

/* Skips the text at which a run that starts with an ASCII literal cannot match. */
static inline const uint8_t *skip_to(dialect d, uint32_t escape, uint8_t first, const uint8_t *text)
{
    if (first >= 0x80 || first == d.one || first == d.set || first == escape)
        return text;
    char cases[3] = {(char)first, d.folds_case && lower(first) - 'a' < 26 ? (char)(first ^ 0x20) : 0, 0};
    return text + strcspn((const char *)text, cases);
}

/* Each run between two `any` is matched at the first place where it can be, since
 * a later one would only leave less for the rest. It is false if the call must stop. */
static inline bool matches(dialect d, uint32_t escape, const uint8_t *pattern, const uint8_t *text)
{
    if (!run_matches(d, escape, &pattern, &text))
        return false;
    while (*pattern != 0) {
        while (*pattern != 0 && *pattern == d.any)
            pattern++;
        if (*pattern == 0)
            return true;
        for (const uint8_t *run = pattern, *start = text;; tf_next_char(&start)) {
            const uint8_t *from = start;
            text = start = skip_to(d, escape, *run, start);
            pattern = run;
            if (run_matches(d, escape, &pattern, &text) && (*pattern != 0 || *text == 0))
                break;
            if (*start == 0 || !tf_spend(tf_current, (size_t)(text - from) + (size_t)(pattern - run)))
                return false;
        }
    }
    return *text == 0;
}

/* Gives false if the result is settled: it is NULL or an error. */
static bool read_escape(sqlite3_context *context, sqlite3_value *v, dialect *d, uint32_t *escape)
{
    const uint8_t *text = sqlite3_value_text(v);
    if (text == NULL)
        return false;
    if ((*escape = tf_next_char(&text)) == 0 || *text != 0) {
        sqlite3_result_error(context, "ESCAPE expression must be a single character", -1);
        return false;
    }
    if (*escape == d->any)
        d->any = 0;
    if (*escape == d->one)
        d->one = 0;
    return true;
}

static void offer_to_planner(sqlite3_context *context, const dialect *d);

enum { LONGEST_PATTERN = 50000 }; /* SQLITE_MAX_LIKE_PATTERN_LENGTH */

static void on_match(sqlite3_context *context, int argc, sqlite3_value **argv)
{
    dialect d = *(const dialect *)sqlite3_user_data(context);
    uint32_t escape = 0;
    if (sqlite3_value_bytes(argv[0]) > LONGEST_PATTERN) {
        sqlite3_result_error(context, "LIKE or GLOB pattern too complex", -1);
        return;
    }
    if (argc == 3 && !read_escape(context, argv[2], &d, &escape))
        return;
    const uint8_t *pattern = sqlite3_value_text(argv[0]), *text = sqlite3_value_text(argv[1]);
    if (pattern == NULL || text == NULL) {
        if (tf_current == NULL) /* see tf_define_patterns */
            offer_to_planner(context, sqlite3_user_data(context));
        return;
    }
    bool found = matches(d, escape, pattern, text);
    if (tf_current->stopped)
        sqlite3_result_error_code(context, SQLITE_INTERRUPT);
    else
        sqlite3_result_int64(context, found);
}

/* The planner uses an index for a pattern's prefix only if the function has flags
 * that SQLite's interface cannot set. So they are set in SQLite's private record
 * of the function, which is the second field of its context. If that record is
 * not as expected it is left alone, and patterns are right but use no index. */
typedef struct function_record {
    int16_t argc;
    uint32_t flags;
    const dialect *data;
    struct function_record *next;
    tf_function *call;
} function_record;

enum { IS_LIKE = 0x4, IS_CASE_SENSITIVE = 0x8 }; /* SQLITE_FUNC_LIKE and SQLITE_FUNC_CASE */

static void offer_to_planner(sqlite3_context *context, const dialect *d)
{
    function_record *f = ((function_record **)context)[1];
    if (f != NULL && f->data == d && f->call == on_match && (f->flags & SQLITE_DETERMINISTIC))
        f->flags |= d->folds_case ? IS_LIKE : IS_LIKE | IS_CASE_SENSITIVE;
}

int tf_define_patterns(tf_conn *c)
{
    int rc = tf_define(c, "like", 2, &like, on_match);
    if (rc == SQLITE_OK)
        rc = tf_define(c, "like", 3, &like, on_match);
    if (rc == SQLITE_OK)
        rc = tf_define(c, "glob", 2, &glob, on_match);
    if (rc != SQLITE_OK)
        return rc;
    /* This is the only time that they run outside a call. It does not read the file. */
    return sqlite3_exec(c->db, "VALUES (like(NULL, NULL), like(NULL, NULL, '!'), glob(NULL, NULL))", NULL, NULL, NULL);
}
