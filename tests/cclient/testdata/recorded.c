/* Makes the requests of gocore/content/testdata/v1.txt, and checks what is made
 * of the recorded replies. The mock provider compares the bytes. */
#include "driver.h"

#define ITEMS "content://s/items"
#define INSERT(value) .kind = TRANSOM_OP_INSERT, .uri = ITEMS, .values = MAP({"text", value})

static void queries(void)
{
    transom_cursor *c;
    OK(transom_query(client, "content://s/rows?n=2&width=3", NULL, &c, &err));
    CHECK(transom_cursor_move_to(c, 1) && transom_cursor_int64(c, 0) == 1 && !transom_cursor_next(c));
    transom_cursor_close(c);

    const transom_query_options full = {
        .projection = (const char *[]){"a", "b", NULL}, .selection = "a > ?",
        .args = LIST(transom_null(), transom_integer(1), transom_float(2.5), transom_text("t"), transom_blob("\1", 1),
                     transom_bool(1), transom_named(&(transom_entry){"n", transom_integer(3)})),
        .sort_order = "b DESC", .group_by = "a", .having = "count(*) > 1", .distinct = 1, .limit = 10, .offset = 20,
        .extras = MAP({"list", LIST(transom_integer(1))}, {"map", MAP({"k", transom_text("v")})}), .count_first = 1};
    transom_value row = LIST(transom_null(), transom_integer(-7), transom_float(1.5), transom_text("hi"),
                             transom_blob("\xaa\x55", 2));
    OK(transom_query(client, "content://s/kinds", &full, &c, &err));
    CHECK(transom_cursor_next(c));
    for (int i = 0; i < 5; i++)
        CHECK(same(transom_cursor_value(c, i), row.as.list[i]));
    EQUAL(transom_cursor_extras(c).as.map[1].value.as.map[0].value.as.text, "v");
    transom_cursor_close(c);
}

static void pages(void)
{
    const transom_query_options options = {.window_size = 1 << 20};
    transom_cursor *c;
    int64_t n;
    OK(transom_query(client, "content://s/rows?n=2&width=700000", &options, &c, &err));
    OK(transom_cursor_count(c, &n, &err));
    CHECK(n == 2 && transom_cursor_move_to(c, 1));
    transom_cursor_close(c);

    OK(transom_query(client, "content://s/rows?n=2&width=700000", &options, &c, &err));
    CHECK(!transom_cursor_move_to(c, 2) && transom_cursor_position(c) == 2);
    OK(transom_cursor_status(c, &err));
    transom_cursor_close(c);
}

static void writes(void)
{
    char *uri;
    int64_t updated, deleted;
    transom_value *answer;
    OK(transom_insert(client, ITEMS, MAP({"text", transom_text("a")}), &uri, &err));
    OK(transom_update(client, ITEMS, MAP({"text", transom_text("b")}), "x = ?", LIST(transom_integer(1)), &updated,
                      &err));
    OK(transom_delete(client, ITEMS "/1", NULL, transom_null(), &deleted, &err));
    OK(transom_call(client, "content://s", "echo", "arg", MAP({"k", transom_integer(1)}), &answer, &err));
    EQUAL(uri, ITEMS "/1");
    CHECK(updated == 1 && deleted == 1 && answer->size != 0);
    transom_free(uri);
    transom_free(answer);
}

static void batches(void)
{
    transom_result *results;
    size_t failed;
    const transom_op good[] = {{INSERT(transom_text("a"))},
                               {INSERT(transom_ref(0, NULL))},
                               {.kind = TRANSOM_OP_ASSERT, .uri = ITEMS, .expect = &(int64_t){2}},
                               {INSERT(transom_text("bad")), .may_fail = 1}};
    const transom_op bad[] = {{INSERT(transom_text("a"))}, {INSERT(transom_text("bad"))}};
    OK(transom_apply(client, good, 4, &results, NULL, &err));
    CHECK(results[2].count == 2 && results[3].code == TRANSOM_CONSTRAINT);
    transom_free(results);
    CHECK(transom_apply(client, bad, 2, NULL, &failed, NULL) == TRANSOM_CONSTRAINT && failed == 1);
}

void recorded_messages(void)
{
    queries();
    pages();
    writes();
    batches();
}
