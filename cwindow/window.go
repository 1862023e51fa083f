package cwindow

import (
	"math"
	"unsafe"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/page"
	"github.com/transom/transom/internal/window"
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
type Window window.Handle

func (w *Window) ref() *window.Ref[window.Frame] { return (*window.Handle)(w).Ref() }

// New makes an empty window of up to size bytes. The name shows in /proc and
// in errors. A chunked window needs at least 420 bytes, and none can have 2 GiB.
func New(name string, size int, layout Layout) (*Window, error) {
	c, err := newCore(name, size, layout)
	if err != nil {
		return nil, err
	}
	return open(name, window.Frame{Core: c, Page: c.Page()})
}

// open takes s, even if it fails.
func open(name string, s window.Frame) (*Window, error) {
	if err := s.Show(s.Page, s.Start); err != nil {
		s.Free()
		return nil, err
	}
	shared := window.ShareFrame(name, s)
	defer shared.Release()
	return (*Window)(window.NewHandle(shared)), nil
}

// Clone returns another reference to the same window, to be closed by itself.
func (w *Window) Clone() *Window {
	other := new(Window)
	w.ref().CloneInto(other.ref())
	return other
}

// Close drops this reference. The last one frees the memory.
func (w *Window) Close() error {
	w.ref().Close()
	return nil
}

// Name returns the name that the window was made with.
func (w *Window) Name() string { return w.ref().Name() }

// NumRows returns the number of rows. Like the other counts, it is 0 after Close.
func (w *Window) NumRows() int {
	return window.Peek(w.ref(), func(s *window.Frame) int { return s.Page.Rows })
}

// NumColumns returns the number of columns.
func (w *Window) NumColumns() int {
	return window.Peek(w.ref(), func(s *window.Frame) int { return s.Page.Cols })
}

// Size returns the present size in bytes, which for a stacked window may be
// less than was asked for.
func (w *Window) Size() int {
	return window.Peek(w.ref(), func(s *window.Frame) int { return len(s.Page.Mem) })
}

// FreeSpace returns how much of Size is unused. An adopted window has none.
func (w *Window) FreeSpace() int {
	return window.Peek(w.ref(), func(s *window.Frame) int {
		if s.Core == nil {
			return 0
		}
		return s.Core.FreeSpace()
	})
}

// StartPosition returns the number of the first row.
func (w *Window) StartPosition() int {
	return window.Peek(w.ref(), func(s *window.Frame) int { return s.Start })
}

// SetStartPosition renumbers the rows. It works on an adopted window too.
func (w *Window) SetStartPosition(start int) error {
	return w.ref().Use(func(s *window.Frame) error {
		if start < 0 {
			return errcode.Invalid.Errorf("a window cannot start at row %d", start)
		}
		s.Start = start
		return nil
	})
}

// Image returns a copy of the window's bytes with the free space cut out. An
// adopted window has none to cut, and one from a cursor gives its rows in the
// Stacked layout. After Close, or if those rows cannot be read, it returns nil.
func (w *Window) Image() []byte {
	return window.Peek(w.ref(), func(s *window.Frame) []byte {
		if p, err := image(s); err == nil {
			return p.Mem
		}
		return nil
	})
}

func image(s *window.Frame) (page.Page, error) {
	p := s.Page
	switch {
	case s.Recycled:
		return s.Repack()
	case s.Core != nil:
		p.Mem = s.Core.Image()
	default:
		p.Mem = append([]byte{}, p.Mem...)
	}
	return p, nil
}

// write runs a change in the C core, and has the reader follow it.
func (w *Window) write(change func(*window.Frame) error) error {
	return w.ref().Use(func(s *window.Frame) error {
		if s.Core == nil {
			return errcode.ReadOnly.Errorf("a window that was adopted, or came from a cursor, cannot be written")
		}
		err := change(s)
		was := s.Page
		s.Page = s.Core.Page()
		// The core's own bytes are sound, so following them cannot fail.
		if unsafe.SliceData(was.Mem) != unsafe.SliceData(s.Page.Mem) || was.Cols != s.Page.Cols {
			_ = s.Reader.Reset(s.Page)
		} else if was.Rows != s.Page.Rows {
			_ = s.Reader.Resize(s.Page.Rows)
		}
		return err
	})
}

// Clear erases the rows, and forgets the columns and the start position.
func (w *Window) Clear() error {
	return w.write(func(s *window.Frame) error {
		s.Start = 0
		return s.Core.Clear()
	})
}

// SetNumColumns sets the number of columns. Once there are rows or columns, it
// cannot change until Clear.
func (w *Window) SetNumColumns(n int) error {
	return w.write(func(s *window.Frame) error {
		if n < 0 || n > page.MaxSize {
			return errcode.Invalid.Errorf("a window cannot have %d columns", n)
		}
		return s.Core.SetColumns(n)
	})
}

// AllocRow adds a row of NULLs.
func (w *Window) AllocRow() error {
	return w.write(func(s *window.Frame) error { return s.Core.AllocRow() })
}

// FreeLastRow removes the last row. Its texts and blobs keep their room.
func (w *Window) FreeLastRow() error {
	return w.write(func(s *window.Frame) error { return s.Core.FreeLastRow() })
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
	return w.write(func(s *window.Frame) error {
		if err := checkCell(s, row, col); err != nil {
			return err
		}
		return s.Core.Put(row-s.Start, col, v)
	})
}

func checkCell(s *window.Frame, row, col int) error {
	if row < s.Start || row-s.Start >= s.Page.Rows {
		return errcode.Range.Errorf("no row %d in a window of %d rows from %d", row, s.Page.Rows, s.Start)
	}
	if col < 0 || col >= s.Page.Cols {
		return errcode.Range.Errorf("no column %d in a row of %d columns", col, s.Page.Cols)
	}
	return nil
}
