/* The benchmark's C client. It answers each line "FROM TO STRIDE" with
 * "ROWS SUM", as the Go one in clients.go does. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <transom.h>

#include "../internal/bare/tally.h"

typedef struct query {
    const char *uri, *kinds;
    int first, by_key;
    int64_t keys, span;
} query;

static inline void read_row(transom_cursor *c, const char *kinds, tally *t)
{
    for (int col = 0; kinds[col]; col++) {
        if (kinds[col] == 'i') {
            tally_number(t, (uint64_t)transom_cursor_int64(c, col));
        } else if (kinds[col] == 'f') {
            tally_double(t, transom_cursor_float64(c, col));
        } else {
            size_t size;
            const void *bytes = kinds[col] == 't' ? transom_cursor_text(c, col, &size) : transom_cursor_blob(c, col, &size);
            tally_bytes(t, bytes, size);
        }
    }
    tally_end_row(t);
}

static int run(transom_client *client, const query *q, int64_t op, tally *out, transom_error *err)
{
    int64_t key = key_of(op, q->keys);
    transom_value ends[] = {transom_integer(key), transom_integer(key + q->span - 1)};
    transom_query_options range = {.selection = "_id BETWEEN ? AND ?", .args = transom_list(ends, 2)};
    char row_uri[256];
    transom_cursor *c;
    tally t = *out;

    if (q->by_key)
        snprintf(row_uri, sizeof row_uri, "%s/%" PRId64, q->uri, key);
    int code = transom_query(client, q->by_key ? row_uri : q->uri, q->span ? &range : NULL, &c, err);
    if (code != TRANSOM_OK)
        return code;
    for (int more = 1; more && transom_cursor_next(c); more = !q->first)
        read_row(c, q->kinds, &t);
    code = transom_cursor_status(c, err);
    transom_cursor_close(c);
    *out = t;
    return code;
}

int main(int argc, char **argv)
{
    if (argc != 7) {
        fputs("usage: client DIR URI KINDS MODE KEYS SPAN\n", stderr);
        return 2;
    }
    query q = {argv[2], argv[3], strcmp(argv[4], "first") == 0, strcmp(argv[4], "key") == 0, atoll(argv[5]), atoll(argv[6])};
    transom_client *client;
    transom_error err;
    int64_t from, to, stride;

    setvbuf(stdout, NULL, _IOLBF, 0);
    int code = transom_client_open(argv[1], &client, &err);
    if (code == TRANSOM_OK)
        puts("ready");
    while (code == TRANSOM_OK && scanf("%" SCNd64 "%" SCNd64 "%" SCNd64, &from, &to, &stride) == 3) {
        tally t = {.stride = stride};
        for (int64_t op = from; op < to && code == TRANSOM_OK; op++)
            code = run(client, &q, op, &t, &err);
        if (code == TRANSOM_OK)
            printf("%" PRId64 " %" PRIu64 "\n", t.rows, t.sum);
    }
    if (code != TRANSOM_OK)
        fprintf(stderr, "client: %s\n", err.message);
    transom_client_close(client);
    return code != TRANSOM_OK;
}
