/* json_patch and jsonb_patch. See functions.h.
 *
 * SQLite searches the target once for each key of the patch. Applying a patch is
 * the same as applying its members one after another, so a large one is cut into
 * slices, and SQLite's own function applies each. That function is hidden by ours,
 * and is called on a second connection, which has no file. */
#include "functions.h"

enum { PATCH_AS_TEXT, PATCH_AS_BLOB, TO_BLOB, TO_TEXT };

static const char *const helper_sql[TF_HELPERS] = {"SELECT json_patch(?1, ?2)", "SELECT jsonb_patch(?1, ?2)",
                                                   "SELECT jsonb(?1)", "SELECT json(?1)"};

enum {
    SLICE_WORK = 1 << 27, /* bytes of patch times bytes of target, for one call of SQLite's */
    JSONB_OBJECT = 12,
    LONG_HEADER = 5,
    DEEPEST = 1000, /* JSON_MAX_DEPTH */
    JSON_SUBTYPE = 'J'
};

/* What the second connection keeps is charged to nobody. */
static int prepare_helper(tf_conn *c, int which)
{
    int rc = SQLITE_OK;
    tf_current = NULL;
    if (c->helper == NULL)
        rc = sqlite3_open_v2(":memory:", &c->helper, SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX, NULL);
    if (rc == SQLITE_OK)
        rc = sqlite3_prepare_v2(c->helper, helper_sql[which], -1, &c->helpers[which], NULL);
    tf_current = c;
    return rc;
}

/* Returns a value for the caller to free, or NULL once it has made the function fail.
 * The second argument is `second` or the blob, if there is one. */
static sqlite3_value *call_helper(sqlite3_context *context, int which, sqlite3_value *first, sqlite3_value *second,
                                  const uint8_t *blob, size_t len)
{
    tf_conn *c = tf_current;
    int rc = c->helpers[which] != NULL ? SQLITE_OK : prepare_helper(c, which);
    if (rc != SQLITE_OK) {
        sqlite3_result_error_code(context, rc);
        return NULL;
    }
    sqlite3_stmt *stmt = c->helpers[which];
    sqlite3_limit(c->helper, SQLITE_LIMIT_LENGTH, c->value_limit);
    rc = sqlite3_bind_value(stmt, 1, first);
    if (rc == SQLITE_OK && second != NULL)
        rc = sqlite3_bind_value(stmt, 2, second);
    if (rc == SQLITE_OK && blob != NULL)
        rc = sqlite3_bind_blob(stmt, 2, blob, (int)len, SQLITE_STATIC);
    if (rc == SQLITE_OK)
        rc = sqlite3_step(stmt);
    sqlite3_value *result = rc == SQLITE_ROW ? sqlite3_value_dup(sqlite3_column_value(stmt, 0)) : NULL;
    if (rc == SQLITE_ERROR)
        sqlite3_result_error(context, sqlite3_errmsg(c->helper), -1);
    else if (result == NULL)
        sqlite3_result_error_code(context, rc == SQLITE_ROW ? SQLITE_NOMEM : rc);
    sqlite3_reset(stmt);
    sqlite3_clear_bindings(stmt);
    return result;
}

/* One element of JSONB (sqlite.org/jsonb.html). */
typedef struct element {
    const uint8_t *start, *payload, *end;
} element;

/* Gives false if no whole element lies between at and end. */
static bool read_element(const uint8_t *at, const uint8_t *end, element *e)
{
    if (at >= end)
        return false;
    uint64_t size = *at >> 4;
    size_t more = size < 12 ? 0 : (size_t)1 << (size - 12);
    if (more >= (size_t)(end - at))
        return false;
    for (size_t i = 1; i <= more; i++)
        size = (i == 1 ? 0 : size << 8) | at[i];
    const uint8_t *payload = at + 1 + more;
    if (size > (uint64_t)(end - payload))
        return false;
    *e = (element){at, payload, payload + size};
    return true;
}

static bool is_object(element e) { return (*e.start & 15) == JSONB_OBJECT; }

/* The keys that lead to an object in the patch, from the innermost. */
typedef struct trail {
    element key;
    const struct trail *outer;
    int depth;
} trail;

typedef struct patching {
    sqlite3_context *context;
    sqlite3_value *target; /* NULL once the function has failed */
    uint8_t *room_end;     /* of the memory in which a slice is built backwards */
} patching;

static uint8_t *prepend(uint8_t *at, const uint8_t *start, const uint8_t *end)
{
    return memcpy(at - (end - start), start, (size_t)(end - start));
}

