package cwindow

import (
	"bytes"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/page"
	"github.com/transom/transom/internal/window"
)

// A Type is the storage class of a cell.
type Type uint32

// The storage classes. The numbers are those stored in a window.
const (
	Null Type = iota
	Integer
	Float
	Text
	Blob
)

// String names the class.
func (t Type) String() string { return page.Type(t).String() }

// get converts a cell while the lock keeps its bytes mapped.
func get[V any](w *Window, row, col int, convert func(page.Value) (V, error)) (out V, err error) {
	err = w.ref().Use(func(s *window.Frame) error {
		var r page.Row
		if err := checkCell(s, row, col); err != nil {
			return err
		}
		if err := s.Reader.Seek(row-s.Start, &r); err != nil {
			return err
		}
		v, err := r.Value(col)
		if err == nil {
			out, err = convert(v)
		}
		return err
	})
	return out, err
}

// Type returns a cell's storage class. Like the other getters, it gives
// errcode.Range if there is no such cell, and errcode.Protocol if an adopted
// window's bytes make no sense.
func (w *Window) Type(row, col int) (Type, error) {
	return get(w, row, col, func(v page.Value) (Type, error) { return Type(v.Type), nil })
}

// Int64 returns a cell as an integer. A float is cut toward zero and text is
// read as far as it is a decimal integer; both saturate. NULL is 0, and a blob
// is an error.
func (w *Window) Int64(row, col int) (int64, error) { return get(w, row, col, page.Value.Int64) }

// Float64 returns a cell as a float. Text is read as far as it is a decimal
// number. NULL is 0, and a blob is an error.
func (w *Window) Float64(row, col int) (float64, error) { return get(w, row, col, page.Value.Float64) }

// Text returns a cell as text. A float takes the fewest digits that read back
// exactly. NULL is "", and a blob is an error.
func (w *Window) Text(row, col int) (string, error) {
	return get(w, row, col, func(v page.Value) (string, error) {
		b, err := v.AppendText(nil)
		return string(b), err
	})
}

// Blob returns a copy of a blob or text. NULL is nil, and a number is an error.
func (w *Window) Blob(row, col int) ([]byte, error) {
	return get(w, row, col, func(v page.Value) ([]byte, error) {
		if v.Type == page.Integer || v.Type == page.Float {
			return nil, errcode.Type.Errorf("a number cannot be read as a blob")
		}
		return bytes.Clone(v.Bytes), nil
	})
}

// View returns the bytes of text or a blob without copying them, or a number as
// text. It points into the window. Do not modify it; it expires at the next
// write or Close. A window that still shares a cursor's memory gives a copy.
func (w *Window) View(row, col int) ([]byte, error) {
	if window.Peek(w.ref(), func(s *window.Frame) bool { return s.Lent }) { // the cursor may move at any time
		return get(w, row, col, func(v page.Value) ([]byte, error) {
			b, err := view(v)
			return bytes.Clone(b), err
		})
	}
	return get(w, row, col, view)
}

func view(v page.Value) ([]byte, error) {
	if v.Type >= page.Text {
		return v.Bytes, nil
	}
	return v.AppendText(nil)
}

// Value returns a copy of a cell as nil, int64, float64, string or []byte.
func (w *Window) Value(row, col int) (any, error) {
	return get(w, row, col, func(v page.Value) (any, error) { return v.Any(), nil })
}
