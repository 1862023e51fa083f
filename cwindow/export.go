package cwindow

import (
	"os"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/page"
	"github.com/transom/transom/internal/shm"
	"github.com/transom/transom/internal/window"
)

// Exported is a window in a form that can travel to another process, as plain
// fields and at most one descriptor.
type Exported struct {
	Name                 string
	Layout               Layout
	Start, Rows, Columns int

	// File is shared memory of Size bytes. When it is nil, Inline is the
	// window's image and Size is its length.
	File   *os.File
	Size   int
	Inline []byte
}

// Close closes File, if there is one.
func (e Exported) Close() error {
	if e.File == nil {
		return nil
	}
	return e.File.Close()
}

// Export describes the window as it is now. The caller closes the result.
//
// A window in shared memory gives a descriptor, whose holder can read it, later
// writes included, but cannot change it. Any other gives a copy of its image.
func (w *Window) Export() (e Exported, err error) {
	err = w.ref().Use(func(s *window.Frame) (err error) {
		e = Exported{
			Name: w.Name(), Layout: Layout(s.Page.Layout), Size: len(s.Page.Mem),
			Start: s.Start, Rows: s.Page.Rows, Columns: s.Page.Cols,
		}
		switch {
		case s.File != nil:
			e.File, err = keep(s.File, e.Name)
		case s.Core != nil && s.Core.Shared():
			e.File, err = s.Core.Share(e.Name)
		default:
			var p page.Page
			p, err = image(s)
			e.Inline, e.Size, e.Layout = p.Mem, len(p.Mem), Layout(p.Layout)
		}
		return err
	})
	return e, err
}

// Adopt makes a read-only window from what another process exported. The
// caller still closes e.
//
// The error is errcode.Protocol unless the memory can hold the stated rows and
// a File is a memfd that is sealed against shrinking. Whatever its writer does
// later, reads stay in bounds.
func Adopt(e Exported) (*Window, error) {
	s := window.Frame{Start: e.Start, Page: page.Page{Layout: page.Layout(e.Layout), Rows: e.Rows, Cols: e.Columns}}
	switch {
	case e.Start < 0:
		return nil, errcode.Protocol.Errorf("a window cannot start at row %d", e.Start)
	case e.File == nil && e.Size != len(e.Inline):
		return nil, errcode.Protocol.Errorf("a window has %d bytes, not the %d announced", len(e.Inline), e.Size)
	case e.File == nil:
		s.Page.Mem = append([]byte{}, e.Inline...)
		return open(e.Name, s)
	}
	var err error
	if s.File, err = keep(e.File, e.Name); err != nil {
		return nil, err
	}
	if s.Mem, err = shm.Adopt(int(s.File.Fd()), e.Size, shm.Read); err != nil {
		s.File.Close()
		return nil, err
	}
	s.Page.Mem = s.Mem.Bytes()
	return open(e.Name, s)
}
