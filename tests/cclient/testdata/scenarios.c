/* Checks of the whole interface, against a real provider of notes.db. */
#include <poll.h>
#include <unistd.h>

#include "driver.h"

#define NOTES "content://notes/notes"

static transom_cursor *query(const char *uri, transom_query_options options)
{
    transom_cursor *c;
    OK(transom_query(client, uri, &options, &c, &err));
    return c;
}

static int64_t count_notes(const char *selection)
{
    int64_t n;
    transom_cursor *c = query(NOTES, (transom_query_options){.selection = selection, .count_first = 1});
    OK(transom_cursor_count(c, &n, &err));
    transom_cursor_close(c);
    return n;
}

static transom_value text_at(transom_cursor *c, int column)
{
    size_t size;
    const char *text = transom_cursor_text(c, column, &size);
    return transom_text_n(text, size);
}

static void options_apply(void)
{
    transom_cursor *c = query(NOTES, (transom_query_options){
        .projection = (const char *[]){"title", "owner", NULL},
        .selection = "owner >= :least AND title <> :title",
        .args = LIST(transom_named(&(transom_entry){"least", transom_float(999.5)}),
                     transom_named(&(transom_entry){"title", transom_text("'; --")})),
        .sort_order = "title DESC", .limit = 1, .offset = 1});
    CHECK(transom_cursor_columns(c) == 2 && !transom_cursor_column_name(c, 2));
    EQUAL(transom_cursor_column_name(c, 1), "owner");
    CHECK(transom_cursor_column_index(c, "notes.OWNER") == 1 && transom_cursor_column_index(c, "own") == -1);
    CHECK(transom_cursor_next(c) && same(text_at(c, 0), transom_text("Milk")));
    CHECK(same(text_at(c, 1), transom_text("1000")) && transom_cursor_float64(c, 1) == 1000);
    CHECK(!transom_cursor_next(c) && !transom_cursor_next(c) && transom_cursor_position(c) == 1);
    CHECK(transom_cursor_previous(c) && !transom_cursor_previous(c) && transom_cursor_position(c) == -1);
    OK(transom_cursor_status(c, &err));
    CHECK(transom_cursor_int64(c, 1) == 0 && transom_cursor_int64(c, 7) == 0);
    FAILS(transom_cursor_status(c, &err), TRANSOM_RANGE, "on no row");
    transom_cursor_close(c);
}

static void values_go_there_and_back(void)
{
    enum { LARGE = 3 << 20 };
    char *uri, *large = calloc(LARGE, 1);
    size_t size;
    transom_entry row[] = {{"title", transom_text_n("a\0\xff", 3)}, {"body", transom_blob(large, LARGE)},
                           {"owner", transom_integer(INT64_MIN)}, {"done", transom_null()}};
    large[LARGE - 1] = 1;
    OK(transom_insert(client, NOTES, transom_map(row, 4), &uri, &err));
    transom_cursor *c = query(uri, (transom_query_options){0});
    CHECK(transom_cursor_next(c));
    for (int i = 0; i < 4; i++)
        CHECK(same(transom_cursor_value(c, i + 1), row[i].value));
    CHECK(transom_cursor_blob(c, 2, &size) == transom_cursor_value(c, 2).as.blob && size == LARGE);
    CHECK(same(text_at(c, 4), transom_text("")));
    OK(transom_cursor_status(c, &err));
    CHECK(same(text_at(c, 2), transom_text("")));
    FAILS(transom_cursor_status(c, &err), TRANSOM_TYPE, "column \"body\": a blob");
    transom_cursor_close(c);

    int64_t n;
    OK(transom_update(client, NOTES, MAP({"done", transom_bool(7)}), "owner < ?", LIST(transom_integer(1001)), &n,
                      &err));
    CHECK(n == 3 && count_notes("done = 1") == 3);
    OK(transom_delete(client, uri, NULL, transom_null(), &n, &err));
    CHECK(n == 1 && count_notes(NULL) == 3);
    transom_free(uri);
    free(large);
}

static void a_batch_is_whole_or_nothing(void)
{
    int64_t expect = 2;
    size_t failed;
    transom_result *results;
    const transom_op ops[] = {
        {.kind = TRANSOM_OP_INSERT, .uri = NOTES, .values = MAP({"_id", transom_integer(50)})},
        {.kind = TRANSOM_OP_INSERT, .uri = NOTES, .values = MAP({"_id", transom_integer(1)}), .may_fail = 1},
        {.kind = TRANSOM_OP_INSERT, .uri = NOTES, .values = MAP({"owner", transom_ref(0, NULL)})},
        {.kind = TRANSOM_OP_ASSERT, .uri = NOTES, .selection = "owner = 50", .expect = &expect},
    };
    FAILS(transom_apply(client, ops, 4, &results, &failed, &err), TRANSOM_ASSERT, "operation 3");
    CHECK(failed == 3 && !results && count_notes(NULL) == 3);
    expect = 1;
    OK(transom_apply(client, ops, 4, &results, &failed, &err));
    EQUAL(results[0].uri, NOTES "/50");
    CHECK(results[1].code == TRANSOM_CONSTRAINT && strstr(results[1].message, "_id"));
    CHECK(failed == SIZE_MAX && results[3].count == 1 && count_notes(NULL) == 5);
    transom_free(results);
}

