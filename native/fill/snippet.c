/* FTS5's snippet. See functions.h.
 *
 * It goes through all of a document's matches once for each of them. It gets them
 * from an interface that it is handed, so SQLite's own function is called with a
 * copy of that interface which counts the work. */
#include "functions.h"

enum { EXTENSION_VERSION = 4, MATCH_WORK = 8 };

/* FTS5 cannot be asked for a function, so these mirror the start of its private
 * records. If they are not as expected, snippet is left alone. */
typedef struct auxiliary {
    const struct registry *registry;
    const char *name;
    void *data;
    tf_fts5_function *call;
    void (*destroy)(void *);
    struct auxiliary *next;
} auxiliary;

typedef struct registry {
    struct tf_fts5_api api;
    sqlite3 *db;
    long long next_id;
    auxiliary *functions;
} registry;

static __thread const struct tf_fts5_extension *plain;

/* The match is given even on failure, since snippet looks at it before the code. */
static int on_match_wanted(void *cursor, int index, int *phrase, int *column, int *offset)
{
    int rc = plain->xInst(cursor, index, phrase, column, offset);
    return !tf_current->stopped && tf_spend(tf_current, MATCH_WORK) ? rc : SQLITE_INTERRUPT;
}

static void on_snippet(const struct tf_fts5_extension *api, void *cursor, sqlite3_context *context, int argc,
                       sqlite3_value **argv)
{
    const auxiliary *built_in = api->xUserData(cursor);
    struct tf_fts5_extension counting;
    if (api->iVersion == EXTENSION_VERSION) { /* the size of any other is unknown */
        counting = *(plain = api);
        counting.xInst = on_match_wanted;
        api = &counting;
    }
    built_in->call(api, cursor, context, argc, argv);
    if (tf_current->stopped)
        sqlite3_result_error_code(context, SQLITE_INTERRUPT);
}

/* This does not read the file. */
static int find_registry(sqlite3 *db, registry **found)
{
    sqlite3_stmt *stmt;
    int rc = sqlite3_prepare_v2(db, "VALUES (fts5(?1))", -1, &stmt, NULL);
    if (rc != SQLITE_OK)
        return rc;
    sqlite3_bind_pointer(stmt, 1, found, "fts5_api_ptr", NULL);
    sqlite3_step(stmt);
    return sqlite3_finalize(stmt);
}

int tf_define_snippet(tf_conn *c)
{
    registry *r = NULL;
    int rc = sqlite3_compileoption_used("ENABLE_FTS5") ? find_registry(c->db, &r) : SQLITE_OK;
    if (r == NULL || r->db != c->db)
        return rc;
    for (auxiliary *f = r->functions; f != NULL && f->registry == r && f->name == (const char *)(f + 1); f = f->next) {
        if (strcmp(f->name, "snippet") == 0)
            return r->api.xCreateFunction(&r->api, f->name, f, on_snippet, NULL);
    }
    return SQLITE_OK;
}
