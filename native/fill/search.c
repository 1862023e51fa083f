/* The functions that look for one text in another. See functions.h. */
#define _GNU_SOURCE /* for memmem */
#include "functions.h"

typedef struct span {
    const uint8_t *at;
    size_t len;
} span;

/* The length is asked second: converting changes it. */
static span text_of(sqlite3_value *v)
{
    const uint8_t *at = sqlite3_value_text(v);
    return (span){at, (size_t)sqlite3_value_bytes(v)};
}

static span blob_of(sqlite3_value *v)
{
    const uint8_t *at = sqlite3_value_blob(v);
    return (span){at, (size_t)sqlite3_value_bytes(v)};
}

enum { SHORT_NEEDLE = 32, STRETCH = 1 << 18 };

/* memmem is linear, but setting it up costs more than a short search does. */
static const uint8_t *find_within(const uint8_t *at, size_t starts, span needle)
{
    if (needle.len > SHORT_NEEDLE)
        return memmem(at, starts - 1 + needle.len, needle.at, needle.len);
    for (const uint8_t *end = at + starts; (at = memchr(at, needle.at[0], (size_t)(end - at))) != NULL; at++) {
        if (memcmp(at, needle.at, needle.len) == 0)
            return at;
    }
    return NULL;
}

/* Moves *at to the next place of a needle that is not empty, or to hay.len if
 * there is none. Gives false if the call must stop. */
static bool find(sqlite3_context *context, span hay, span needle, size_t *at)
{
    while (hay.len - *at >= needle.len) {
        size_t starts = hay.len - *at - needle.len + 1;
        if (starts > STRETCH + needle.len)
            starts = STRETCH + needle.len;
        const uint8_t *from = hay.at + *at, *found = find_within(from, starts, needle);
        size_t passed = found != NULL ? (size_t)(found - from) : starts;
        *at += passed;
        if (!tf_spend_in(context, passed + needle.len))
            return false;
        if (found != NULL)
            return true;
    }
    *at = hay.len;
    return true;
}

static void give_position(sqlite3_context *context, span hay, span needle, bool in_characters)
{
    size_t at = 0;
    if (needle.len == 0) {
        sqlite3_result_int64(context, 1);
        return;
    }
    if (in_characters && tf_continues(needle.at[0]) && hay.len > needle.len)
        hay.len = needle.len; /* it could be found later only inside a character */
    if (!find(context, hay, needle, &at))
        return;
    size_t position = at < hay.len ? at + 1 : 0;
    if (in_characters && position != 0) {
        for (size_t i = 1; i <= at; i++)
            position -= tf_continues(hay.at[i]);
    }
    sqlite3_result_int64(context, (long long)position);
}

static void give_text_position(sqlite3_context *context, sqlite3_value *in, sqlite3_value *of)
{
    span hay = {0}, needle = {0};
    bool empty = of != NULL && sqlite3_value_bytes(of) == 0;
    if (in != NULL && of != NULL)
        hay = text_of(in), needle = text_of(of);
    if (needle.len == 0 && !empty) /* one byte, read as UTF-16: SQLite then finds the NUL */
        hay.len++, needle.len++;
    if (hay.at == NULL || needle.at == NULL)
        sqlite3_result_error_nomem(context);
    else
        give_position(context, hay, needle, true);
}

static void on_instr(sqlite3_context *context, int argc, sqlite3_value **argv)
{
    int hay_type = sqlite3_value_type(argv[0]), needle_type = sqlite3_value_type(argv[1]);
    (void)argc;
    if (hay_type == SQLITE_NULL || needle_type == SQLITE_NULL)
        return;
    if (hay_type != SQLITE_BLOB && needle_type != SQLITE_BLOB) {
        give_text_position(context, argv[0], argv[1]);
    } else if (hay_type != needle_type) { /* copies, since reading a blob as text changes it */
        sqlite3_value *hay = sqlite3_value_dup(argv[0]), *needle = sqlite3_value_dup(argv[1]);
        give_text_position(context, hay, needle);
        sqlite3_value_free(hay);
        sqlite3_value_free(needle);
    } else {
        span hay = blob_of(argv[0]), needle = blob_of(argv[1]);
        if ((hay.at == NULL && hay.len > 0) || (needle.at == NULL && needle.len > 0))
            sqlite3_result_error_nomem(context);
        else
            give_position(context, hay, needle, false);
    }
}

/* Sets *size to that of the result, and writes the result too if out is not NULL. */
static bool substitute(sqlite3_context *context, span text, span old, span with, uint8_t *out, uint64_t *size)
{
    *size = 0;
    for (size_t from = 0, at = 0;; from = at += old.len) {
        if (!find(context, text, old, &at))
            return false;
        if (out != NULL)
            memcpy(out + *size, text.at + from, at - from);
        *size += at - from;
        if (at == text.len)
            return true;
        if (out != NULL)
            memcpy(out + *size, with.at, with.len);
        *size += with.len;
    }
}

