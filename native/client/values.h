/* Tagged values, strings and URIs in messages (docs/protocol.md). */
#ifndef TRANSOM_VALUES_H
#define TRANSOM_VALUES_H

#include "uri.h"

/* Writes a list's or a map's count and items, with no tag. NULL is an empty one. */
void transom__put_list(writer *w, transom_value list);
void transom__put_map(writer *w, transom_value map);

/* Copies what is read from a message into blocks that are freed together, by
 * giving the first to transom_free. Start one as {.in = reader}. A failure is
 * the reader's, and gives NULL or an empty value. */
typedef struct copier {
    reader *in;
    void *first;
    size_t items; /* that lists and maps have announced and not yet given */
} copier;

/* Zeroed memory for count items. */
void *transom__copy_alloc(copier *c, size_t count, size_t size);

/* Makes one of the blocks the one to give to transom_free, and returns it. */
void *transom__copy_lead(void *first, const void *member);

/* Adds a NUL. */
const char *transom__copy_span(copier *c, span text);
transom_value transom__copy_map(copier *c);

/* A URI that is empty or well formed. It names the same user as the one that
 * was asked about, so that it leads back to that provider. */
const char *transom__copy_uri(copier *c, const authority *asked);

#endif
