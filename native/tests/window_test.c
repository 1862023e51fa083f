#include <locale.h>
#include <pthread.h>
#include <sys/resource.h>
#include <unistd.h>

#include "check.h"

static void stacked_bytes_are_as_specified(void)
{
    static const char want[] = "hi\0\0\xaa\x55\0\0"
                               "\4\0\0\0\4\0\0\0\2\0\0\0\0\0\0\0"
                               "\2\0\0\0\0\0\0\0\0\0\xf8\x3f\0\0\0\0"
                               "\3\0\0\0\0\0\0\0\3\0\0\0\0\0\0\0"
                               "\1\0\0\0\7\0\0\0\0\0\0\0\0\0\0\0";
    const transom_value values[] = {transom_integer(7), transom_text("hi"), transom_float(1.5),
                                    transom_blob("\xaa\x55", 2)};
    transom_window *w = new_window(4096, TRANSOM_STACKED, 2);
    for (int i = 0; i < 4; i++) {
        if (i % 2 == 0)
            OK(transom_window_alloc_row(w, &err));
        OK(transom_window_put(w, i / 2, i % 2, values[i], &err));
    }
    char image[72] = {0};
    CHECK(transom_window_image(w, image, 71) == 72 && image[0] == 0);
    CHECK(transom_window_image(w, image, 72) == 72 && memcmp(image, want, 72) == 0);
    transom_window_release(w);
}

static transom_value any_value(void)
{
    static const char bytes[] = "a text\0or a blob, of which some part is taken";
    transom_value v = transom_blob(bytes + pick(8), pick(30));
    v.type = (int)pick(5);
    return v.type >= TRANSOM_TEXT ? v : v.type == TRANSOM_NULL ? transom_null() : transom_float(pick(1000));
}

static void random_writes_match_an_array(int layout, size_t size)
{
    enum { COLUMNS = 3 };
    static transom_value model[4096][COLUMNS];
    transom_window *w = new_window(size, layout, COLUMNS);
    int rows = 0, code = TRANSOM_OK;
    while (code == TRANSOM_OK) {
        uint32_t dice = pick(10);
        if (rows == 0 || dice < 4) {
            if ((code = transom_window_alloc_row(w, &err)) == TRANSOM_OK)
                memset(model[rows++], 0, sizeof *model);
        } else if (dice == 4) {
            OK(transom_window_free_last_row(w, &err));
            rows--;
        } else {
            int row = (int)pick((uint32_t)rows), column = (int)pick(COLUMNS);
            transom_value v = any_value();
            if ((code = transom_window_put(w, row, column, v, &err)) == TRANSOM_OK)
                model[row][column] = v;
        }
    }
    CHECK(code == TRANSOM_FULL && describe(w).shape.rows == rows && describe(w).free_space < 500);
    for (int i = 0; i < rows * COLUMNS; i++)
        CHECK(same(cell(w, i / COLUMNS, i % COLUMNS), model[i / COLUMNS][i % COLUMNS]));
    transom_window_release(w);
}

static void mistakes_are_named(int layout)
{
    transom_window *w;
    transom_value v = {99, 0, {0}};
    FAILS(transom_window_create(NULL, (size_t)1 << 31, layout, &w, &err), TRANSOM_INVALID, "size");
    CHECK(w == NULL && transom_window_create(NULL, 4096, 2, &w, NULL) == TRANSOM_INVALID);
    w = new_window(4096, layout, 1);
    FAILS(transom_window_free_last_row(w, &err), TRANSOM_RANGE, "no row");
    OK(transom_window_alloc_row(w, &err));
    FAILS(transom_window_put(w, 0, 0, v, &err), TRANSOM_INVALID, "type 99");
    FAILS(transom_window_put(w, 0, 0, transom_blob(NULL, 1), &err), TRANSOM_INVALID, "null pointer");
    FAILS(transom_window_put(w, 0, 0, transom_text_n("", SIZE_MAX), &err), TRANSOM_FULL, "no room");
    FAILS(transom_window_put(w, 0, -1, transom_null(), &err), TRANSOM_RANGE, "column -1");
    OK(transom_window_set_start(w, 5, &err));
    FAILS(transom_window_get(w, INT64_MIN, 0, &v, &err), TRANSOM_RANGE, "no row");
    FAILS(transom_window_get(w, 6, 0, &v, &err), TRANSOM_RANGE, "row 6");
    CHECK(cell(w, 5, 0).type == TRANSOM_NULL);

    void *memory;
    transom_shape shape;
    OK(transom_window_begin_write(w, &memory, &shape, &err));
    FAILS(transom_window_end_write(w, 101, 3, 420, &err), TRANSOM_INVALID, "101 rows");
    CHECK(describe(w).shape.rows == 0);
    transom_window_release(w);
}