/* Applies some members of the object at the end of a trail. */
static void apply_slice(patching *p, const trail *t, const uint8_t *start, const uint8_t *end)
{
    if (p->target == NULL)
        return;
    uint8_t *at = prepend(p->room_end, start, end);
    for (;; t = t->outer) {
        uint32_t size = (uint32_t)(p->room_end - at);
        uint8_t header[LONG_HEADER] = {0xe0 | JSONB_OBJECT, size >> 24, size >> 16, size >> 8, size};
        at = prepend(at, header, header + LONG_HEADER);
        if (t == NULL)
            break;
        at = prepend(at, t->key.start, t->key.end);
    }
    sqlite3_value *old = p->target;
    p->target = tf_spend_in(p->context, TF_WORK_PER_LOOK)
                    ? call_helper(p->context, PATCH_AS_BLOB, old, NULL, at, (size_t)(p->room_end - at))
                    : NULL;
    sqlite3_value_free(old);
}

static bool is_quick(uint64_t target_size, uint64_t patch_size)
{
    return patch_size * (target_size + patch_size) <= SLICE_WORK;
}

/* Whatever is malformed or too deep goes into the last slice, for SQLite to refuse. */
static void apply_object(patching *p, const trail *t, element object)
{
    const uint8_t *start = object.payload;
    int depth = t != NULL ? t->depth + 1 : 1;
    element key, value = {.end = start};
    while (p->target != NULL && read_element(value.end, object.end, &key) && read_element(key.end, object.end, &value)) {
        uint64_t size = (uint64_t)sqlite3_value_bytes(p->target);
        if (is_quick(size, (uint64_t)(value.end - start)))
            continue;
        if (start != key.start)
            apply_slice(p, t, start, key.start);
        start = key.start;
        if (is_object(value) && depth <= DEEPEST && !is_quick(size, (uint64_t)(value.end - start))) {
            apply_object(p, &(trail){key, t, depth}, value);
            start = value.end;
        }
    }
    apply_slice(p, t, start, object.end); /* even an empty one makes its target an object */
}

static sqlite3_value *apply_in_slices(sqlite3_context *context, sqlite3_value *target, element patch)
{
    size_t room = (size_t)(patch.end - patch.start) + LONG_HEADER * (DEEPEST + 1);
    uint8_t *memory = sqlite3_malloc((int)room);
    if (memory == NULL) {
        sqlite3_result_error_nomem(context);
        return NULL;
    }
    patching p = {context, call_helper(context, TO_BLOB, target, NULL, NULL, 0), memory + room};
    apply_object(&p, NULL, patch);
    sqlite3_free(memory);
    return p.target;
}

static sqlite3_value *apply_large(sqlite3_context *context, int form, sqlite3_value *target, sqlite3_value *patch)
{
    sqlite3_value *parsed = call_helper(context, TO_BLOB, patch, NULL, NULL, 0), *result;
    if (parsed == NULL)
        return NULL;
    const uint8_t *blob = sqlite3_value_blob(parsed);
    element whole;
    if (blob == NULL || !read_element(blob, blob + sqlite3_value_bytes(parsed), &whole) || !is_object(whole)) {
        result = call_helper(context, form, target, patch, NULL, 0); /* it replaces the target */
    } else if ((result = apply_in_slices(context, target, whole)) != NULL && form == PATCH_AS_TEXT) {
        sqlite3_value *merged = result;
        result = call_helper(context, TO_TEXT, merged, NULL, NULL, 0);
        sqlite3_value_free(merged);
    }
    sqlite3_value_free(parsed);
    return result;
}

static void on_patch(sqlite3_context *context, int argc, sqlite3_value **argv)
{
    int form = *(const int *)sqlite3_user_data(context);
    (void)argc;
    if (sqlite3_value_type(argv[0]) == SQLITE_NULL)
        return;
    sqlite3_value *result = is_quick((uint64_t)sqlite3_value_bytes(argv[0]), (uint64_t)sqlite3_value_bytes(argv[1]))
                                ? call_helper(context, form, argv[0], argv[1], NULL, 0)
                                : apply_large(context, form, argv[0], argv[1]);
    if (result == NULL)
        return;
    sqlite3_result_value(context, result);
    if (sqlite3_value_type(result) == SQLITE3_TEXT)
        sqlite3_result_subtype(context, JSON_SUBTYPE);
    sqlite3_value_free(result);
}

int tf_define_patches(tf_conn *c)
{
    static const int as_text = PATCH_AS_TEXT, as_blob = PATCH_AS_BLOB;
    int rc = sqlite3_create_function(c->db, "json_patch", 2, TF_LIKE_A_BUILT_IN | SQLITE_RESULT_SUBTYPE,
                                     (void *)&as_text, on_patch, NULL, NULL);
    return rc != SQLITE_OK ? rc : tf_define(c, "jsonb_patch", 2, &as_blob, on_patch);
}

void tf_close_helper(tf_conn *c)
{
    for (int i = 0; i < TF_HELPERS; i++)
        sqlite3_finalize(c->helpers[i]);
    sqlite3_close_v2(c->helper);
}
