/* Writing a window cell by cell, with Android's results byte for byte.
 *
 * The memory is sealed so that only this process can write it. Unlike the fill
 * loop, this code may therefore read offsets back.
 */
#include <fcntl.h>
#include <stdlib.h>

#include "shm.h"
#include "window_state.h"

enum { INLINE_SIZE = 16384 };

static void publish(transom_window *w)
{
    const tw_arena *a = &w->arena;
    tw_arena_publish(a);
    w->view = (tw_view){a->mem, a->size, a->layout, a->rows, a->cols, w->chunks};
    if (a->tail < w->low_tail)
        w->low_tail = a->tail;
}

static void restart(transom_window *w)
{
    tw_arena_init(&w->arena, w->memory, w->arena.size, w->arena.layout, 0);
    w->start = 0;
    publish(w);
}

static int read_only(transom_error *err) { return FAIL(err, TRANSOM_READ_ONLY, "an adopted window cannot be written"); }

static int check_size(size_t size, int layout, transom_error *err)
{
    if (layout != TRANSOM_CHUNKED && layout != TRANSOM_STACKED)
        return FAIL(err, TRANSOM_INVALID, "unknown window layout %d", layout);
    int least = layout == TRANSOM_CHUNKED ? TW_CHUNKED_START : 0;
    if (size < (size_t)least || size > TW_MAX_SIZE)
        return FAIL(err, TRANSOM_INVALID, "the size of this window must be from %d to %d bytes", least, TW_MAX_SIZE);
    return TRANSOM_OK;
}

static int first_memory(transom_window *w, transom_error *err)
{
    w->arena.size = w->full_size;
    if (w->arena.layout == TW_CHUNKED) {
        if (!(w->chunks = calloc(w->full_size / TW_CHUNK, sizeof *w->chunks)))
            return FAIL_MEMORY(err);
        w->chunks[0] = TW_HEADER;
        return transom__shm_create(w->name, w->full_size, SHM_WE_WRITE, &w->memory, &w->fd, err);
    }
    if (w->arena.size > INLINE_SIZE)
        w->arena.size = INLINE_SIZE;
    w->memory = calloc(w->arena.size + 1, 1);
    return w->memory ? TRANSOM_OK : FAIL_MEMORY(err);
}

int transom_window_create(const char *name, size_t size, int layout, transom_window **out, transom_error *err)
{
    *out = NULL;
    int code = check_size(size, layout, err);
    if (code != TRANSOM_OK)
        return code;
    transom_window *w = transom__window_new(name && *name ? name : "window");
    if (!w)
        return FAIL_MEMORY(err);
    w->full_size = w->low_tail = (uint32_t)size;
    w->arena.layout = (uint32_t)layout;
    if ((code = first_memory(w, err)) != TRANSOM_OK) {
        transom_window_release(w);
        return code;
    }
    restart(w);
    *out = w;
    return TRANSOM_OK;
}

/* Moves an inline window to shared memory. The caller frees *old once it has
 * finished with any value that may point there. */
static int inflate(transom_window *w, void **old, transom_error *err)
{
    tw_arena *a = &w->arena;
    int code = transom__shm_create(w->name, w->full_size, SHM_WE_WRITE, &w->memory, &w->fd, err);
    if (code != TRANSOM_OK)
        return code;
    uint8_t *shared = w->memory;
    uint32_t slots = a->size - a->tail;
    memcpy(shared, a->mem, a->head);
    memcpy(shared + w->full_size - slots, a->mem + a->tail, slots);
    *old = a->mem;
    a->mem = shared;
    a->size = w->full_size;
    w->low_tail = a->tail = a->size - slots;
    publish(w);
    return TRANSOM_OK;
}

static int make_shared(transom_window *w, transom_error *err)
{
    void *old = NULL;
    int code = w->fd < 0 ? inflate(w, &old, err) : TRANSOM_OK;
    free(old);
    return code;
}

static bool can_grow(const transom_window *w) { return w->arena.size < w->full_size; }

int transom_window_clear(transom_window *w, transom_error *err)
{
    tw_arena *a = &w->arena;
    if (!a->mem)
        return read_only(err);
    /* Whoever is given the window next must not find the old rows in it. */
    memset(a->mem, 0, a->head);
    memset(a->mem + w->low_tail, 0, a->size - w->low_tail);
    w->low_tail = a->size;
    restart(w);
    return TRANSOM_OK;
}

int transom_window_set_columns(transom_window *w, int columns, transom_error *err)
{
    tw_arena *a = &w->arena;
    if (!a->mem)
        return read_only(err);
    if (columns < 0 || ((a->cols != 0 || a->rows != 0) && a->cols != (uint32_t)columns))
        return FAIL(err, TRANSOM_INVALID, "a window of %u rows and %u columns cannot change to %d columns", a->rows,
                    a->cols, columns);
    a->cols = (uint32_t)columns;
    publish(w);
    return TRANSOM_OK;
}

static bool add_row(transom_window *w)
{
    tw_arena *a = &w->arena;
    tw_row row;
    bool fits = tw_row_begin(a, &row);
    if (fits) {
        for (uint32_t i = 0; i < a->cols; i++)
            tw_row_null(&row);
        if (tw_arena_chunk_full(a)) { /* a chunk that is entered again forgets its successor */
            w->chunks[a->rows / TW_CHUNK_ROWS] = a->spare;
            tw_store32(a->mem + a->spare + TW_CHUNK_LINK, 0);
        }
        tw_row_commit(a, &row);
    }
    publish(w); /* a new chunk stays even if its first row does not fit */
    return fits;
}

