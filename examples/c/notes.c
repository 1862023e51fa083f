/* Lists the open notes, adds one, and waits to be told of it.
 *
 *     transom serve notes.db &
 *     cc notes.c $(pkg-config --cflags --libs transom) -o notes && ./notes
 */
#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <transom.h>

static const char notes[] = "content://notes/notes";

static int list(transom_client *client, transom_error *err)
{
    const char *columns[] = {"_id", "title", NULL};
    transom_value done = transom_integer(0);
    transom_query_options query = {.projection = columns, .selection = "done = ?", .args = transom_list(&done, 1)};
    transom_cursor *rows;
    int code = transom_query(client, notes, &query, &rows, err);
    if (code != TRANSOM_OK)
        return code;
    while (transom_cursor_next(rows)) {
        size_t size;
        const char *title = transom_cursor_text(rows, 1, &size); /* points into the window */
        printf("%" PRId64 " %.*s\n", transom_cursor_int64(rows, 0), (int)size, title);
    }
    code = transom_cursor_status(rows, err); /* a result that was cut short ends in an error */
    transom_cursor_close(rows);
    return code;
}

static int add(transom_client *client, transom_error *err)
{
    transom_entry note[] = {{"title", transom_text("Stamps")}, {"done", transom_integer(0)}};
    char *uri;
    int code = transom_insert(client, notes, transom_map(note, 2), &uri, err);
    if (code == TRANSOM_OK)
        printf("added %s\n", uri);
    transom_free(uri);
    return code;
}

static int await_change(transom_observer *observer, transom_error *err)
{
    struct pollfd watched = {transom_observer_fd(observer), POLLIN, 0};
    const transom_change *change;
    int code;
    while ((code = transom_observer_next(observer, &change, err)) == TRANSOM_OK && !change)
        poll(&watched, 1, -1);
    if (change)
        printf("changed %s\n", change->uri);
    return code;
}

int main(void)
{
    transom_error err;
    transom_client *client;
    transom_observer *observer = NULL;
    int failed = transom_client_open(NULL, &client, &err) || list(client, &err) ||
                 transom_observer_open(client, notes, TRANSOM_OBSERVE_DESCENDANTS, &observer, &err) ||
                 add(client, &err) || await_change(observer, &err);
    if (failed)
        fprintf(stderr, "notes: %s\n", err.message);
    transom_observer_close(observer);
    transom_client_close(client);
    return failed;
}
