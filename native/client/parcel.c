#include "parcel.h"

#include <stdlib.h>

bool transom__writer_grow(writer *w, size_t more)
{
    /* The slack is for the frames around the largest message. */
    const size_t most = (size_t)MAX_MESSAGE + (1 << 20);
    if (more > most - w->size)
        SPOIL(w, TRANSOM_LIMIT, "the limit MessageBytes (%d) is reached", MAX_MESSAGE);
    if (w->code != TRANSOM_OK)
        return false;
    size_t capacity = w->size + more + w->size / 2 + 512;
    capacity = capacity < most ? capacity : most;
    uint8_t *data = realloc(w->data, capacity);
    if (!data) {
        w->code = FAIL_MEMORY(w->err);
        return false;
    }
    w->data = data;
    w->capacity = capacity;
    return true;
}

int transom__fail_remote(transom_error *err, uint32_t code, span message)
{
    int known = code > INT32_MAX ? TRANSOM_INTERNAL : (int)code;
    if (message.size == 0)
        return FAIL(err, known, "%s", transom_code_text(known));
    return FAIL(err, known, "%.*s", (int)message.size, message.data);
}
