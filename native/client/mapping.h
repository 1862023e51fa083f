/* A provider's windows, kept mapped because faulting them in again costs more
 * than a query. */
#ifndef TRANSOM_MAPPING_H
#define TRANSOM_MAPPING_H

#include "frame.h"

typedef struct mapping {
    int refs;
    int64_t id;
    void *memory;
    uint32_t size;
} mapping;

enum { CACHED_WINDOWS = 8 };

/* One connection's. Start it zeroed. */
typedef struct mapping_cache {
    mapping *windows[CACHED_WINDOWS]; /* the last used comes first; each holds a reference */
    int64_t used;                     /* when that was */
} mapping_cache;

/* Reads a window's size, id and descriptor, and returns a reference to its
 * mapping. Otherwise it fails f->in and returns NULL. */
mapping *transom__mapping_take(mapping_cache *cache, frame *f);
void transom__mapping_release(mapping *m);

/* Empties the cache if it has lain unused for a while, or in any case. */
void transom__mappings_trim(mapping_cache *cache, bool always);

#endif
