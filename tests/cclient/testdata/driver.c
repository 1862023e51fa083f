/* Reads lines of "VERB ARGUMENT", and answers each with "CODE TEXT" on
 * descriptor 3. At "quit" it fails if anything was left open. */
#include "driver.h"

#include <inttypes.h>
#include <poll.h>
#include <signal.h>
#include <sys/resource.h>
#include <unistd.h>

transom_client *client;
static transom_cursor *cursor;
static transom_observer *observer;
static transom_query_options options;
static char said[4096];

#define SAY(...) snprintf(said, sizeof said, __VA_ARGS__)

static uint64_t mix(uint64_t hash, const void *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++)
        hash = (hash ^ ((const uint8_t *)bytes)[i]) * 0x100000001b3;
    return hash;
}

static int open_cursor(const char *uri)
{
    transom_cursor_close(cursor);
    return transom_query(client, uri, &options, &cursor, &err);
}

/* Says how many rows follow, and the FNV-1a hash of each cell's type, size and value. */
static int drain(const char *unused)
{
    (void)unused;
    uint64_t hash = 0xcbf29ce484222325, rows = 0;
    for (; rows < 1000000 && transom_cursor_next(cursor); rows++) {
        for (int i = 0; i < transom_cursor_columns(cursor); i++) {
            transom_value v = transom_cursor_value(cursor, i);
            hash = mix(hash, (uint64_t[]){(uint64_t)v.type, v.size}, 16);
            hash = v.type >= TRANSOM_TEXT ? mix(hash, v.as.blob, v.size) : mix(hash, &v.as.integer, 8);
        }
    }
    SAY("%" PRIu64 " %016" PRIx64, rows, hash);
    return transom_cursor_status(cursor, &err);
}

static int close_cursor(const char *unused)
{
    (void)unused;
    transom_cursor_close(cursor);
    cursor = NULL;
    return TRANSOM_OK;
}

static int scan(const char *uri)
{
    int code = open_cursor(uri);
    if (code == TRANSOM_OK)
        code = drain(NULL);
    close_cursor(NULL);
    return code;
}

/* Scans often enough to keep a connection busy. Every scan must say the same. */
static int repeat(const char *uri)
{
    char first[sizeof said];
    int code = scan(uri);
    strcpy(first, said);
    for (int i = 0; i < 500 && code == TRANSOM_OK; i++) {
        code = scan(uri);
        EQUAL(said, first);
    }
    return code;
}

static int seek(const char *row)
{
    int on_row = transom_cursor_move_to(cursor, atoll(row));
    SAY("%" PRId64 " %" PRId64, transom_cursor_position(cursor), on_row ? transom_cursor_int64(cursor, 0) : -1);
    return transom_cursor_status(cursor, &err);
}

static int count(const char *unused)
{
    (void)unused;
    int64_t n;
    int code = transom_cursor_count(cursor, &n, &err);
    SAY("%" PRId64, n);
    return code;
}

static int insert(const char *uri)
{
    char *row;
    int code = transom_insert(client, uri, MAP({"title", transom_text("new")}), &row, &err);
    SAY("%s", row ? row : "");
    transom_free(row);
    return code;
}

static int call(const char *uri)
{
    transom_value *answer;
    int code = transom_call(client, uri, "method", NULL, transom_null(), &answer, &err);
    transom_free(answer);
    return code;
}

static int read_file(const char *uri)
{
    transom_file *file;
    size_t got = 1, n = 0;
    int code = transom_file_open(client, uri, "r", &file, &err);
    for (; code == TRANSOM_OK && got != 0 && n < 100; n += got)
        code = transom_file_read(file, said + n, 3, &got, &err);
    transom_file_close(file);
    return code;
}

static int observe(const char *uri)
{
    transom_observer_close(observer);
    return transom_observer_open(client, uri, TRANSOM_OBSERVE_DESCENDANTS, &observer, &err);
}

/* Asks only when the descriptor is readable, so a lost wake-up shows as a hang. */
static int next_change(const char *wait)
{
    const transom_change *c = NULL;
    int code = TRANSOM_OK;
    struct pollfd watched = {transom_observer_fd(observer), POLLIN, 0};
    while (code == TRANSOM_OK && !c && poll(&watched, 1, strcmp(wait, "now") == 0 ? 0 : -1) != 0)
        code = transom_observer_next(observer, &c, &err);
    if (c)
        SAY("%s %u%s", c->uri, c->flags, c->missed ? " missed" : "");
    return code;
}

static void close_all(void)
{
    close_cursor(NULL);
    transom_observer_close(observer);
    observer = NULL;
    transom_client_close(client);
}

/* Leaves room for so many more descriptors. */
static void limit_descriptors(int room)
{
    struct rlimit limit;
    int lowest = dup(0);
    close(lowest);
    CHECK(getrlimit(RLIMIT_NOFILE, &limit) == 0);
    limit.rlim_cur = room < 0 ? limit.rlim_max : (rlim_t)(lowest + room);
    CHECK(setrlimit(RLIMIT_NOFILE, &limit) == 0);
}

static int set(const char *verb, const char *arg)
{
    if (strcmp(verb, "timeout") == 0) {
        transom_client_set_timeout(client, atoi(arg));
    } else if (strcmp(verb, "resume") == 0) {
        transom_client_resume(client);
    } else if (strcmp(verb, "window") == 0) {
        options.window_size = (size_t)atoi(arg);
    } else if (strcmp(verb, "room") == 0) {
        limit_descriptors(atoi(arg));
    } else if (strcmp(verb, "reset") == 0) {
        close_all();
        return transom_client_open(NULL, &client, &err);
    } else {
        CHECK(run_scenario(verb));
    }
    return TRANSOM_OK;
}

static int obey(const char *verb, const char *arg)
{
    static const struct {
        const char *name;
        int (*run)(const char *);
    } verbs[] = {{"open", open_cursor}, {"drain", drain},     {"close", close_cursor}, {"scan", scan},
                 {"seek", seek},        {"count", count},     {"insert", insert},      {"call", call},
                 {"read", read_file},   {"observe", observe}, {"change", next_change}, {"repeat", repeat}};
    for (size_t i = 0; i < COUNT(verbs); i++)
        if (strcmp(verb, verbs[i].name) == 0)
            return verbs[i].run(arg);
    return set(verb, arg);
}

static void cancel(int signal)
{
    (void)signal;
    transom_client_cancel(client);
}

int main(void)
{
    char line[4096];
    int before = held();
    OK(transom_client_open(NULL, &client, &err));
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = cancel, .sa_flags = SA_RESTART}, NULL);
    signal(SIGPIPE, SIG_DFL);
    while (fgets(line, sizeof line, stdin) && strcmp(line, "quit\n") != 0) {
        const char *verb = strtok(line, " \n"), *arg = strtok(NULL, "\n");
        memset(said, 0, sizeof said);
        err.code = TRANSOM_OK;
        int code = obey(verb, arg ? arg : "");
        CHECK(code == err.code);
        dprintf(3, "%d %s\n", code, code == TRANSOM_OK ? said : err.message);
    }
    close_all();
    CHECK(held() == before);
    return 0;
}
