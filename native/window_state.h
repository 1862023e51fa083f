/* What a transom_window is. Private. */
#ifndef TRANSOM_WINDOW_STATE_H
#define TRANSOM_WINDOW_STATE_H

#include "value.h"

struct transom_window {
    int refs;         /* atomic */
    int fd;           /* -1 while the memory is from calloc */
    void *memory;     /* view.size bytes */
    tw_view view;     /* follows the arena after each write */
    tw_arena arena;   /* arena.mem is NULL in an adopted window */
    uint32_t *chunks; /* behind view.chunks */
    int64_t start;
    uint32_t full_size; /* what an inline window grows to */
    uint32_t low_tail;  /* the gap holds only zeros below this */
    char name[];
};

/* A window with one reference and no memory, or NULL. */
transom_window *transom__window_new(const char *name);

/* Finds the first record of a row, having checked that the cell exists. */
int transom__window_find(const transom_window *w, int64_t row, int column, uint32_t *first, transom_error *err);

#endif
