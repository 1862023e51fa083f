/* Two changes to SQLite's own file methods, for readers.
 *
 * A scan reads pages ahead, since a system call for each costs as much as
 * stepping through its rows. Mapping the file would spare those calls too, but
 * would raise SIGBUS if another program truncated it.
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
    AHEAD = 65536, /* the most that SQLite itself asks of xRead */
    SCAN_RUN = 3   /* pages in order that make a scan */
};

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

static int read_file(tf_file *file, void *into, int len, long long offset)
{
    tf_reader *r = reader_of(file);
    /* Less than a page is the header, which other threads also peek at. */
    if (len >= SMALLEST_PAGE && len < AHEAD) {
        /* A scan steps over the odd interior page. */
        bool in_order = offset >= r->next && offset <= r->next + len;
        r->next = offset + len;
        if (!in_order)
            r->run = 0;
        else if (r->run < AHEAD / SMALLEST_PAGE)
            r->run++;
        if (r->run >= SCAN_RUN && !holds(r, len, offset))
            read_ahead(r, len, offset);
        if (holds(r, len, offset)) {
            memcpy(into, r->ahead + (offset - r->start), (size_t)len);
            return SQLITE_OK;
        }
    }
    int rc = r->plain->xRead(file, into, len, offset);
    /* Only the header may be missing, from an empty file. */
    return rc == SQLITE_IOERR_SHORT_READ && offset >= SMALLEST_PAGE ? SQLITE_CORRUPT : rc;
}

/* No page that a transaction takes from the file changes while it lasts, and
 * each transaction begins by taking a lock. So that is when to forget. */
static const struct tf_file_methods *forget(tf_file *file)
{
    tf_reader *r = reader_of(file);
    r->end = r->start;
    r->run = 0;
    return r->plain;
}

static int lock_file(tf_file *file, int level) { return forget(file)->xLock(file, level); }

static int lock_wal(tf_file *file, int offset, int n, int flags)
{
    return forget(file)->xShmLock(file, offset, n, flags);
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
    r->methods.xLock = lock_file;
    r->methods.xShmLock = lock_wal;
    file->methods = &r->methods;
}

void tf_reader_detach(tf_reader *r)
{
    if (r->file != NULL)
        r->file->methods = r->plain;
    free(r->ahead);
}
