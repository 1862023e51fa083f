/* Counts changed rows, so that only the first few of a table cross into Go. */
#include "conn.h"

static uint64_t hash_of(const char *table, int op, int by_key)
{
    uint64_t h = (uint64_t)(op * 2 + by_key) << 32;
    while (*table != 0)
        h = (h ^ (uint8_t)*table++) * 0x100000001b3;
    return h;
}

static void report(tf_conn *c, int by_key, const char *table, int op, long long rowid, int keys, sqlite3_value **key)
{
    uint64_t hash = hash_of(table, op, by_key);
    uint32_t i = 0;
    int what = by_key;
    while (i < c->tallies && c->tally[i].hash != hash)
        i++;
    if (i == c->tallies) {
        if (i == TF_TALLIES)
            return;
        c->tally[i].hash = hash;
        c->tally[i].rows = 0;
        if (++c->tallies == TF_TALLIES)
            what = TF_LOST;
    }
    if (c->tally[i].rows > TF_MAX_KEYS)
        return;
    if (++c->tally[i].rows > TF_MAX_KEYS)
        what = TF_MANY;
    c->callbacks.changed(c->owner, by_key, what, (char *)table, op, rowid, keys, key);
}

static void on_update(void *arg, int op, const char *database, const char *table, long long rowid)
{
    if (strcmp(database, "main") == 0)
        report(arg, TF_ROWID, table, op, rowid, 0, NULL);
}

static void on_trigger(sqlite3_context *context, int argc, sqlite3_value **argv)
{
    const char *table = argc > 2 ? (const char *)sqlite3_value_text(argv[0]) : NULL;
    if (table != NULL)
        report(sqlite3_user_data(context), TF_KEY, table, (int)sqlite3_value_int64(argv[1]), 0, argc - 2, argv + 2);
}

int tf_track(tf_conn *c)
{
    sqlite3_update_hook(c->db, on_update, c);
    return sqlite3_create_function(c->db, TF_CHANGED_FUNCTION, -1, SQLITE_UTF8, c, on_trigger, NULL, NULL);
}
