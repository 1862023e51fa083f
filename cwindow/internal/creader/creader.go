package creader

/*
#cgo CFLAGS: -I${SRCDIR}/../../../native/include
#include <transom.h>

static int64_t bits_of(transom_value v) { return v.as.integer; }
static const void *bytes_of(transom_value v) { return v.as.blob; }
*/
import "C"

import (
	"math"
	"unsafe"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/page"
	_ "github.com/transom/transom/native" // compiles the C window
)

// A Window is a copy of a page that C has adopted.
type Window struct{ c *C.transom_window }

// A Cell is a value and all its conversions. One that fails leaves a zero.
type Cell struct {
	Value   page.Value
	Int64   int64
	Float64 uint64 // its bits, so that NaN equals itself
	Text    string
	Codes   [3]errcode.Code // of the three conversions
}

// Adopt copies p.
func Adopt(p page.Page) (Window, errcode.Code) {
	shape := C.transom_shape{layout: C.int(p.Layout), rows: C.int(p.Rows), columns: C.int(p.Cols), size: C.size_t(len(p.Mem))}
	var c *C.transom_window
	code := C.transom_window_adopt_image(unsafe.Pointer(unsafe.SliceData(p.Mem)), &shape, &c, nil)
	return Window{c}, errcode.Code(code)
}

// Release frees the copy.
func (w Window) Release() { C.transom_window_release(w.c) }

// Cell reads and converts one cell.
func (w Window) Cell(row, col int) (Cell, errcode.Code) {
	var v, text C.transom_value
	if code := C.transom_window_get(w.c, C.int64_t(row), C.int(col), &v, nil); code != 0 {
		return Cell{}, errcode.Code(code)
	}
	var i C.int64_t
	var f C.double
	var buffer [C.TRANSOM_NUMBER_SIZE]C.char
	c := Cell{Value: page.Value{Type: page.Type(v._type)}}
	c.Codes[0] = errcode.Code(C.transom_value_int64(&v, &i, nil))
	c.Codes[1] = errcode.Code(C.transom_value_float64(&v, &f, nil))
	c.Codes[2] = errcode.Code(C.transom_value_text(&v, &buffer[0], &text, nil))
	c.Int64, c.Float64, c.Text = int64(i), math.Float64bits(float64(f)), C.GoString(&buffer[0])
	if c.Value.Type == page.Text {
		c.Text = string(bytesOf(text))
	}
	if c.Value.Type >= page.Text {
		c.Value.Bytes = bytesOf(v)
	} else {
		c.Value.Bits = uint64(C.bits_of(v))
	}
	return c, 0
}

func bytesOf(v C.transom_value) []byte { return C.GoBytes(C.bytes_of(v), C.int(v.size)) }

// CodeText is transom_code_text.
func CodeText(code errcode.Code) string { return C.GoString(C.transom_code_text(C.int(code))) }
