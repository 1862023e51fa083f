/* Windows that cross to another process, and those of a peer that lies. */
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "check.h"

static transom_window *sample(int layout, int rows)
{
    transom_window *w = new_window(1 << 16, layout, 2);
    for (int row = 0; row < rows; row++) {
        OK(transom_window_alloc_row(w, &err));
        OK(transom_window_put(w, row, 0, transom_integer(row), &err));
        OK(transom_window_put(w, row, 1, transom_text("text"), &err));
    }
    return w;
}

static void read_as_the_peer(int fd, const transom_shape *shape)
{
    transom_window *w;
    OK(transom_window_adopt(fd, shape, &w, &err));
    CHECK(cell(w, 1149, 0).as.integer == 149 && same(cell(w, 1000, 1), transom_text("text")));
    FAILS(transom_window_put(w, 1000, 0, transom_null(), &err), TRANSOM_READ_ONLY, "adopted");
    FAILS(transom_window_clear(w, &err), TRANSOM_READ_ONLY, "adopted");
    CHECK(mmap(NULL, 4096, PROT_WRITE, MAP_SHARED, fd, 0) == MAP_FAILED);
    CHECK(write(fd, "x", 1) < 0 && ftruncate(fd, 0) < 0);
    transom_window_release(w);
}

static void another_process_reads_and_cannot_write(int layout)
{
    transom_window *w = sample(layout, 150);
    transom_shape shape;
    int fd, status;
    OK(transom_window_set_start(w, 1000, &err));
    OK(transom_window_export(w, &fd, &shape, &err));
    transom_window_release(w);
    if (fork() == 0) {
        read_as_the_peer(fd, &shape);
        _exit(0);
    }
    CHECK(wait(&status) > 0 && status == 0 && (fcntl(fd, F_GETFD) & FD_CLOEXEC));
    close(fd);
}

static void refused(int fd, transom_shape shape, const char *cause)
{
    transom_window *w;
    FAILS(transom_window_adopt(fd, &shape, &w, &err), TRANSOM_PROTOCOL, cause);
    CHECK(w == NULL);
}

static void bad_descriptors_and_shapes_are_refused(void)
{
    const transom_shape good = {TRANSOM_CHUNKED, 1, 1, 4096, 0};
    int fd = memfd_create("bad", MFD_ALLOW_SEALING), null = open("/dev/null", O_RDONLY);
    refused(-1, good, "not a memfd");
    refused(null, good, "not a memfd");
    CHECK(ftruncate(fd, 4096) == 0);
    refused(fd, good, "not sealed");
    CHECK(fcntl(fd, F_ADD_SEALS, F_SEAL_SHRINK) == 0);
    refused(fd, (transom_shape){TRANSOM_CHUNKED, 1, 1, 4097, 0}, "has 4096 bytes");
    refused(fd, (transom_shape){TRANSOM_CHUNKED, 1, 101, 4096, 0}, "chunk");
    refused(fd, (transom_shape){TRANSOM_STACKED, 1, 257, 4096, 0}, "cannot hold");
    refused(fd, (transom_shape){TRANSOM_STACKED, 1 << 16, 1 << 16, 4096, 0}, "cannot hold");
    refused(fd, (transom_shape){TRANSOM_STACKED, -1, 0, 4096, 0}, "cannot hold");
    refused(fd, (transom_shape){TRANSOM_STACKED, 1, 1, 4096, INT64_MAX}, "cannot hold");
    refused(fd, (transom_shape){2, 1, 1, 4096, 0}, "layout 2");
    close(fd);
    close(null);
}

/* Returns how many cells were refused. An image is on the heap, where ASan sees
 * a read that strays by a byte. */
static int read_every_cell(const transom_window *w)
{
    transom_window_info info = describe(w);
    const char *memory = info.memory;
    int refusals = 0;
    for (int i = 0; i < info.shape.rows * info.shape.columns; i++) {
        transom_value v;
        double f;
        int code = transom_window_get(w, i / info.shape.columns, i % info.shape.columns, &v, NULL);
        CHECK(code == TRANSOM_OK || code == TRANSOM_PROTOCOL);
        CHECK(v.type < TRANSOM_TEXT || (v.as.text >= memory && v.as.text + v.size <= memory + info.shape.size));
        transom_value_float64(&v, &f, NULL);
        refusals += code != TRANSOM_OK;
    }
    return refusals;
}

static void spoiled_images_stay_in_bounds(int layout)
{
    static uint8_t image[1 << 16];
    transom_window *original = sample(layout, 120), *w;
    int refusals = 0;
    for (int round = 0; round < 2000; round++) {
        transom_shape shape = describe(original).shape;
        uint32_t size = (uint32_t)transom_window_image(original, image, sizeof image);
        for (int i = 0; i < 20; i++) {
            uint32_t word = pick(2) ? size - pick(32) : pick(2) ? pick(6) : ~pick(16);
            memcpy(image + 4 * pick(size / 4), &word, 4);
        }
        shape.size = size - pick(3);
        shape.rows += (int)pick(3) - 1;
        if (transom_window_adopt_image(image, &shape, &w, NULL) == TRANSOM_OK)
            refusals += read_every_cell(w);
        transom_window_release(w);
    }
    CHECK(refusals > 0);
    transom_window_release(original);
}

int main(void)
{
    int before = held();
    for (int layout = TRANSOM_CHUNKED; layout <= TRANSOM_STACKED; layout++) {
        another_process_reads_and_cannot_write(layout);
        spoiled_images_stay_in_bounds(layout);
    }
    bad_descriptors_and_shapes_are_refused();
    CHECK(held() == before);
    return 0;
}
