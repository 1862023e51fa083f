/* Changes to SQLite's own file methods, for readers.
 *
 * A scan reads pages ahead, since a system call for each costs as much as
 * stepping through its rows. Mapping the file would spare those calls too, but
 * would raise SIGBUS if another program truncated it.
 *
 * A small read takes its pages from the shared cache, and finds its read lock
 * still held from the last transaction. SQLite goes through its whole protocol
 * all the same, so it sees every commit. A kept lock can only delay a checkpoint.
 *
 * SQLite takes what lies past the end of the file for zeros, and would make
 * rows of them after such a truncation. Here that is an error. A writer may
 * read free pages that were never written, so it keeps the plain methods. */
#include "reader.h"

#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

enum {
    SMALLEST_PAGE = 512,
    AHEAD = 65536,   /* the most that SQLite itself asks of xRead */
    SCAN_RUN = 3,    /* pages in order that make a scan */
    SMALL_READ = 32, /* the pages that one statement may cache, so that a scan flushes nothing */
    FIRST_READ_LOCK = 3
};

/* The start of the WAL's index (sqlite.org/walformat.html). A writer fills in
 * the second copy of the header, and then the first. */
typedef struct wal_header {
    uint32_t before[4], frames, between[3], salt[2], checksum[2];
} wal_header;

typedef struct wal_index {
    wal_header copies[2];
    uint32_t backfilled;
} wal_index;

static tf_reader *reader_of(tf_file *file) { return (tf_reader *)file->methods; }

static bool holds(const tf_reader *r, int len, long long offset)
{
    return offset >= r->start && offset + len <= r->end;
}

/* Reads as many pages again as the run has had, so a short range wastes little.
 * If this fails, as it does near the end of the file, the page is read alone. */
static void read_ahead(tf_reader *r, int page, long long offset)
{
    int len = r->run < AHEAD / page ? r->run * page : AHEAD;
    if (r->ahead == NULL)
        r->ahead = malloc(AHEAD);
    r->start = r->end = offset;
    if (r->ahead != NULL && r->plain->xRead(r->file, r->ahead, len, offset) == SQLITE_OK)
        r->end += len;
    else
        r->run = 0;
}

/* Fails if it catches a writer halfway. When the WAL starts over, the header
 * changes just before `backfilled` does. */
static bool read_progress(tf_reader *r, tf_progress *out)
{
    void volatile *mapped = NULL;
    int rc = r->plain->xShmMap(r->file, 0, TF_WAL_INDEX_REGION, 0, &mapped);
    if ((rc != SQLITE_OK && rc != SQLITE_READONLY) || mapped == NULL)
        return false;
    const volatile wal_index *index = mapped;
    wal_header first = index->copies[0];
    __atomic_thread_fence(__ATOMIC_ACQUIRE);
    uint32_t backfilled = index->backfilled;
    __atomic_thread_fence(__ATOMIC_ACQUIRE);
    wal_header second = index->copies[1];
    *out = (tf_progress){{first.salt[0], first.salt[1]}, backfilled};
    return memcmp(&first, &second, sizeof first) == 0 && backfilled <= first.frames;
}

/* Returns 0 if the cache cannot be used. A transaction takes a page from the file
 * only if its newest version is there, and a checkpoint records its progress
 * before that is so. Two transactions that see the same progress therefore agree
 * on each page that both take from the file. */
static uint64_t era_of(tf_reader *r)
{
    tf_progress seen;
    if (r->era != 0 || !r->in_wal || !read_progress(r, &seen))
        return r->era;
    tf_commons *s = r->commons;
    pthread_mutex_lock(&s->mutex);
    if (memcmp(&seen, &s->progress, sizeof seen) != 0) {
        s->progress = seen;
        s->era++;
    }
    r->era = s->era;
    pthread_mutex_unlock(&s->mutex);
    return r->era;
}

static int read_plainly(tf_reader *r, void *into, int len, long long offset)
{
    int rc = r->plain->xRead(r->file, into, len, offset);
    /* Only the header may be missing, from an empty file. */
    return rc == SQLITE_IOERR_SHORT_READ && offset >= SMALLEST_PAGE ? SQLITE_CORRUPT : rc;
}

static int read_page(tf_reader *r, void *into, int len, long long offset)
{
    if (len < AHEAD && r->run >= SCAN_RUN && !holds(r, len, offset))
        read_ahead(r, len, offset);
    if (!holds(r, len, offset))
        return read_plainly(r, into, len, offset);
    memcpy(into, r->ahead + (offset - r->start), (size_t)len);
    return SQLITE_OK;
}

