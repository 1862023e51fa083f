package cwindow

import (
	"context"
	"slices"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/internal/page"
	"github.com/transom/transom/internal/window"
)

// FromCursor returns the rows that c has in hand, its current row among them, as
// Android's getWindow does. They keep the cursor's positions as their numbers.
// The window is read-only, and the caller closes it. The error is errcode.Range
// unless the cursor is on a row.
//
// The window and the cursor share their memory. If the window is still open when
// the cursor moves to other rows or closes, it gets a copy, so it never changes.
func FromCursor(c *cursor.Cursor) (*Window, error) {
	h, err := window.OfCursor(c)
	return (*Window)(h), err
}

// Source returns the window's rows as a source, with a name for each column. It
// takes a reference of its own, so the caller still closes w. The rows must not
// be changed until the source is closed.
func (w *Window) Source(columns ...string) (cursor.Source, error) {
	s := &windowSource{w: w.Clone(), columns: slices.Clone(columns)}
	err := s.w.ref().Use(func(f *window.Frame) error {
		if s.rows = f.Page.Rows; len(columns) != f.Page.Cols {
			return errcode.Invalid.Errorf("%d names for a window of %d columns", len(columns), f.Page.Cols)
		}
		return nil
	})
	if err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

type windowSource struct {
	w          *Window
	columns    []string
	next, rows int
}

func (s *windowSource) Columns() []string { return s.columns }
func (s *windowSource) Close() error      { return s.w.Close() }

func (s *windowSource) Next(_ context.Context, row *cursor.Row) (bool, error) {
	if s.next == s.rows {
		return false, nil
	}
	s.next++
	err := s.w.ref().Use(func(f *window.Frame) error { return f.Reader.Copy(s.next-1, (*page.Draft)(row)) })
	return err == nil, err
}

func (s *windowSource) Count(context.Context) (int, error) { return s.rows, nil }

func (s *windowSource) Rewind(context.Context) error {
	s.next = 0
	return nil
}
