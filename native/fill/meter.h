/* What a statement uses, and who answers for it. Private.
 *
 * SQLite's own heap limits are for the whole process, and fail whoever allocates
 * next. So SQLite is given an allocator that charges the statement which the
 * calling thread is running, and temporary files that do the same. Connections
 * that other code in the process opens are neither charged nor refused. */
#ifndef TRANSOM_METER_H
#define TRANSOM_METER_H

#include <stdbool.h>
#include <stdint.h>

#include "sqlite_api.h"

/* Bytes in use against a limit. Any thread may change `used`, atomically. */
typedef struct tf_budget {
    int64_t used, limit;
} tf_budget;

/* The budgets of one user or app. */
typedef struct tf_account {
    tf_budget memory, temp;
} tf_account;

/* One loan of a statement. When it ends, the borrower gives `held` back to the
 * account, so what SQLite keeps for longer is then charged to nobody. */
typedef struct tf_tab {
    int64_t held, peak;  /* bytes of memory, now and at most */
    tf_account *account; /* NULL for no limits */
    uint32_t tag;        /* marks its blocks; 0 for a statement that is not metered */
} tf_tab;

/* Why the call in progress was refused something. */
enum { TF_NO_MEMORY = 1, TF_NO_TEMP_ROOM, TF_NO_TEMP_FILE };

/* Takes n bytes of b, or none if they would pass its limit. */
static inline bool tf_take(tf_budget *b, int64_t n)
{
    int64_t used = __atomic_load_n(&b->used, __ATOMIC_RELAXED);
    do {
        if (n > b->limit - used)
            return false;
    } while (!__atomic_compare_exchange_n(&b->used, &used, used + n, true, __ATOMIC_RELAXED, __ATOMIC_RELAXED));
    return true;
}

static inline void tf_give(tf_budget *b, int64_t n) { __atomic_fetch_sub(&b->used, n, __ATOMIC_RELAXED); }

/* Whether SQLite is using our allocator. It takes one only before its first use. */
bool tf_memory_metered(void);

/* Gives freed memory back to the kernel. glibc would keep it for the thread that
 * used it, so one caller could leave its whole limit behind on every thread. */
void tf_trim_memory(void);

/* The name of a VFS that is the default one, but for its temporary files and its WALs. */
const char *tf_vfs_name(void);

/* Makes the syncs of a WAL that `vfs` has just opened cheaper, if it can. */
void tf_wal_attach(const struct tf_vfs *vfs, tf_file *file, const char *name);

#endif
