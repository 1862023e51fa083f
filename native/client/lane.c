#include "lane.h"

#include "../shm.h"

enum { BOX_SIZE = 72 << 10 };

/* A box's state is a number, shifted left over one of these tags. */
enum {
    BOX_SHUT = 0,
    BOX_OPEN = 1, /* the number is how much of the socket the reader has read */
    BOX_FULL = 2, /* the number is how many bytes the box holds */
    TAG_BITS = 2
};

/* i386 would align these to 4 bytes, which is too little for an atomic. */
typedef uint64_t shared_word __attribute__((aligned(8)));

typedef struct box {
    shared_word state, written;
    uint8_t bytes[BOX_SIZE - 16];
} box;

struct lane {
    box out, in;
};

static uint64_t load(const shared_word *word) { return __atomic_load_n(word, __ATOMIC_SEQ_CST); }
static uint64_t open_at(uint64_t count) { return count << TAG_BITS | BOX_OPEN; }

lane *transom__lane_create(int *fd)
{
    void *memory = NULL;
    transom__shm_create("transom lane", sizeof(lane), SHM_BOTH_WRITE, &memory, fd, NULL);
    return memory;
}

void transom__lane_free(lane *l) { transom__shm_unmap(l, sizeof *l); }

bool transom__lane_taken_up(const lane *l) { return l && load(&l->in.written) != 0; }

void transom__lane_note_written(lane *l, uint64_t written)
{
    if (l)
        __atomic_store_n(&l->out.written, written, __ATOMIC_SEQ_CST);
}

bool transom__lane_put(lane *l, uint64_t written, const void *frames, size_t size)
{
    uint64_t open = open_at(written), full = (uint64_t)size << TAG_BITS | BOX_FULL;
    if (!l || size > sizeof l->out.bytes || load(&l->out.state) != open)
        return false;
    memcpy(l->out.bytes, frames, size);
    return __atomic_compare_exchange_n(&l->out.state, &open, full, false, __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST);
}

bool transom__lane_open(lane *l, const frame_stream *s)
{
    if (!l || !between_frames(s) || load(&l->in.written) != s->read)
        return false;
    __atomic_store_n(&l->in.state, open_at(s->read), __ATOMIC_SEQ_CST);
    return true;
}

bool transom__lane_idle(const lane *l, const frame_stream *s)
{
    return load(&l->in.state) == open_at(s->read) && load(&l->in.written) == s->read;
}

int transom__lane_shut(lane *l, frame_stream *s, transom_error *err)
{
    uint64_t state = __atomic_exchange_n(&l->in.state, BOX_SHUT, __ATOMIC_SEQ_CST), size = state >> TAG_BITS;
    if ((state & ((1 << TAG_BITS) - 1)) != BOX_FULL)
        return TRANSOM_OK;
    if (size > sizeof l->in.bytes)
        return FAIL(err, TRANSOM_PROTOCOL, "the provider put %llu bytes in a lane, which cannot hold them",
                    (unsigned long long)size);
    s->rest = l->in.bytes;
    s->left = (size_t)size;
    return TRANSOM_OK;
}
