package cwindow

import (
	"math"
	"os"
	"unsafe"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/page"
	"github.com/transom/transom/internal/shm"
)

// A Layout is an arrangement of rows in memory. docs/windows.md specifies both.
type Layout uint32

const (
	// Chunked is the layout of Android 4.0 to 11.
	Chunked = Layout(page.Chunked)
	// Stacked is the layout of Android 12 on. Such a window lives in private
	// memory until it outgrows 16 KiB.
	Stacked = Layout(page.Stacked)
)

// ErrFull is matched by the error of a write for which there is no room.
var ErrFull error = errcode.Full

// A Window is a reference to a block of rows. It is safe for concurrent use.
//
// Rows are numbered from the start position, which is 0 unless set. A write
// that fails leaves the rows as they were.
type Window struct{ h handle[window] }

type window struct {
	page   page.Page
	reader page.Reader
	start  int

	core core     // nil in an adopted window
	mem  *shm.Mem // these two are set in a window adopted by descriptor
	file *os.File
}

// New makes an empty window of up to size bytes. The name shows in /proc and
// in errors. A chunked window needs at least 420 bytes, and none can have 2 GiB.
func New(name string, size int, layout Layout) (*Window, error) {
	c, err := newCore(name, size, layout)
	if err != nil {
		return nil, err
	}
	return open(name, window{core: c, page: c.page()})
}

// open takes s, even if it fails.
func open(name string, s window) (*Window, error) {
	if err := s.reader.Reset(s.page); err != nil {
		s.free()
		return nil, err
	}
	w := new(Window)
	w.h.open("window", name, s, (*window).free)
	return w, nil
}

func (s *window) free() {
	if s.core != nil {
		s.core.release()
	}
	if s.mem != nil {
		s.mem.Release()
		s.file.Close()
	}
	*s = window{}
}

// Clone returns another reference to the same window, to be closed by itself.
func (w *Window) Clone() *Window {
	other := new(Window)
	w.h.cloneInto(&other.h)
	return other
}

// Close drops this reference. The last one frees the memory.
func (w *Window) Close() error {
	w.h.close()
	return nil
}

// Name returns the name that the window was made with.
func (w *Window) Name() string { return w.h.label() }

// NumRows returns the number of rows. Like the other counts, it is 0 after Close.
func (w *Window) NumRows() int { return peek(&w.h, func(s *window) int { return s.page.Rows }) }

// NumColumns returns the number of columns.
func (w *Window) NumColumns() int { return peek(&w.h, func(s *window) int { return s.page.Cols }) }

// Size returns the present size in bytes, which for a stacked window may be
// less than was asked for.
func (w *Window) Size() int { return peek(&w.h, func(s *window) int { return len(s.page.Mem) }) }

// FreeSpace returns how much of Size is unused. An adopted window has none.
func (w *Window) FreeSpace() int {
	return peek(&w.h, func(s *window) int {
		if s.core == nil {
			return 0
		}
		return s.core.freeSpace()
	})
}

// StartPosition returns the number of the first row.
func (w *Window) StartPosition() int { return peek(&w.h, func(s *window) int { return s.start }) }

// SetStartPosition renumbers the rows. It works on an adopted window too.
func (w *Window) SetStartPosition(start int) error {
	return w.h.use(func(s *window) error {
		if start < 0 {
			return errcode.Invalid.Errorf("a window cannot start at row %d", start)
		}
		s.start = start
		return nil
	})
}

// Image returns a copy of the window's bytes with the free space cut out. An
// adopted window has none to cut. After Close it returns nil.
func (w *Window) Image() []byte { return peek(&w.h, (*window).image) }

func (s *window) image() []byte {
	if s.core != nil {
		return s.core.image()
	}
	return append([]byte{}, s.page.Mem...)
}

// write runs a change in the C core, and has the reader follow it.
func (w *Window) write(change func(*window) error) error {
	return w.h.use(func(s *window) error {
		if s.core == nil {
			return errcode.ReadOnly.Errorf("an adopted window cannot be written")
		}
		err := change(s)
		was := s.page
		s.page = s.core.page()
		// The core's own bytes are sound, so following them cannot fail.
		if unsafe.SliceData(was.Mem) != unsafe.SliceData(s.page.Mem) || was.Cols != s.page.Cols {
			_ = s.reader.Reset(s.page)
		} else if was.Rows != s.page.Rows {
			_ = s.reader.Resize(s.page.Rows)
		}
		return err
	})
}

// Clear erases the rows, and forgets the columns and the start position.
func (w *Window) Clear() error {
	return w.write(func(s *window) error {
		s.start = 0
		return s.core.clear()
	})
}

// SetNumColumns sets the number of columns. Once there are rows or columns, it
// cannot change until Clear.
func (w *Window) SetNumColumns(n int) error {
	return w.write(func(s *window) error {
		if n < 0 || n > page.MaxSize {
			return errcode.Invalid.Errorf("a window cannot have %d columns", n)
		}
		return s.core.setColumns(n)
	})
}

// AllocRow adds a row of NULLs.
func (w *Window) AllocRow() error {
	return w.write(func(s *window) error { return s.core.allocRow() })
}

// FreeLastRow removes the last row. Its texts and blobs keep their room.
func (w *Window) FreeLastRow() error {
	return w.write(func(s *window) error { return s.core.freeLastRow() })
}

// PutNull stores NULL.
func (w *Window) PutNull(row, col int) error { return w.put(row, col, page.Value{}) }

// PutInt64 stores an integer.
func (w *Window) PutInt64(row, col int, v int64) error {
	return w.put(row, col, page.Value{Type: page.Integer, Bits: uint64(v)})
}

// PutFloat64 stores a float.
func (w *Window) PutFloat64(row, col int, v float64) error {
	return w.put(row, col, page.Value{Type: page.Float, Bits: math.Float64bits(v)})
}

// PutText stores a copy of s, which may hold any bytes.
func (w *Window) PutText(row, col int, s string) error {
	return w.put(row, col, page.Value{Type: page.Text, Bytes: unsafe.Slice(unsafe.StringData(s), len(s))})
}

// PutBlob stores a copy of b. A nil b is an empty blob, not NULL.
func (w *Window) PutBlob(row, col int, b []byte) error {
	return w.put(row, col, page.Value{Type: page.Blob, Bytes: b})
}

func (w *Window) put(row, col int, v page.Value) error {
	return w.write(func(s *window) error {
		if err := s.check(row, col); err != nil {
			return err
		}
		return s.core.put(row-s.start, col, v)
	})
}

func (s *window) check(row, col int) error {
	if row < s.start || row-s.start >= s.page.Rows {
		return errcode.Range.Errorf("no row %d in a window of %d rows from %d", row, s.page.Rows, s.start)
	}
	if col < 0 || col >= s.page.Cols {
		return errcode.Range.Errorf("no column %d in a row of %d columns", col, s.page.Cols)
	}
	return nil
}
