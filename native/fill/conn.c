#include "conn.h"

#include <stdlib.h>
#include <time.h>

#include "fill.h"
#include "functions.h"

enum {
    PROGRESS_OPS = 32, /* a few rows of a scan */
    PROGRESS_WORK = TF_WORK_PER_LOOK / 8,
    MILLISECOND = 1000000
};

/* The coarse clock moves every few milliseconds and costs next to nothing. */
static int64_t now(clockid_t clock)
{
    struct timespec t;
    clock_gettime(clock, &t);
    return (int64_t)t.tv_sec * 1000 * MILLISECOND + t.tv_nsec;
}

__thread tf_conn *tf_current;

/* A call that ends within one tick of the clock never crosses back to Go. */
bool tf_must_stop(tf_conn *c)
{
    int64_t t = now(CLOCK_MONOTONIC_COARSE);
    c->work = 0;
    if (c->started == 0)
        c->started = c->polled = t;
    if (t == c->polled || c->stopped)
        return c->stopped;
    c->polled = t;
    c->timed_out = c->time_limit != 0 && t - c->started > c->time_limit;
    return c->stopped = c->timed_out || c->callbacks.poll(c->owner);
}

/* An instruction may go through all the memory that its statement holds, so the
 * more that is, the more often the clock is read. */
static int on_progress(void *arg)
{
    tf_conn *c = arg;
    return c->stopped || !tf_spend(c, PROGRESS_WORK + (size_t)c->tab.held);
}

static int on_busy(void *arg, int tries)
{
    tf_conn *c = arg;
    int64_t t = now(CLOCK_MONOTONIC);
    if (tries == 0)
        c->busy_since = t;
    if (t - c->busy_since >= c->busy_limit || c->callbacks.poll(c->owner))
        return 0;
    struct timespec pause = {.tv_nsec = (MILLISECOND / 8) << (tries < 6 ? tries : 6)};
    nanosleep(&pause, NULL);
    return 1;
}

static int on_authorize(void *arg, int op, const char *first, const char *second, const char *database,
                        const char *via)
{
    tf_conn *c = arg;
    /* A statement is halted while SQLite prepares it again. If it is running,
     * this is the private SQL of a virtual table or of VACUUM. */
    if (sqlite3_stmt_busy(c->running))
        return SQLITE_OK;
    return c->callbacks.authorize(c->owner, op, (char *)first, (char *)second, (char *)database, (char *)via);
}

static void on_changes(sqlite3_context *context, int argc, sqlite3_value **argv)
{
    tf_conn *c = sqlite3_user_data(context);
    (void)argc, (void)argv;
    sqlite3_result_int64(context, c->client_changes ? c->client.changes : sqlite3_changes(c->db));
}

static void on_total_changes(sqlite3_context *context, int argc, sqlite3_value **argv)
{
    tf_conn *c = sqlite3_user_data(context);
    (void)argc, (void)argv;
    sqlite3_result_int64(context, c->client_changes ? c->client.total_changes : sqlite3_total_changes(c->db));
}

static int define_functions(tf_conn *c)
{
    int flags = SQLITE_UTF8 | SQLITE_INNOCUOUS;
    int rc = sqlite3_create_function(c->db, "changes", 0, flags, c, on_changes, NULL, NULL);
    if (rc == SQLITE_OK)
        rc = sqlite3_create_function(c->db, "total_changes", 0, flags, c, on_total_changes, NULL, NULL);
    if (rc == SQLITE_OK)
        rc = tf_define_searches(c);
    if (rc == SQLITE_OK)
        rc = tf_define_patches(c);
    if (rc == SQLITE_OK)
        rc = tf_define_snippet(c);
    return rc != SQLITE_OK ? rc : tf_define_patterns(c);
}

void tf_foreign_keys(tf_conn *c, bool on)
{
    sqlite3_db_config(c->db, SQLITE_DBCONFIG_ENABLE_FKEY, (int)on, (int *)NULL);
}

