/* What a transom_cursor is. query.c gets its pages, and cursor.c reads them. */
#ifndef TRANSOM_CURSOR_H
#define TRANSOM_CURSOR_H

#include "../value.h"
#include "client.h"

/* Rows, and what keeps their bytes alive: a reply or a mapping. */
typedef struct page {
    tw_view view;
    int64_t start;
    uint32_t *chunks;
    frame *reply;
    mapping *window;
} page;

struct transom_cursor {
    uint32_t width; /* the number of columns while on a row, and otherwise 0 */
    uint32_t first; /* where that row's records start */
    int64_t position;
    page page;
    int64_t total; /* -1 while unknown */

    remote remote;
    bool stopped; /* no more rows can be fetched */
    uint32_t columns;
    const char **names; /* the first of a copier's blocks */
    transom_value extras;
    char (*numbers)[TRANSOM_NUMBER_SIZE]; /* each column's number as text; made when first needed */
    transom_error status;
};

/* Where a failure should be reported: only the first is kept. */
static inline transom_error *first_failure(transom_cursor *c)
{
    return c->status.code == TRANSOM_OK ? &c->status : NULL;
}

/* Gets the page that holds row, or learns that row is past the end. */
int transom__cursor_fetch(transom_cursor *c, int64_t row, transom_error *err);

#endif
