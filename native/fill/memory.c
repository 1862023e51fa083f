/* SQLite's allocator. See meter.h. */
#include <malloc.h>
#include <stdlib.h>

#include "conn.h"

/* Comes before each block, and is as large as SQLite's own would be. */
typedef struct header {
    int size;
    uint32_t tag; /* of the tab that was charged, or 0 */
} header;

/* What a block counts for in tf_spend, beside its size. While it prepares, SQLite
 * may search all of a statement's expressions between two small blocks. */
enum { ALLOCATION_WORK = TF_WORK_PER_LOOK / 64 };

static header *header_of(void *block) { return (header *)block - 1; }

/* The connection whose statement pays for what this thread allocates, or NULL. */
static tf_conn *payer(void) { return tf_current != NULL && tf_current->tab.tag != 0 ? tf_current : NULL; }

/* A function that builds a huge value asks for memory as it goes, so this is
 * also a place to stop a call that is out of time. */
static bool charge(tf_conn *c, int n)
{
    if (!tf_spend(c, (size_t)n + ALLOCATION_WORK))
        return false;
    if (c->tab.account != NULL && !tf_take(&c->tab.account->memory, n)) {
        c->refused = TF_NO_MEMORY;
        c->stopped = true; /* an aggregate would say nothing until its last row */
        return false;
    }
    c->tab.held += n;
    if (c->tab.peak < c->tab.held)
        c->tab.peak = c->tab.held;
    return true;
}

static void refund(tf_conn *c, int n)
{
    c->tab.held -= n;
    if (c->tab.account != NULL)
        tf_give(&c->tab.account->memory, n);
}

static int paid_for(const tf_conn *c, const header *h) { return h != NULL && h->tag == c->tab.tag ? h->size : 0; }

static void *resize(header *old, int size)
{
    tf_conn *c = payer();
    int more = c != NULL ? size - paid_for(c, old) : 0;
    if (more > 0 && !charge(c, more))
        return NULL;
    header *h = old != NULL ? realloc(old, sizeof *h + (size_t)size) : malloc(sizeof *h + (size_t)size);
    if (h == NULL) {
        if (more > 0)
            refund(c, more);
        return NULL;
    }
    if (more < 0)
        refund(c, -more);
    *h = (header){size, c != NULL ? c->tab.tag : 0};
    return h + 1;
}

static void *on_malloc(int size) { return resize(NULL, size); }
static void *on_realloc(void *block, int size) { return resize(header_of(block), size); }
static int on_size(void *block) { return header_of(block)->size; }
static int on_roundup(int size) { return (size + 7) & ~7; }

static void on_free(void *block)
{
    tf_conn *c = payer();
    if (c != NULL)
        refund(c, paid_for(c, header_of(block)));
    free(header_of(block));
}

void tf_trim_memory(void)
{
#ifdef __GLIBC__
    malloc_trim(0);
#endif
}

static bool metered;

static int on_init(void *unused)
{
    (void)unused;
    metered = true;
    return SQLITE_OK;
}

static void on_shutdown(void *unused)
{
    (void)unused;
    metered = false;
}

bool tf_memory_metered(void) { return sqlite3_initialize() == SQLITE_OK && metered; }

static void *(*plain_fetch)(void *, unsigned, int);

/* The database's page cache has a bound of its own and serves later callers too,
 * so nobody pays for it. The cache of a temporary b-tree is paid for. The two
 * are told apart by whether a statement paid for the cache itself. */
static void *on_fetch(void *cache, unsigned page, int create)
{
    tf_conn *c = tf_current;
    if (c == NULL || !metered || header_of(cache)->tag != 0)
        return plain_fetch(cache, page, create);
    tf_current = NULL;
    void *found = plain_fetch(cache, page, create);
    tf_current = c;
    return found;
}

/* This runs as the program is loaded, and so before any Go code can use SQLite. */
__attribute__((constructor(101))) static void install(void)
{
    struct tf_mem_methods memory = {on_malloc, on_free, on_realloc, on_size, on_roundup, on_init, on_shutdown, NULL};
    struct tf_pcache_methods cache;
    if (sqlite3_config(SQLITE_CONFIG_MALLOC, &memory) != SQLITE_OK ||
        sqlite3_config(SQLITE_CONFIG_GETPCACHE2, &cache) != SQLITE_OK)
        return;
    plain_fetch = cache.xFetch;
    cache.xFetch = on_fetch;
    sqlite3_config(SQLITE_CONFIG_PCACHE2, &cache);
}