static uint8_t *room_for(sqlite3_context *context, uint64_t size)
{
    if (size > (uint64_t)sqlite3_limit(tf_current->db, SQLITE_LIMIT_LENGTH, -1)) {
        sqlite3_result_error_toobig(context);
        return NULL;
    }
    uint8_t *room = sqlite3_malloc((int)size + 1);
    if (room == NULL)
        sqlite3_result_error_nomem(context);
    return room;
}

static void give_copy(sqlite3_context *context, span text)
{
    sqlite3_result_text(context, (const char *)text.at, (int)text.len, SQLITE_TRANSIENT);
}

static void on_replace(sqlite3_context *context, int argc, sqlite3_value **argv)
{
    span text = text_of(argv[0]), old = text_of(argv[1]);
    (void)argc;
    if (text.at == NULL || old.at == NULL)
        return;
    if (old.at[0] == 0) {
        give_copy(context, text);
        return;
    }
    span with = text_of(argv[2]);
    uint64_t size = text.len;
    if (with.at == NULL || (with.len > old.len && !substitute(context, text, old, with, NULL, &size)))
        return;
    uint8_t *out = room_for(context, size);
    if (out != NULL && substitute(context, text, old, with, out, &size))
        sqlite3_result_text(context, (char *)out, (int)size, sqlite3_free);
    else
        sqlite3_free(out);
}

enum { LEFT = 1, RIGHT = 2 };

/* The length of the first character of set that is at that side of text, or 0.
 * It is 0 too if the call must stop. */
static size_t edge_in_set(span text, const uint8_t *set, int side)
{
    const uint8_t *next = set;
    size_t found = 0;
    while (found == 0 && *next != 0) {
        const uint8_t *member = next;
        tf_next_char(&next);
        size_t len = (size_t)(next - member);
        if (len > text.len)
            continue;
        const uint8_t *edge = side == LEFT ? text.at : text.at + text.len - len;
        if (*edge == *member && (len == 1 || memcmp(edge, member, len) == 0))
            found = len;
    }
    return tf_spend(tf_current, (size_t)(next - set)) ? found : 0;
}

static void on_trim(sqlite3_context *context, int argc, sqlite3_value **argv)
{
    int sides = *(const int *)sqlite3_user_data(context);
    span text = text_of(argv[0]);
    const uint8_t *set = sqlite3_value_text(argv[1]);
    (void)argc;
    if (text.at == NULL || set == NULL)
        return;
    for (size_t len; (sides & LEFT) && (len = edge_in_set(text, set, LEFT)) != 0; text.len -= len)
        text.at += len;
    for (size_t len; (sides & RIGHT) && (len = edge_in_set(text, set, RIGHT)) != 0;)
        text.len -= len;
    if (tf_current->stopped)
        sqlite3_result_error_code(context, SQLITE_INTERRUPT);
    else
        give_copy(context, text);
}

static int hex_digit(uint8_t c)
{
    if (c >= '0' && c <= '9')
        return c - '0';
    c |= 0x20;
    return c >= 'a' && c <= 'f' ? c - 'a' + 10 : -1;
}

/* It is false too if the call must stop. */
static bool is_among(sqlite3_context *context, uint32_t c, span set)
{
    const uint8_t *next = set.at;
    bool found = false;
    while (!found && next < set.at + set.len)
        found = tf_next_char(&next) == c;
    return tf_spend_in(context, (size_t)(next - set.at)) && found;
}

static void on_unhex(sqlite3_context *context, int argc, sqlite3_value **argv)
{
    span text = text_of(argv[0]), ignored = text_of(argv[1]);
    (void)argc;
    uint8_t *out = text.at != NULL && ignored.at != NULL ? room_for(context, text.len / 2) : NULL;
    bool sound = out != NULL;
    int size = 0;
    for (const uint8_t *next = text.at; sound && *next != 0;) {
        int high = hex_digit(next[0]), low = hex_digit(next[1]);
        if (high < 0) {
            sound = is_among(context, tf_next_char(&next), ignored);
        } else if ((sound = low >= 0)) {
            out[size++] = (uint8_t)(high << 4 | low);
            next += 2;
        }
    }
    if (sound)
        sqlite3_result_blob(context, out, size, sqlite3_free);
    else
        sqlite3_free(out);
}

int tf_define_searches(tf_conn *c)
{
    static const struct {
        const char *name;
        tf_function *call;
        int argc, sides;
    } all[] = {
        {"instr", on_instr, 2, 0},   {"replace", on_replace, 3, 0}, {"unhex", on_unhex, 2, 0},
        {"ltrim", on_trim, 2, LEFT}, {"rtrim", on_trim, 2, RIGHT},  {"trim", on_trim, 2, LEFT | RIGHT},
    };
    int rc = SQLITE_OK;
    for (size_t i = 0; rc == SQLITE_OK && i < sizeof all / sizeof *all; i++)
        rc = tf_define(c, all[i].name, all[i].argc, &all[i].sides, all[i].call);
    return rc;
}
