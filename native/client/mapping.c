#include "mapping.h"

#include <stdlib.h>
#include <unistd.h>

#include "../shm.h"
#include "wait.h"

/* As long as a provider keeps windows that no cursor uses. */
#define LINGER (5 * SECOND)

void transom__mapping_release(mapping *m)
{
    if (m && --m->refs == 0) {
        transom__shm_unmap(m->memory, m->size);
        free(m);
    }
}

static mapping *map(int fd, uint32_t size, int64_t id, reader *in)
{
    mapping *m = malloc(sizeof *m);
    in->code = m ? transom__shm_adopt(fd, size, &m->memory, in->err) : FAIL_MEMORY(in->err);
    if (in->code != TRANSOM_OK) {
        free(m);
        return NULL;
    }
    *m = (mapping){1, id, m->memory, size};
    return m;
}

/* Puts m first, in place of whatever is at index `from`. */
static void remember(mapping_cache *cache, mapping *m, size_t from)
{
    m->refs++;
    transom__mapping_release(cache->windows[from]);
    memmove(cache->windows + 1, cache->windows, from * sizeof *cache->windows);
    cache->windows[0] = m;
    cache->used = transom__now();
}

mapping *transom__mapping_take(mapping_cache *cache, frame *f)
{
    uint32_t size = take_u32(&f->in);
    int64_t id = take_i64(&f->in);
    int fd = transom__frame_take_fd(f);
    if (fd < 0)
        return NULL;
    size_t i = 0;
    while (i < CACHED_WINDOWS - 1 && cache->windows[i] && cache->windows[i]->id != id)
        i++;
    mapping *m = cache->windows[i];
    if (m && m->id == id)
        m->refs++;
    else
        m = map(fd, size, id, &f->in);
    close(fd);
    if (m && id != 0)
        remember(cache, m, i);
    return m;
}

void transom__mappings_trim(mapping_cache *cache, bool always)
{
    if (!cache->windows[0] || (!always && transom__now() - cache->used < LINGER))
        return;
    for (size_t i = 0; i < CACHED_WINDOWS; i++) {
        transom__mapping_release(cache->windows[i]);
        cache->windows[i] = NULL;
    }
}
