/* A window's lifetime, and all that works on an adopted one. */
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#include "shm.h"
#include "window_state.h"

transom_window *transom__window_new(const char *name)
{
    transom_window *w = calloc(1, sizeof *w + strlen(name) + 1);
    if (w) {
        w->refs = 1;
        w->fd = -1;
        strcpy(w->name, name);
    }
    return w;
}

transom_window *transom_window_retain(transom_window *w)
{
    __atomic_add_fetch(&w->refs, 1, __ATOMIC_RELAXED);
    return w;
}

void transom_window_release(transom_window *w)
{
    if (!w || __atomic_sub_fetch(&w->refs, 1, __ATOMIC_ACQ_REL) != 0)
        return;
    if (w->fd >= 0) {
        transom__shm_unmap(w->memory, w->view.size);
        close(w->fd);
    } else {
        free(w->memory);
    }
    free(w->chunks);
    free(w);
}

void transom_window_describe(const transom_window *w, transom_window_info *out)
{
    const tw_view *v = &w->view;
    *out = (transom_window_info){
        .shape = {(int)v->layout, (int)v->cols, (int)v->rows, v->size, w->start},
        .memory = w->memory,
        .free_space = w->arena.tail - w->arena.head,
        .shared = w->fd >= 0,
    };
}

static bool valid_start(int64_t start) { return start >= 0 && start <= INT64_MAX - TW_MAX_SIZE; }

int transom_window_set_start(transom_window *w, int64_t start, transom_error *err)
{
    if (!valid_start(start))
        return FAIL(err, TRANSOM_INVALID, "a window cannot start at row %" PRId64, start);
    w->start = start;
    return TRANSOM_OK;
}

int transom__window_find(const transom_window *w, int64_t row, int column, uint32_t *first, transom_error *err)
{
    const tw_view *v = &w->view;
    if (row < w->start || row - w->start >= v->rows)
        return FAIL(err, TRANSOM_RANGE, "no row %" PRId64 " in a window of %u rows from %" PRId64, row, v->rows,
                    w->start);
    if ((uint32_t)column >= v->cols)
        return FAIL(err, TRANSOM_RANGE, "no column %d in a row of %u columns", column, v->cols);
    if (!tw_view_row(v, (uint32_t)(row - w->start), first))
        return FAIL(err, TRANSOM_PROTOCOL, "row %" PRId64 " lies outside its window", row);
    return TRANSOM_OK;
}

int transom_window_get(const transom_window *w, int64_t row, int column, transom_value *out, transom_error *err)
{
    uint32_t first;
    tw_cell cell;
    *out = transom_null();
    int code = transom__window_find(w, row, column, &first, err);
    if (code != TRANSOM_OK)
        return code;
    if (!tw_view_cell(&w->view, first, (uint32_t)column, &cell))
        return FAIL(err, TRANSOM_PROTOCOL, "column %d has an unknown type or lies outside its window", column);
    *out = transom__value_of(&cell);
    return TRANSOM_OK;
}

size_t transom_window_image(const transom_window *w, void *buffer, size_t capacity)
{
    size_t head = w->arena.mem ? w->arena.head : w->view.size, tail = w->arena.size - w->arena.tail;
    if (buffer && head + tail <= capacity) {
        memcpy(buffer, w->view.mem, head);
        memcpy((uint8_t *)buffer + head, w->view.mem + w->arena.tail, tail);
    }
    return head + tail;
}

/* Makes a window that lacks only its memory. */
static int prepare(const transom_shape *shape, transom_window **out, transom_error *err)
{
    tw_view view = {.size = (uint32_t)shape->size,
                    .layout = (uint32_t)shape->layout,
                    .rows = (uint32_t)shape->rows,
                    .cols = (uint32_t)shape->columns};
    *out = NULL;
    if (shape->size > TW_MAX_SIZE || !tw_view_plausible(&view) || !valid_start(shape->start))
        return FAIL(err, TRANSOM_PROTOCOL,
                    "a window of %zu bytes and layout %d cannot hold %d rows of %d columns from row %" PRId64,
                    shape->size, shape->layout, shape->rows, shape->columns, shape->start);
    transom_window *w = *out = transom__window_new("");
    if (!w || !(w->chunks = calloc(tw_view_chunks(&view) + 1, sizeof *w->chunks)))
        return FAIL_MEMORY(err);
    w->view = view;
    w->start = shape->start;
    return TRANSOM_OK;
}

/* Indexes a prepared window, or drops it if anything has failed. */
static int finish(int code, transom_window **window, transom_error *err)
{
    transom_window *w = *window;
    if (code == TRANSOM_OK) {
        w->view.mem = w->memory;
        if (tw_view_index(&w->view, w->chunks))
            return TRANSOM_OK;
        code = FAIL(err, TRANSOM_PROTOCOL, "a chunk lies outside its window");
    }
    transom_window_release(w);
    *window = NULL;
    return code;
}

static int map(transom_window *w, int fd, transom_error *err)
{
    int code = transom__shm_adopt(fd, w->view.size, &w->memory, err);
    if (code == TRANSOM_OK && (w->fd = fcntl(fd, F_DUPFD_CLOEXEC, 0)) < 0) {
        code = transom__fail_errno(err, "keep a window's descriptor");
        transom__shm_unmap(w->memory, w->view.size);
        w->memory = NULL;
    }
    return code;
}

int transom_window_adopt(int fd, const transom_shape *shape, transom_window **out, transom_error *err)
{
    int code = prepare(shape, out, err);
    if (code == TRANSOM_OK)
        code = map(*out, fd, err);
    return finish(code, out, err);
}

int transom_window_adopt_image(const void *image, const transom_shape *shape, transom_window **out, transom_error *err)
{
    int code = prepare(shape, out, err);
    if (code == TRANSOM_OK && !((*out)->memory = malloc(shape->size ? shape->size : 1)))
        code = FAIL_MEMORY(err);
    if (code == TRANSOM_OK && shape->size != 0)
        memcpy((*out)->memory, image, shape->size);
    return finish(code, out, err);
}
