/* A cache of a database file's pages, which its readers share. Private.
 *
 * SQLite's own cache belongs to one connection, and every commit empties it.
 * This one lies under those. It holds pages of the file itself and not of the
 * WAL, so they stay right until a checkpoint. Its memory is not SQLite's, and is
 * charged to no user. Any thread may call these functions. */
#ifndef TRANSOM_PAGES_H
#define TRANSOM_PAGES_H

#include <pthread.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { TF_PAGE_LOCKS = 16 };

/* Names a page. The era, which is never 0, changes when the file may have. */
typedef struct tf_page_name {
    uint64_t era;
    long long offset;
} tf_page_name;

typedef struct tf_pages {
    pthread_mutex_t locks[TF_PAGE_LOCKS]; /* each guards some places; together they guard `mem` and `room` */
    char *mem;                            /* the pages, and then their names; NULL while closed */
    size_t room;                          /* bytes for pages */
    size_t used;                          /* of those; atomic */
} tf_pages;

/* Readies p, which is zeroed. It is closed, and so keeps nothing. */
void tf_pages_init(tf_pages *p);

/* Empties p, and lets it take so many bytes from now on. 0 closes it, as does a
 * lack of address space. */
void tf_pages_reset(tf_pages *p, size_t budget);

/* Every page of one era must have the same size, a power of two from 512 to 65536. */
bool tf_pages_get(tf_pages *p, tf_page_name name, void *into, int size);
void tf_pages_put(tf_pages *p, tf_page_name name, const void *page, int size);

#endif