static void a_value_may_come_from_the_window_that_it_inflates(void)
{
    static char big[9000] = "big";
    transom_window *w = new_window(1 << 20, TRANSOM_STACKED, 2);
    OK(transom_window_alloc_row(w, &err));
    OK(transom_window_put(w, 0, 0, transom_blob(big, sizeof big), &err));
    CHECK(!describe(w).shared);
    OK(transom_window_put(w, 0, 1, cell(w, 0, 0), &err));
    CHECK(describe(w).shared && same(cell(w, 0, 1), transom_blob(big, sizeof big)));
    transom_window_release(w);
}

static void *read_and_release(void *w)
{
    for (int i = 0; i < 10000; i++)
        transom_window_release(transom_window_retain(w));
    CHECK(same(cell(w, 0, 0), transom_text("shared")));
    transom_window_release(w);
    return NULL;
}

static void the_last_reference_frees(void)
{
    pthread_t threads[3];
    transom_window *w = new_window(4096, TRANSOM_CHUNKED, 1);
    OK(transom_window_alloc_row(w, &err));
    OK(transom_window_put(w, 0, 0, transom_text("shared"), &err));
    for (int i = 0; i < 3; i++)
        CHECK(pthread_create(&threads[i], NULL, read_and_release, transom_window_retain(w)) == 0);
    transom_window_release(w);
    for (int i = 0; i < 3; i++)
        pthread_join(threads[i], NULL);
}

static void a_process_limit_is_an_error(int resource, const char *cause)
{
    struct rlimit before;
    transom_window *w;
    CHECK(getrlimit(resource, &before) == 0 && setrlimit(resource, &(struct rlimit){0, before.rlim_max}) == 0);
    int code = transom_window_create("limited", 4096, TRANSOM_CHUNKED, &w, &err);
    CHECK(setrlimit(resource, &before) == 0);
    CHECK(code == TRANSOM_LIMIT && strstr(err.message, cause));
}

static void values_convert(void)
{
    char buffer[TRANSOM_NUMBER_SIZE];
    transom_value text = transom_text_n(" -12.5e1999", 8), real = transom_float(-1.2345678901234567e-300), out;
    int64_t i;
    double f;
    OK(transom_value_int64(&text, &i, &err));
    OK(transom_value_float64(&text, &f, &err));
    OK(transom_value_text(&real, buffer, &out, &err));
    CHECK(i == -12 && f == -125 && same(out, transom_text("-1.2345678901234568e-300")));
    out = transom_blob("1", 1);
    FAILS(transom_value_int64(&out, &i, &err), TRANSOM_TYPE, "blob");
}

int main(void)
{
    int before = held();
    setlocale(LC_NUMERIC, "de_DE.UTF-8"); /* where it is installed, the decimal point is a comma */
    CHECK(strcmp(transom_version(), TRANSOM_VERSION) == 0);
    stacked_bytes_are_as_specified();
    for (int layout = TRANSOM_CHUNKED; layout <= TRANSOM_STACKED; layout++) {
        for (size_t size = 420; size < 60000; size += size / 16 + 1)
            random_writes_match_an_array(layout, size);
        mistakes_are_named(layout);
    }
    a_value_may_come_from_the_window_that_it_inflates();
    the_last_reference_frees();
    a_process_limit_is_an_error(RLIMIT_NOFILE, "open files");
    a_process_limit_is_an_error(RLIMIT_FSIZE, "file size limit");
    values_convert();
    CHECK(held() == before);
    return 0;
}
