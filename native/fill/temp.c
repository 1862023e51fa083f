/* SQLite's temporary files: sorts, temporary b-trees and statement journals.
 * They are the default VFS's files, but go to the connection's folder and are
 * charged to the account of the statement that writes them. See meter.h.
 * The VFS that opens them opens all our files, and hands each WAL to wal.c. */
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

#include "conn.h"

typedef struct temp_file {
    struct tf_file_methods methods; /* first, so that the file leads back here */
    const struct tf_file_methods *plain;
    tf_account *account; /* of the last statement to write it */
    int64_t charged;
    uint32_t sorter; /* the tag of the statement that sorts in it, or 0 */
    char path[];     /* SQLite keeps a pointer to this */
} temp_file;

static struct tf_vfs vfs, *plain_vfs;

static temp_file *temp_of(tf_file *file) { return (temp_file *)file->methods; }

static void refund_past(temp_file *t, int64_t size)
{
    if (t->charged > size) {
        tf_give(&t->account->temp, t->charged - size);
        t->charged = size;
    }
}

/* A statement journal lasts as long as its transaction, and each statement
 * writes over the last one's. So a new account takes over the file. */
static bool charge_up_to(temp_file *t, tf_account *account, int64_t end)
{
    if (account != t->account) {
        refund_past(t, 0);
        t->account = account;
    }
    if (account == NULL || end <= t->charged)
        return true;
    if (!tf_take(&account->temp, end - t->charged))
        return false;
    t->charged = end;
    return true;
}

/* A sort merges its runs within one instruction, so it is stopped from here. A
 * journal is not, since a rollback needs it. */
static bool may_go_on(const temp_file *t, int len)
{
    tf_conn *c = tf_current;
    return c == NULL || t->sorter == 0 || t->sorter != c->tab.tag || tf_spend(c, (size_t)len);
}

static int read_temp(tf_file *file, void *into, int len, long long offset)
{
    temp_file *t = temp_of(file);
    return may_go_on(t, len) ? t->plain->xRead(file, into, len, offset) : SQLITE_INTERRUPT;
}

static int write_temp(tf_file *file, const void *from, int len, long long offset)
{
    temp_file *t = temp_of(file);
    tf_conn *c = tf_current;
    if (c != NULL && c->tab.tag != 0 && !charge_up_to(t, c->tab.account, offset + len)) {
        c->refused = TF_NO_TEMP_ROOM;
        return SQLITE_FULL;
    }
    return may_go_on(t, len) ? t->plain->xWrite(file, from, len, offset) : SQLITE_INTERRUPT;
}

static int truncate_temp(tf_file *file, long long size)
{
    int rc = temp_of(file)->plain->xTruncate(file, size);
    if (rc == SQLITE_OK)
        refund_past(temp_of(file), size);
    return rc;
}

static int close_temp(tf_file *file)
{
    temp_file *t = temp_of(file);
    int rc = t->plain->xClose(file);
    refund_past(t, 0);
    free(t);
    return rc;
}

static void attach(temp_file *t, tf_file *file)
{
    t->plain = file->methods;
    t->methods = *file->methods;
    t->methods.iVersion = 1; /* no mapping, which would get round the methods below */
    t->methods.xRead = read_temp;
    t->methods.xWrite = write_temp;
    t->methods.xTruncate = truncate_temp;
    t->methods.xClose = close_temp;
    file->methods = &t->methods;
}

enum { NAME_ROOM = 40 };

/* SQLite asks for a temporary file by giving no name, and its flags have the
 * file made afresh, private and unlinked at once. */
static int open_file(struct tf_vfs *self, const char *name, tf_file *file, int flags, int *out_flags)
{
    tf_conn *c = tf_current;
    (void)self;
    if (name != NULL || c == NULL) {
        int rc = plain_vfs->xOpen(plain_vfs, name, file, flags, out_flags);
        if (rc == SQLITE_OK && flags & SQLITE_OPEN_WAL)
            tf_wal_attach(plain_vfs, file, name);
        return rc;
    }
    size_t room = strlen(c->temp_dir) + NAME_ROOM;
    temp_file *t = calloc(1, sizeof *t + room);
    file->methods = NULL;
    if (t == NULL)
        return SQLITE_NOMEM;
    if (c->temp_dir[0] != 0) {
        unsigned long long id;
        sqlite3_randomness(sizeof id, &id);
        snprintf(t->path, room, "%s/transom-temp-%016llx", c->temp_dir, id);
        name = t->path;
    }
    int rc = plain_vfs->xOpen(plain_vfs, name, file, flags, out_flags);
    if (rc != SQLITE_OK) {
        c->refused = TF_NO_TEMP_FILE;
        free(t);
        return rc;
    }
    t->sorter = flags & SQLITE_OPEN_TEMP_JOURNAL ? c->tab.tag : 0;
    attach(t, file);
    return SQLITE_OK;
}

static void register_vfs(void)
{
    plain_vfs = sqlite3_vfs_find(NULL);
    if (plain_vfs == NULL)
        return;
    vfs = *plain_vfs;
    vfs.zName = "transom";
    vfs.xOpen = open_file;
    sqlite3_vfs_register(&vfs, 0);
}

const char *tf_vfs_name(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, register_vfs);
    return vfs.zName;
}