static int read_file(tf_file *file, void *into, int len, long long offset)
{
    tf_reader *r = reader_of(file);
    if (len < SMALLEST_PAGE) /* the header, which other threads also peek at */
        return read_plainly(r, into, len, offset);

    /* A scan steps over the odd interior page. */
    bool in_order = offset >= r->next && offset <= r->next + len;
    r->next = offset + len;
    if (!in_order)
        r->run = 0;
    else if (r->run < AHEAD / SMALLEST_PAGE)
        r->run++;

    tf_page_name name = {era_of(r), offset};
    if (name.era != 0 && !holds(r, len, offset) && tf_pages_get(&r->commons->pages, name, into, len))
        return SQLITE_OK;
    int rc = read_page(r, into, len, offset);
    if (rc == SQLITE_OK && name.era != 0 && r->cached < SMALL_READ) {
        r->cached++;
        tf_pages_put(&r->commons->pages, name, into, len);
    }
    return rc;
}

/* SQLite asks at each transaction while the WAL is empty. The read lock that goes
 * with an empty WAL keeps checkpoints from the file. */
static int size_of_file(tf_file *file, long long *size)
{
    tf_reader *r = reader_of(file);
    if (r->in_wal && r->size != 0) {
        *size = r->size;
        return SQLITE_OK;
    }
    int rc = r->plain->xFileSize(file, size);
    r->size = rc == SQLITE_OK ? *size : 0;
    return rc;
}

/* No page that a transaction takes from the file changes while it lasts, and
 * each transaction begins by taking a lock. So that is when to forget. */
static tf_reader *forget(tf_file *file)
{
    tf_reader *r = reader_of(file);
    r->end = r->start;
    r->run = 0;
    r->era = 0;
    r->in_wal = false;
    return r;
}

static int lock_file(tf_file *file, int level) { return forget(file)->plain->xLock(file, level); }

/* The caller holds the commons' mutex, and may be on any thread. */
static void drop_kept(tf_reader *r)
{
    if (r->kept != 0)
        r->plain->xShmLock(r->file, r->kept, 1, SQLITE_SHM_UNLOCK | SQLITE_SHM_SHARED);
    r->kept = 0;
}

static int lock_wal(tf_file *file, int offset, int n, int flags)
{
    tf_reader *r = forget(file);
    if (r->commons == NULL)
        return r->plain->xShmLock(file, offset, n, flags);
    bool begins = offset >= FIRST_READ_LOCK && flags == (SQLITE_SHM_LOCK | SQLITE_SHM_SHARED);
    bool ends = offset >= FIRST_READ_LOCK && flags == (SQLITE_SHM_UNLOCK | SQLITE_SHM_SHARED);
    int rc = SQLITE_OK;
    pthread_mutex_lock(&r->commons->mutex);
    if (begins && r->kept == offset) {
        r->kept = 0;
    } else if (ends && r->commons->keeping) {
        r->kept = offset;
    } else {
        drop_kept(r);
        r->size = 0;
        rc = r->plain->xShmLock(file, offset, n, flags);
    }
    pthread_mutex_unlock(&r->commons->mutex);
    r->in_wal = begins && rc == SQLITE_OK;
    return rc;
}

void tf_reader_attach(tf_reader *r, tf_file *file)
{
    if (file == NULL || file->methods->iVersion < 3)
        return;
    r->file = file;
    r->plain = file->methods;
    r->methods = *file->methods;
    r->methods.iVersion = 3;
    r->methods.xRead = read_file;
    r->methods.xFileSize = size_of_file;
    r->methods.xLock = lock_file;
    r->methods.xShmLock = lock_wal;
    file->methods = &r->methods;
}

void tf_reader_join(tf_reader *r, tf_commons *commons)
{
    pthread_mutex_lock(&commons->mutex);
    r->commons = commons;
    r->sibling = commons->members;
    commons->members = r;
    pthread_mutex_unlock(&commons->mutex);
}

static void leave(tf_reader *r)
{
    pthread_mutex_lock(&r->commons->mutex);
    drop_kept(r);
    tf_reader **link = &r->commons->members;
    while (*link != r)
        link = &(*link)->sibling;
    *link = r->sibling;
    pthread_mutex_unlock(&r->commons->mutex);
}

void tf_reader_detach(tf_reader *r)
{
    if (r->commons != NULL)
        leave(r);
    if (r->file != NULL)
        r->file->methods = r->plain;
    free(r->ahead);
}

tf_commons *tf_commons_new(void)
{
    tf_commons *commons = calloc(1, sizeof *commons);
    if (commons != NULL) {
        pthread_mutex_init(&commons->mutex, NULL);
        commons->era = 1;
        tf_pages_init(&commons->pages);
    }
    return commons;
}

void tf_commons_free(tf_commons *commons)
{
    tf_pages_reset(&commons->pages, 0);
    free(commons);
}

void tf_commons_keep_locks(tf_commons *commons, bool on)
{
    pthread_mutex_lock(&commons->mutex);
    commons->keeping = on;
    for (tf_reader *r = commons->members; r != NULL && !on; r = r->sibling)
        drop_kept(r);
    pthread_mutex_unlock(&commons->mutex);
}