int tf_open(const char *path, const char *temp_dir, int flags, int max_value, uintptr_t owner, tf_callbacks callbacks,
            tf_conn **out)
{
    tf_conn *c = *out = calloc(1, sizeof *c + strlen(temp_dir) + 1);
    if (c == NULL)
        return SQLITE_NOMEM;
    strcpy(c->temp_dir, temp_dir);
    c->owner = owner;
    c->callbacks = callbacks;
    int rc = sqlite3_open_v2(path, &c->db, flags | SQLITE_OPEN_NOMUTEX | SQLITE_OPEN_PRIVATECACHE, tf_vfs_name());
    if (rc != SQLITE_OK)
        return rc;
    if (flags & SQLITE_OPEN_READONLY)
        tf_reader_attach(&c->reader, tf_database_file(c));
    sqlite3_extended_result_codes(c->db, 1);
    sqlite3_limit(c->db, SQLITE_LIMIT_LENGTH, c->value_limit = c->max_value = max_value);
    if ((rc = define_functions(c)) != SQLITE_OK)
        return rc;
    sqlite3_progress_handler(c->db, PROGRESS_OPS, on_progress, c);
    sqlite3_busy_handler(c->db, on_busy, c);
    sqlite3_set_authorizer(c->db, on_authorize, c);
    tf_foreign_keys(c, false); /* a build tag may have changed the default */
    return sqlite3_db_config(c->db, SQLITE_DBCONFIG_DEFENSIVE, 1, (int *)NULL);
}

void tf_close(tf_conn *c, bool checkpoint)
{
    tf_reader_detach(&c->reader); /* the file may outlive c */
    if (c->db != NULL && !checkpoint)
        sqlite3_db_config(c->db, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, (int *)NULL);
    sqlite3_close_v2(c->db);
    tf_close_helper(c);
    free(c);
}

static void enter(tf_conn *c, sqlite3_stmt *stmt)
{
    c->running = stmt;
    c->client_changes = false;
    c->started = 0;
    c->work = 0;
    c->stopped = c->timed_out = false;
    c->result = (tf_result){0};
    if (c->value_limit != c->max_value)
        sqlite3_limit(c->db, SQLITE_LIMIT_LENGTH, c->value_limit = c->max_value);
    tf_current = c;
}

static int leave(tf_conn *c, int rc)
{
    tf_current = NULL;
    c->running = NULL;
    c->result.in_transaction = !sqlite3_get_autocommit(c->db);
    return rc;
}

int tf_prepare(tf_conn *c, const uint8_t *sql, int len, sqlite3_stmt **stmt, int *used)
{
    const char *start = (const char *)sql, *tail = start;
    enter(c, NULL);
    int rc = sqlite3_prepare_v2(c->db, start, len, stmt, &tail);
    *used = (int)(tail - start);
    return leave(c, rc);
}

int tf_count_passes(tf_conn *c, const uint8_t *explain, int len, long long *passes)
{
    enter(c, NULL);
    return leave(c, tf_tally_passes(c->db, (const char *)explain, len, passes));
}

static void stop(sqlite3_stmt *stmt)
{
    sqlite3_reset(stmt);
    sqlite3_clear_bindings(stmt);
}

void tf_stop(tf_conn *c, sqlite3_stmt *stmt)
{
    enter(c, NULL);
    stop(stmt);
    leave(c, SQLITE_OK);
}

static int bind_args(sqlite3_stmt *stmt, const uint8_t *args, uint32_t size, uint32_t skip)
{
    uint32_t cols = (uint32_t)sqlite3_bind_parameter_count(stmt) - skip;
    tw_view v = {.mem = args, .size = size, .layout = TW_STACKED, .rows = 1, .cols = cols};
    return tw_view_plausible(&v) ? tf_bind_row(stmt, &v, 0, (int)skip, true) : SQLITE_RANGE;
}

/* Copies rows from the one on which stmt stands. */
static int fill_window(tf_result *r, sqlite3_stmt *stmt, int rc, uint8_t *mem, uint32_t size, uint32_t layout,
                       uint32_t max_rows)
{
    tw_arena a;
    bool usable = tw_arena_init(&a, mem, size, layout, (uint32_t)sqlite3_column_count(stmt));
    r->pending = rc == SQLITE_ROW;
    if (rc == SQLITE_ROW && usable)
        rc = tf_fill(stmt, &a, max_rows, &r->pending);
    if (r->pending && a.rows == 0)
        r->need = tf_row_need(stmt, layout);
    tw_arena_publish(&a);
    r->rows = a.rows;
    r->head = a.head;
    r->tail = a.size - a.tail;
    return rc;
}