int transom_window_alloc_row(transom_window *w, transom_error *err)
{
    if (!w->arena.mem)
        return read_only(err);
    while (!add_row(w)) {
        if (!can_grow(w))
            return FAIL(err, TRANSOM_FULL, "no room for another row in a window of %u bytes", w->full_size);
        int code = make_shared(w, err);
        if (code != TRANSOM_OK)
            return code;
    }
    return TRANSOM_OK;
}

int transom_window_free_last_row(transom_window *w, transom_error *err)
{
    tw_arena *a = &w->arena;
    if (!a->mem)
        return read_only(err);
    if (a->rows == 0)
        return FAIL(err, TRANSOM_RANGE, "the window has no row to free");
    a->rows--;
    if (a->layout == TW_STACKED) {
        a->tail += a->cols * TW_SLOT;
    } else if (tw_arena_chunk_full(a)) {
        a->spare = a->chunk;
        a->chunk = w->chunks[a->rows / TW_CHUNK_ROWS - 1];
    }
    publish(w);
    return TRANSOM_OK;
}

/* Copies a text or blob in, and gives its record's word. */
static int add_payload(transom_window *w, const transom_value *value, uint64_t *word, transom_error *err)
{
    tw_arena *a = &w->arena;
    uint32_t type = (uint32_t)value->type;
    uint64_t room = value->size > TW_MAX_SIZE ? UINT64_MAX : tw_payload_room(a->layout, type, value->size);
    if (room > a->tail - a->head + (w->full_size - a->size))
        return FAIL(err, TRANSOM_FULL, "no room for %zu more bytes in a window of %u", value->size, w->full_size);
    void *old = NULL;
    int code = room > a->tail - a->head ? inflate(w, &old, err) : TRANSOM_OK;
    if (code != TRANSOM_OK)
        return code;
    *word = tw_store_payload(a->mem, a->head, type, value->as.blob, value->size);
    a->head += (uint32_t)room;
    free(old);
    publish(w);
    return TRANSOM_OK;
}

int transom_window_put(transom_window *w, int64_t row, int column, transom_value value, transom_error *err)
{
    if (!w->arena.mem)
        return read_only(err);
    uint32_t first = 0;
    uint64_t word = value.type == TRANSOM_NULL ? 0 : (uint64_t)value.as.integer;
    int code = transom__value_check(&value, err);
    if (code == TRANSOM_OK)
        code = transom__window_find(w, row, column, &first, err);
    uint32_t size = w->arena.size;
    if (code == TRANSOM_OK && value.type >= TRANSOM_TEXT)
        code = add_payload(w, &value, &word, err);
    if (code != TRANSOM_OK)
        return code;
    first += w->arena.size - size; /* inflating moves the slots */
    tw_store_record(w->arena.mem + tw_record_at(w->arena.layout, first, (uint32_t)column), (uint32_t)value.type, word);
    return TRANSOM_OK;
}

static void shape_of(const transom_window *w, transom_shape *shape)
{
    transom_window_info info;
    transom_window_describe(w, &info);
    *shape = info.shape;
}

int transom_window_export(transom_window *w, int *fd, transom_shape *shape, transom_error *err)
{
    *fd = -1;
    if (!w->arena.mem && w->fd < 0)
        return FAIL(err, TRANSOM_UNSUPPORTED, "a window adopted from an image has no descriptor");
    int code = make_shared(w, err);
    if (code != TRANSOM_OK)
        return code;
    if ((*fd = fcntl(w->fd, F_DUPFD_CLOEXEC, 0)) < 0)
        return transom__fail_errno(err, "share a window");
    shape_of(w, shape);
    return TRANSOM_OK;
}

int transom_window_begin_write(transom_window *w, void **memory, transom_shape *shape, transom_error *err)
{
    *memory = NULL;
    if (!w->arena.mem)
        return read_only(err);
    int code = can_grow(w) ? make_shared(w, err) : TRANSOM_OK;
    if (code != TRANSOM_OK)
        return code;
    restart(w);
    w->low_tail = 0;
    *memory = w->memory;
    shape_of(w, shape);
    return TRANSOM_OK;
}

/* Takes up a chunked window where its writer left off. */
static bool resume_chunks(transom_window *w, tw_view *v, size_t head)
{
    tw_arena *a = &w->arena;
    if (head < TW_CHUNKED_START || !tw_view_index(v, w->chunks))
        return false;
    a->chunk = w->chunks[v->rows ? tw_view_chunks(v) - 1 : 0];
    a->spare = tw_load32(a->mem + a->chunk + TW_CHUNK_LINK);
    return a->spare == 0 || (a->spare >= TW_CHUNKED_START && (uint64_t)a->spare + TW_CHUNK <= head);
}

int transom_window_end_write(transom_window *w, int rows, int columns, size_t head, transom_error *err)
{
    tw_arena *a = &w->arena;
    if (!a->mem)
        return read_only(err);
    tw_view v = {a->mem, a->size, a->layout, (uint32_t)rows, (uint32_t)columns, NULL};
    uint32_t tail = a->layout == TW_STACKED ? a->size - v.rows * v.cols * TW_SLOT : a->size;
    if (!tw_view_plausible(&v) || head > tail || (a->layout == TW_CHUNKED && !resume_chunks(w, &v, head))) {
        restart(w);
        return FAIL(err, TRANSOM_INVALID, "the window does not hold %d rows of %d columns", rows, columns);
    }
    a->rows = v.rows;
    a->cols = v.cols;
    a->head = (uint32_t)head;
    a->tail = tail;
    publish(w);
    return TRANSOM_OK;
}
