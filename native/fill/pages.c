/* A page has one place, at its offset modulo the room. So a file that fits is
 * held whole, memory is touched only as it is needed, and a look-up is a copy. */
#include "pages.h"

#include <string.h>
#include <sys/mman.h>

enum { SMALLEST = 512, LARGEST = 65536, HUGE_PAGE = 2 << 20 };

static size_t with_names(size_t room) { return room + room / SMALLEST * sizeof(tf_page_name); }

void tf_pages_init(tf_pages *p)
{
    for (int i = 0; i < TF_PAGE_LOCKS; i++)
        pthread_mutex_init(&p->locks[i], NULL);
}

static char *map(size_t room)
{
    char *mem = mmap(NULL, with_names(room), PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (mem == MAP_FAILED)
        return NULL;
    /* A fault for each page would cost more than the read that it saves. A small
     * file is not worth a huge page. */
    if (room > HUGE_PAGE)
        madvise(mem + HUGE_PAGE, room - HUGE_PAGE, MADV_HUGEPAGE);
    return mem;
}

void tf_pages_reset(tf_pages *p, size_t budget)
{
    /* Pages that share a place must share a lock, whatever their size. */
    size_t unit = TF_PAGE_LOCKS * LARGEST, room = budget / with_names(unit) * unit;
    char *mem = room > 0 ? map(room) : NULL;
    for (int i = 0; i < TF_PAGE_LOCKS; i++)
        pthread_mutex_lock(&p->locks[i]);
    char *old = p->mem;
    size_t old_room = p->room;
    p->mem = mem;
    p->room = room;
    __atomic_store_n(&p->used, 0, __ATOMIC_RELAXED);
    for (int i = 0; i < TF_PAGE_LOCKS; i++)
        pthread_mutex_unlock(&p->locks[i]);
    if (old != NULL)
        munmap(old, with_names(old_room));
}

static pthread_mutex_t *lock(tf_pages *p, long long offset)
{
    pthread_mutex_t *m = &p->locks[offset / LARGEST % TF_PAGE_LOCKS];
    pthread_mutex_lock(m);
    return m;
}

/* Returns the name of what is in a page's place, or NULL if p is closed. */
static tf_page_name *find(const tf_pages *p, long long offset, int size, char **place)
{
    if (p->mem == NULL)
        return NULL;
    size_t at = (size_t)((uint64_t)offset % p->room);
    *place = p->mem + at;
    return (tf_page_name *)(p->mem + p->room) + at / (size_t)size;
}

bool tf_pages_get(tf_pages *p, tf_page_name name, void *into, int size)
{
    char *place;
    pthread_mutex_t *m = lock(p, name.offset);
    const tf_page_name *held = find(p, name.offset, size, &place);
    bool hit = held != NULL && held->era == name.era && held->offset == name.offset;
    if (hit)
        memcpy(into, place, (size_t)size);
    pthread_mutex_unlock(m);
    return hit;
}

void tf_pages_put(tf_pages *p, tf_page_name name, const void *page, int size)
{
    char *place;
    pthread_mutex_t *m = lock(p, name.offset);
    tf_page_name *held = find(p, name.offset, size, &place);
    if (held != NULL) {
        if (held->era == 0)
            __atomic_fetch_add(&p->used, (size_t)size, __ATOMIC_RELAXED);
        *held = name;
        memcpy(place, page, (size_t)size);
    }
    pthread_mutex_unlock(m);
}