static void mistakes_are_named(void)
{
    transom_cursor *c;
    transom_value cycle;
    cycle = transom_list(&cycle, 1);
    FAILS(transom_query(client, "content://notes/nope", NULL, &c, &err), TRANSOM_NOT_FOUND, "nope");
    FAILS(transom_query(client, "content://nobody/x", NULL, &c, &err), TRANSOM_NOT_FOUND, "\"nobody\"");
    FAILS(transom_query(client, "http://notes", NULL, &c, &err), TRANSOM_INVALID, "content://");
    FAILS(transom_query(client, "content://notes/%4", NULL, &c, &err), TRANSOM_INVALID, "hex");
    FAILS(transom_query(client, "content:///x", NULL, &c, &err), TRANSOM_INVALID, "no authority");
    FAILS(transom_query(client, "content://no-such-user@notes", NULL, &c, &err), TRANSOM_INVALID, "no-such-user");
    CHECK(!c && transom_query(client, NULL, NULL, &c, NULL) == TRANSOM_INVALID);
    FAILS(transom_insert(client, NOTES, LIST(transom_null()), NULL, &err), TRANSOM_INVALID, "transom_map");
    FAILS(transom_insert(client, NOTES, MAP({"body", transom_blob(NULL, 1)}), NULL, &err), TRANSOM_INVALID, "null");
    FAILS(transom_insert(client, NOTES, MAP({"body", transom_blob("", SIZE_MAX)}), NULL, &err), TRANSOM_LIMIT, "Bytes");
    FAILS(transom_delete(client, NOTES, "?", cycle, NULL, &err), TRANSOM_LIMIT, "nested");
    FAILS(transom_apply(client, &(transom_op){.uri = NOTES}, 1, NULL, NULL, &err), TRANSOM_INVALID, "kind 0");
}

static const transom_change *await_change(transom_observer *o)
{
    const transom_change *change = NULL;
    while (!change && poll(&(struct pollfd){transom_observer_fd(o), POLLIN, 0}, 1, -1) != 0)
        OK(transom_observer_next(o, &change, &err));
    return change;
}

static void own_changes_are_told_apart(void)
{
    transom_observer *deaf, *told;
    OK(transom_observer_open(client, NOTES, TRANSOM_OBSERVE_DESCENDANTS, &deaf, &err));
    OK(transom_observer_open(client, NOTES "/2", TRANSOM_OBSERVE_SELF, &told, &err));
    transom_client_set_origin(client, deaf);
    OK(transom_delete(client, NOTES "/1", NULL, transom_null(), NULL, &err));
    transom_client_set_origin(client, told);
    OK(transom_delete(client, NOTES "/2", NULL, transom_null(), NULL, &err));
    transom_client_set_origin(client, NULL);

    const transom_change *change = await_change(deaf);
    CHECK(!change->self && change->flags == TRANSOM_DELETED);
    EQUAL(change->uri, NOTES "/2");
    CHECK(await_change(told)->self);
    transom_observer_close(deaf);
    transom_observer_close(told);
}

static void a_file_is_written(void)
{
    transom_file *file;
    transom_file_info info;
    OK(transom_file_open(client, "content://notes/files/memo.txt", "wt", &file, &err));
    transom_file_describe(file, &info);
    CHECK(!info.is_pipe && info.length == -1 && write(info.fd, "from C", 6) == 6);
    transom_file_close(file);
    FAILS(transom_file_open(client, "content://notes/files/memo.txt", "x", &file, &err), TRANSOM_INVALID, "mode");
}

static void a_cursor_outlives_its_client(void)
{
    int rows = 0;
    transom_cursor *c = query("content://notes/many", (transom_query_options){0});
    transom_client_close(client);
    while (transom_cursor_next(c))
        rows++;
    CHECK(rows == 50000 && transom_cursor_status(c, NULL) == TRANSOM_OK);
    transom_cursor_close(c);
    OK(transom_client_open(NULL, &client, &err));
}

static void a_call_carries_any_value(void)
{
    transom_value *answer;
    transom_value list = LIST(transom_null(), transom_bool(1), transom_float(0.5), MAP({"deep", transom_text("er")}));
    OK(transom_call(client, "content://odd/echo", "echo", "arg", MAP({"list", list}), &answer, &err));
    CHECK(answer->type == TRANSOM_MAP && answer->size == 1 && answer->as.map[0].value.size == 4);
    const transom_value *back = answer->as.map[0].value.as.list;
    for (int i = 0; i < 3; i++)
        CHECK(same(back[i], list.as.list[i]));
    EQUAL(back[3].as.map[0].name, "deep");
    EQUAL(back[3].as.map[0].value.as.text, "er");
    transom_free(answer);
}

bool run_scenario(const char *name)
{
#define SCENARIO(run) {#run, run}
    static const struct {
        const char *name;
        void (*run)(void);
    } all[] = {
        SCENARIO(options_apply),
        SCENARIO(values_go_there_and_back),
        SCENARIO(a_batch_is_whole_or_nothing),
        SCENARIO(mistakes_are_named),
        SCENARIO(own_changes_are_told_apart),
        SCENARIO(a_file_is_written),
        SCENARIO(a_call_carries_any_value),
        SCENARIO(a_cursor_outlives_its_client),
        SCENARIO(recorded_messages),
    };
    for (size_t i = 0; i < COUNT(all); i++) {
        if (strcmp(name, all[i].name) == 0) {
            all[i].run();
            return true;
        }
    }
    return false;
}