/* A write makes all its changes in its first step, RETURNING or not. */
static int first_step(tf_conn *c, sqlite3_stmt *stmt, int flags)
{
    long long last_id = sqlite3_last_insert_rowid(c->db);
    int total = sqlite3_total_changes(c->db);
    if (!(flags & TF_KEEP_ID))
        sqlite3_set_last_insert_rowid(c->db, 0);
    else if (flags & TF_CLIENT_ID)
        sqlite3_set_last_insert_rowid(c->db, c->client.last_id);
    int rc = sqlite3_step(stmt);
    c->result.last_id = sqlite3_last_insert_rowid(c->db);
    if (c->result.last_id == 0)
        sqlite3_set_last_insert_rowid(c->db, last_id);
    c->result.replanned = sqlite3_stmt_status(stmt, SQLITE_STMTSTATUS_REPREPARE, 1) != 0;
    c->result.touched = rc == SQLITE_ROW || total != sqlite3_total_changes(c->db);
    return rc;
}

int tf_run(tf_conn *c, sqlite3_stmt *stmt, int flags, const uint8_t *args, uint32_t args_size, uint8_t *mem,
           uint32_t size, uint32_t layout, uint32_t max_rows)
{
    tf_result *r = &c->result;
    int rc = SQLITE_ROW;
    enter(c, stmt);
    c->client_changes = flags & TF_CLIENT_CHANGES;
    if (flags & TF_START) {
        c->reader.cached = 0;
        rc = bind_args(stmt, args, args_size, 0);
        if (rc == SQLITE_OK)
            rc = first_step(c, stmt, flags);
    } else if (!(flags & TF_PENDING)) {
        rc = sqlite3_step(stmt);
    }
    rc = fill_window(r, stmt, rc, mem, size, layout, max_rows);
    r->stepped = r->rows + r->pending - !!(flags & TF_PENDING);
    if (rc != SQLITE_ROW) {
        stop(stmt);
        r->changes = sqlite3_changes(c->db);
    }
    return leave(c, rc);
}

static int run_row(sqlite3_stmt *stmt, const tw_view *v, uint32_t row)
{
    int rc = tf_bind_row(stmt, v, row, 0, false);
    if (rc != SQLITE_OK)
        return rc;
    do
        rc = sqlite3_step(stmt);
    while (rc == SQLITE_ROW);
    sqlite3_reset(stmt);
    return rc == SQLITE_DONE ? SQLITE_OK : rc;
}

int tf_run_each(tf_conn *c, sqlite3_stmt *stmt, const uint8_t *args, uint32_t args_size, const uint8_t *mem,
                uint32_t size, uint32_t rows, uint32_t cols)
{
    tw_view v = {.mem = mem, .size = size, .layout = TW_STACKED, .rows = rows, .cols = cols};
    tf_result *r = &c->result;
    int total = sqlite3_total_changes(c->db);
    enter(c, stmt);
    int rc = tw_view_plausible(&v) ? bind_args(stmt, args, args_size, cols) : SQLITE_FORMAT;
    while (rc == SQLITE_OK && r->rows < rows && (rc = run_row(stmt, &v, r->rows)) == SQLITE_OK) {
        r->rows++;
        r->changes += sqlite3_changes(c->db);
    }
    r->touched = total != sqlite3_total_changes(c->db);
    stop(stmt);
    return leave(c, rc);
}

tf_file *tf_database_file(tf_conn *c)
{
    tf_file *file = NULL;
    sqlite3_file_control(c->db, "main", SQLITE_FCNTL_FILE_POINTER, &file);
    return file != NULL && file->methods != NULL ? file : NULL;
}

int tf_read_file(tf_file *file, uint8_t *into, int len, long long offset)
{
    return file == NULL ? SQLITE_IOERR : file->methods->xRead(file, into, len, offset);
}

void *tf_wal_index(tf_conn *c)
{
    tf_file *file = tf_database_file(c);
    void volatile *index = NULL;
    if (file == NULL || file->methods->iVersion < 2 || file->methods->xShmMap == NULL)
        return NULL;
    int rc = file->methods->xShmMap(file, 0, TF_WAL_INDEX_REGION, 0, &index);
    return rc == SQLITE_OK || rc == SQLITE_READONLY ? (void *)index : NULL;
}
