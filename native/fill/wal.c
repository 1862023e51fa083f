/* A sync takes about twice as long if the file system must also record the file's
 * size or times. So a young WAL is grown ahead of its frames, and is synced with
 * fdatasync. Most builds of SQLite do that, but mattn's uses fsync.
 * Recovery stops at the zeros, as it does at frames left from an earlier round. */
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "conn.h"

enum {
    LEAST_ROOM = 8192,
    MOST_ROOM = 65536, /* the most that SQLite itself asks of xWrite */
    YOUNG = 4 << 20    /* by about this size a checkpoint has the WAL start over */
};

/* How the unix VFS's private record of a file begins. No interface gives the descriptor. */
typedef struct unix_file {
    tf_file file;
    void *vfs, *inode;
    int fd;
} unix_file;

typedef struct wal_file {
    struct tf_file_methods methods; /* first, so that the file leads back here */
    const struct tf_file_methods *plain;
    long long size; /* when last seen; other connections change it too */
    bool synced;    /* SQLite has synced it once, and with it the folder that names it */
} wal_file;

/* SQLite writes the WAL only under the write lock, so nobody else is adding to it.
 * Failing here loses nothing. */
static void make_room(wal_file *w, tf_file *file, long long end)
{
    static const char zeros[MOST_ROOM];
    long long room = end / 8 < MOST_ROOM ? end / 8 : MOST_ROOM;
    if (room < LEAST_ROOM || tf_current == NULL || end + room > tf_current->max_wal)
        return;
    if (w->plain->xFileSize(file, &w->size) == SQLITE_OK && w->size == end &&
        w->plain->xWrite(file, zeros, (int)room, end) == SQLITE_OK)
        w->size += room;
}

static int write_wal(tf_file *file, const void *from, int len, long long offset)
{
    wal_file *w = (wal_file *)file->methods;
    int rc = w->plain->xWrite(file, from, len, offset);
    if (offset == 0) /* it starts over, perhaps truncated */
        w->size = 0;
    if (rc == SQLITE_OK && offset + len > w->size && offset + len < YOUNG)
        make_room(w, file, offset + len);
    return rc;
}

static int sync_wal(tf_file *file, int flags)
{
    wal_file *w = (wal_file *)file->methods;
    if (w->synced)
        return fdatasync(((unix_file *)file)->fd) == 0 ? SQLITE_OK : SQLITE_IOERR_FSYNC;
    int rc = w->plain->xSync(file, flags);
    w->synced = rc == SQLITE_OK;
    return rc;
}

static int close_wal(tf_file *file)
{
    wal_file *w = (wal_file *)file->methods;
    int rc = w->plain->xClose(file);
    free(w);
    return rc;
}

static bool is_unix_file(const struct tf_vfs *vfs, const tf_file *file, const char *name)
{
    struct stat held, named;
    return strcmp(vfs->zName, "unix") == 0 && (size_t)vfs->szOsFile >= sizeof(unix_file) &&
           fstat(((const unix_file *)file)->fd, &held) == 0 && stat(name, &named) == 0 &&
           held.st_dev == named.st_dev && held.st_ino == named.st_ino;
}

void tf_wal_attach(const struct tf_vfs *vfs, tf_file *file, const char *name)
{
    wal_file *w = is_unix_file(vfs, file, name) ? malloc(sizeof *w) : NULL;
    if (w == NULL)
        return;
    *w = (wal_file){.methods = *file->methods, .plain = file->methods};
    w->methods.xWrite = write_wal;
    w->methods.xSync = sync_wal;
    w->methods.xClose = close_wal;
    file->methods = &w->methods;
}
