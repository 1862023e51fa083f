/* The benchmark's checksum and choice of keys, as in query.go. */
#ifndef BENCH_TALLY_H
#define BENCH_TALLY_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

typedef struct tally {
    int64_t rows, stride;
    uint64_t sum, row;
} tally;

static inline int64_t key_of(int64_t op, int64_t keys) { return 1 + op * 7919 % keys; }

static inline void tally_number(tally *t, uint64_t v) { t->row = t->row * 31 + v; }

static inline void tally_double(tally *t, double v)
{
    uint64_t bits;
    memcpy(&bits, &v, sizeof bits);
    tally_number(t, bits);
}

static inline void tally_bytes(tally *t, const void *bytes, size_t size)
{
    uint64_t h = size;
    for (int64_t i = (int64_t)size - 1; i >= 0; i -= t->stride)
        h = (h << 7 | h >> 57) ^ ((const unsigned char *)bytes)[i];
    tally_number(t, h);
}

static inline void tally_end_row(tally *t)
{
    t->sum += t->row * (t->row | 1);
    t->row = 0;
    t->rows++;
}

#endif
