package cwindow

/*
#cgo CFLAGS: -I${SRCDIR}/../native/include
#include <stdlib.h>
#include <transom.h>

typedef struct core {
	transom_window *window;
	transom_window_info info;
	transom_error err;
} core;

// Each change brings info up to date in the same crossing.
static int changed(core *c, int code) {
	if (c->window)
		transom_window_describe(c->window, &c->info);
	return code;
}

static int core_create(core *c, const char *name, size_t size, int layout) {
	return changed(c, transom_window_create(name, size, layout, &c->window, &c->err));
}
static int core_clear(core *c) { return changed(c, transom_window_clear(c->window, &c->err)); }
static int core_set_columns(core *c, int n) { return changed(c, transom_window_set_columns(c->window, n, &c->err)); }
static int core_alloc_row(core *c) { return changed(c, transom_window_alloc_row(c->window, &c->err)); }
static int core_free_last_row(core *c) { return changed(c, transom_window_free_last_row(c->window, &c->err)); }

static int core_put(core *c, int row, int column, int type, int64_t bits, const uint8_t *data, size_t size) {
	transom_value value = type >= TRANSOM_TEXT ? transom_blob(data, size) : transom_integer(bits);
	value.type = type;
	return changed(c, transom_window_put(c->window, row, column, value, &c->err));
}
*/
import "C"

import (
	"os"
	"unsafe"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/page"
	"github.com/transom/transom/internal/window"
	_ "github.com/transom/transom/native" // compiles the C window
)

// A cCore is a window.Core in C.
type cCore struct{ c C.core }

func newCore(name string, size int, layout Layout) (window.Core, error) {
	cname := C.CString(name)
	defer C.free(unsafe.Pointer(cname))
	c := new(cCore)
	return c, c.result(C.core_create(&c.c, cname, C.size_t(size), C.int(layout)))
}

func (c *cCore) result(code C.int) error {
	if code == C.TRANSOM_OK {
		return nil
	}
	return errcode.Code(code).Errorf("%s", C.GoString(&c.c.err.message[0]))
}

func (c *cCore) Page() page.Page {
	shape := &c.c.info.shape
	return page.Page{
		Mem:    unsafe.Slice((*byte)(c.c.info.memory), shape.size),
		Layout: page.Layout(shape.layout), Rows: int(shape.rows), Cols: int(shape.columns),
	}
}

func (c *cCore) Release()               { C.transom_window_release(c.c.window) }
func (c *cCore) FreeSpace() int         { return int(c.c.info.free_space) }
func (c *cCore) Shared() bool           { return c.c.info.shared != 0 }
func (c *cCore) Clear() error           { return c.result(C.core_clear(&c.c)) }
func (c *cCore) SetColumns(n int) error { return c.result(C.core_set_columns(&c.c, C.int(n))) }
func (c *cCore) AllocRow() error        { return c.result(C.core_alloc_row(&c.c)) }
func (c *cCore) FreeLastRow() error     { return c.result(C.core_free_last_row(&c.c)) }

func (c *cCore) Put(row, col int, v page.Value) error {
	data := (*C.uint8_t)(unsafe.SliceData(v.Bytes))
	return c.result(C.core_put(&c.c, C.int(row), C.int(col), C.int(v.Type), C.int64_t(v.Bits),
		data, C.size_t(len(v.Bytes))))
}

func (c *cCore) Image() []byte {
	image := make([]byte, c.c.info.shape.size-c.c.info.free_space)
	C.transom_window_image(c.c.window, unsafe.Pointer(unsafe.SliceData(image)), C.size_t(len(image)))
	return image
}

func (c *cCore) Share(name string) (*os.File, error) {
	var fd C.int
	if err := c.result(C.transom_window_export(c.c.window, &fd, &c.c.info.shape, &c.c.err)); err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fd), name), nil
}
