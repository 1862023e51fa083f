/* Between window cells and public values. Private. */
#ifndef TRANSOM_VALUE_H
#define TRANSOM_VALUE_H

#include "error.h"
#include "window.h"

/* Checks a value that the caller made. */
int transom__value_check(const transom_value *value, transom_error *err);

TW_INLINE transom_value transom__value_of(const tw_cell *cell)
{
    transom_value v = {(int)cell->type, cell->len, {(int64_t)cell->bits}};
    if (cell->type >= TW_TEXT)
        v.as.blob = cell->data;
    return v;
}

#endif
