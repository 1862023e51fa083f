/* What the C tests share. A failed check ends the program. */
#ifndef TRANSOM_CHECK_H
#define TRANSOM_CHECK_H

#include <dirent.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <transom.h>

static transom_error err;

static inline void check(bool ok, const char *what, const char *file, int line)
{
    if (!ok) {
        fprintf(stderr, "%s:%d: %s\n  last error: %d %s\n", file, line, what, err.code, err.message);
        exit(1);
    }
}

#define CHECK(condition) check(condition, #condition, __FILE__, __LINE__)
#define OK(call) CHECK((call) == TRANSOM_OK)

/* The call, which is given &err, fails with this code and a message that holds text. */
#define FAILS(call, want, text) \
    (err.code = 0, CHECK((call) == (want)), CHECK(err.code == (want) && strstr(err.message, text) != NULL))

static inline bool same(transom_value a, transom_value b)
{
    if (a.type != b.type || a.size != b.size)
        return false;
    if (a.type == TRANSOM_TEXT || a.type == TRANSOM_BLOB)
        return a.size == 0 || memcmp(a.as.blob, b.as.blob, a.size) == 0;
    return a.as.integer == b.as.integer;
}

static inline transom_value cell(const transom_window *w, int64_t row, int column)
{
    transom_value v;
    OK(transom_window_get(w, row, column, &v, &err));
    return v;
}

static inline transom_window_info describe(const transom_window *w)
{
    transom_window_info info;
    transom_window_describe(w, &info);
    return info;
}

static inline transom_window *new_window(size_t size, int layout, int columns)
{
    transom_window *w;
    OK(transom_window_create("test", size, layout, &w, &err));
    OK(transom_window_set_columns(w, columns, &err));
    return w;
}

/* A repeatable number below n. */
static inline uint32_t pick(uint32_t n)
{
    static uint64_t state = 1;
    state = state * 6364136223846793005u + 1442695040888963407u;
    return (uint32_t)(state >> 33) % n;
}

/* Open descriptors and mappings of memfds, which LeakSanitizer does not see. */
static inline int held(void)
{
    int n = 0;
    DIR *fds = opendir("/proc/self/fd");
    FILE *maps = fopen("/proc/self/maps", "re");
    CHECK(fds && maps);
    while (readdir(fds))
        n++;
    for (char line[512]; fgets(line, sizeof line, maps);)
        n += strstr(line, "/memfd:") != NULL;
    closedir(fds);
    fclose(maps);
    return n;
}

#endif
