package pager

import (
	"context"
	"time"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/page"
)

// fillTime is how long rows from a slow source wait for their page to fill.
const fillTime = 50 * time.Millisecond

// Rows is the part of a cursor.Source that does not name the cursor package.
type Rows interface {
	Columns() []string
	Close() error
}

// Next calls the Next method of src, which is a cursor.Source.
type Next func(ctx context.Context, src Rows, row *page.Draft) (bool, error)

// A stepper is the Filler for a source written in Go. Its pages are stacked.
type stepper struct {
	src     Rows
	next    Next
	columns []string
	row     page.Draft
	pending bool // row did not fit the last page
	writer  page.Writer
}

// contain turns a source's panic into an error. Sources also run on the
// goroutines that read ahead, where nothing else would catch it.
func contain(err *error) {
	if p := recover(); p != nil {
		*err = errcode.Internal.Errorf("the cursor's source panicked: %v", p)
	}
}

func (s *stepper) Columns() []string { return s.columns }

func (s *stepper) Fill(ctx context.Context, t Target) (Filled, error) {
	s.writer.Reset(t.Mem, len(s.columns))
	done, err := s.copyRows(ctx, t.MaxRows)
	f := Filled{Rows: s.writer.Rows(), Done: done}
	f.Head, f.Tail = s.writer.Used()
	if s.pending && f.Rows == 0 {
		f.Need = s.row.Size()
	}
	return f, err
}

func (s *stepper) copyRows(ctx context.Context, maxRows int) (done bool, err error) {
	defer contain(&err)
	for began := time.Now(); ; {
		if !s.pending {
			if err := ctx.Err(); err != nil {
				return false, err
			}
			s.row.Reset(len(s.columns))
			ok, err := s.next(ctx, s.src, &s.row)
			if err == nil {
				err = s.row.Err()
			}
			if !ok || err != nil {
				return err == nil, err
			}
		}
		s.pending = !s.writer.Append(&s.row)
		if s.pending || s.writer.Rows() == maxRows || time.Since(began) > fillTime {
			return false, nil
		}
	}
}

type rewinder interface {
	Rewind(context.Context) error
}

func (s *stepper) Repeatable() bool {
	_, ok := s.src.(rewinder)
	return ok
}

func (s *stepper) Rewind(ctx context.Context) (err error) {
	defer contain(&err)
	s.pending = false
	return s.src.(rewinder).Rewind(ctx)
}

func (s *stepper) Count(ctx context.Context) (n int, err error) {
	defer contain(&err)
	if c, ok := s.src.(interface {
		Count(context.Context) (int, error)
	}); ok {
		return c.Count(ctx)
	}
	return -1, nil
}

func (s *stepper) Hold(evict func()) { Hold(s.src, evict) }

// Hold passes evict on, if src is a Filler or wraps one.
func Hold(src Rows, evict func()) {
	if h, ok := src.(interface{ Hold(func()) }); ok {
		h.Hold(evict)
	}
}

func (s *stepper) Close() (err error) {
	defer contain(&err)
	return s.src.Close()
}
