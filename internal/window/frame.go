// Package window owns the one ref-counted window. A cursor reads its rows from
// a [Frame], and a cwindow.Window is a counted [Handle] to one, so the two can
// share the same rows.
package window

import (
	"bytes"
	"cmp"
	"os"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/page"
	"github.com/transom/transom/internal/shm"
)

// A Frame is a page of rows, its place in a result, and what keeps its memory.
// At most one of Core, Mem and Lent is set. With none, the memory is Go's.
type Frame struct {
	Page   page.Page
	Reader page.Reader
	Start  int

	Core Core     // it can be written
	Mem  *shm.Mem // it was adopted by descriptor, and File is set too
	File *os.File
	Lent bool // the memory is a cursor's, which calls Keep before reusing it

	// Recycled memory may hold rows of other queries around the page's own, so
	// its bytes must not leave the process as they are.
	Recycled bool
}

// Show turns f to a page whose first row is numbered start.
func (f *Frame) Show(p page.Page, start int) error {
	f.Page, f.Start = p, start
	return f.Reader.Reset(p)
}

// Keep gives a frame whose memory is lent a copy of its own.
func (f *Frame) Keep() {
	if f.Lent {
		f.Page.Mem, f.Lent = bytes.Clone(f.Page.Mem), false
		_ = f.Reader.Reset(f.Page) // if a peer has spoilt the bytes, reads fail
	}
}

// Repack returns f's rows, and nothing else, as a stacked page in new memory.
func (f *Frame) Repack() (page.Page, error) {
	var row page.Draft
	each := func(use func() bool) error {
		for i := range f.Page.Rows {
			row.Reset(f.Page.Cols)
			if err := cmp.Or(f.Reader.Copy(i, &row), row.Err()); err != nil {
				return err
			}
			if !use() {
				return errcode.Protocol.Errorf("the rows up to %d take more room than their window has", f.Start+i)
			}
		}
		return nil
	}
	// A stacked page takes less than twice what a chunked one does.
	size, most := 0, min(2*int64(len(f.Page.Mem)), page.MaxSize)
	if err := each(func() bool { size += row.Size(); return size >= 0 && int64(size) <= most }); err != nil {
		return page.Page{}, err
	}
	p := page.Page{Mem: make([]byte, size), Layout: page.Stacked, Rows: f.Page.Rows, Cols: f.Page.Cols}
	var w page.Writer
	w.Reset(p.Mem, p.Cols)
	return p, each(func() bool { return w.Append(&row) })
}

// Free gives back the memory.
func (f *Frame) Free() {
	if f.Core != nil {
		f.Core.Release()
	}
	if f.Mem != nil {
		f.Mem.Release()
		f.File.Close()
	}
	*f = Frame{}
}

// ShareFrame is [Share] for a frame.
func ShareFrame(name string, f Frame) *Shared[Frame] { return Share("window", name, f, (*Frame).Free) }

// A Handle is what a cwindow.Window is underneath.
type Handle struct{ ref Ref[Frame] }

// NewHandle returns another reference to a frame.
func NewHandle(s *Shared[Frame]) *Handle {
	h := new(Handle)
	h.ref.Open(s)
	return h
}

// OfCursor returns a reference to the rows that a *cursor.Cursor has in hand.
// Package cursor sets it.
var OfCursor func(cursor any) (*Handle, error)

// Ref returns the reference.
func (h *Handle) Ref() *Ref[Frame] { return &h.ref }

// A Core is a window that can be written. Only the C core makes them. Its
// caller does the locking.
type Core interface {
	Page() page.Page
	FreeSpace() int
	Shared() bool
	Image() []byte
	Share(name string) (*os.File, error)

	Clear() error
	SetColumns(n int) error
	AllocRow() error
	FreeLastRow() error
	Put(row, col int, v page.Value) error

	Release()
}
