/* Uses the provider in the folder argv[1], and stops at the first wrong answer. */
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <transom.h>

#define ITEMS "content://db/items"
#define NOTES "content://db/notes"

static transom_error err;
static transom_client *client;

#define CHECK(truth) check(truth, #truth, __LINE__)
#define OK(call) CHECK((call) == TRANSOM_OK)

static void check(int truth, const char *text, int line)
{
    if (!truth) {
        fprintf(stderr, "client.c:%d: %s (last error: %s)\n", line, text, err.message);
        exit(1);
    }
}

static void check_item(transom_cursor *rows, int64_t id)
{
    char name[101];
    size_t size;
    snprintf(name, sizeof name, "%0100d", (int)id);
    CHECK(transom_cursor_int64(rows, 0) == id && transom_cursor_int64(rows, 1) == id * WIDE);
    CHECK(transom_cursor_float64(rows, 2) == id / 2.0);
    const void *bytes = transom_cursor_text(rows, 3, &size);
    CHECK(size == 100 && memcmp(bytes, name, size) == 0);
    bytes = transom_cursor_blob(rows, 4, &size);
    CHECK(size == 2 && memcmp(bytes, "\x00\xff", size) == 0);
    CHECK(transom_cursor_value(rows, 5).type == TRANSOM_NULL);
}

static void query_small(void)
{
    transom_cursor *rows;
    transom_value big = transom_integer(7 * WIDE);
    transom_query_options query = {.selection = "big >= ?", .args = transom_list(&big, 1), .limit = 1, .offset = 1};
    OK(transom_query(client, ITEMS, &query, &rows, &err));
    CHECK(transom_cursor_column_index(rows, "name") == 3 && transom_cursor_next(rows));
    check_item(rows, 8);
    CHECK(!transom_cursor_next(rows));
    OK(transom_cursor_status(rows, &err));
    transom_cursor_close(rows);

    CHECK(transom_query(client, "content://db/absent", NULL, &rows, &err) == TRANSOM_NOT_FOUND);
    query.selection = "id = = ?";
    CHECK(transom_query(client, ITEMS, &query, &rows, &err) == TRANSOM_INVALID);
}

static void query_large(void)
{
    transom_cursor *rows;
    int64_t count;
    OK(transom_query(client, ITEMS, NULL, &rows, &err));
    for (int64_t id = 1; id <= ITEM_COUNT; id++) {
        CHECK(transom_cursor_next(rows));
        check_item(rows, id);
        if (id == ITEM_COUNT / 2) {
            OK(transom_cursor_count(rows, &count, &err));
            CHECK(count == ITEM_COUNT);
        }
    }
    CHECK(!transom_cursor_next(rows));
    for (int64_t row = ITEM_COUNT - 1; row > 0; row /= 3) {
        CHECK(transom_cursor_move_to(rows, row) && transom_cursor_previous(rows));
        check_item(rows, row);
    }
    CHECK(!transom_cursor_move_to(rows, WIDE) && transom_cursor_position(rows) == ITEM_COUNT);
    OK(transom_cursor_status(rows, &err));
    transom_cursor_close(rows);
}

static void await_change(transom_observer *observer, const char *uri, unsigned flags)
{
    const transom_change *change = NULL;
    while (!change) {
        struct pollfd ready = {transom_observer_fd(observer), POLLIN, 0};
        CHECK(poll(&ready, 1, 60000) == 1);
        OK(transom_observer_next(observer, &change, &err));
    }
    CHECK(strcmp(change->uri, uri) == 0 && change->flags == flags && !change->missed);
    OK(transom_observer_next(observer, &change, &err));
    CHECK(!change);
}

static void write_and_observe(void)
{
    transom_observer *observer;
    transom_entry title = {"title", transom_text("a")};
    char *uri;
    int64_t count;
    OK(transom_observer_open(client, NOTES, TRANSOM_OBSERVE_DESCENDANTS, &observer, &err));
    OK(transom_insert(client, NOTES, transom_map(&title, 1), &uri, &err));
    await_change(observer, NOTES "/1", TRANSOM_INSERTED);
    CHECK(transom_insert(client, NOTES, transom_map(&title, 1), NULL, &err) == TRANSOM_CONSTRAINT);
    title.value = transom_text("b");
    OK(transom_update(client, uri, transom_map(&title, 1), NULL, transom_null(), &count, &err));
    CHECK(count == 1);
    await_change(observer, uri, TRANSOM_UPDATED);
    OK(transom_delete(client, NOTES, "title = 'b'", transom_null(), &count, &err));
    CHECK(count == 1);
    await_change(observer, uri, TRANSOM_DELETED);
    transom_free(uri);
    transom_observer_close(observer);
}

static void apply_batch(void)
{
    transom_entry parent[] = {{"id", transom_integer(41)}, {"title", transom_text("parent")}};
    transom_entry child[] = {{"parent", transom_ref(0, NULL)}, {"title", transom_text("child")}};
    int64_t expect = 2;
    transom_op ops[] = {
        {.kind = TRANSOM_OP_INSERT, .uri = NOTES, .values = transom_map(parent, 2)},
        {.kind = TRANSOM_OP_INSERT, .uri = NOTES, .values = transom_map(child, 2)},
        {.kind = TRANSOM_OP_ASSERT, .uri = NOTES, .selection = "parent = 41", .expect = &expect},
    };
    transom_result *results;
    size_t failed;
    CHECK(transom_apply(client, ops, 3, &results, &failed, &err) == TRANSOM_ASSERT && failed == 2);
    expect = 1;
    OK(transom_apply(client, ops, 3, &results, &failed, &err));
    CHECK(strcmp(results[1].uri, NOTES "/42") == 0 && results[2].count == 1);
    transom_free(results);
}

int main(int argc, char **argv)
{
    CHECK(argc == 2);
    OK(transom_client_open(argv[1], &client, &err));
    for (int i = 0; i < 2000; i++) /* enough for a lane, which the rest then uses */
        query_small();
    query_large();
    write_and_observe();
    apply_batch();
    transom_client_close(client);
    return 0;
}
