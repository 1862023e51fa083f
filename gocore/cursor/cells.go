package cursor

import (
	"bytes"
	"slices"
	"strings"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/page"
)

// A Type is a cell's storage class. As in SQLite, it belongs to the cell and
// not to the column.
type Type uint32

// The storage classes.
const (
	Null Type = iota
	Integer
	Float
	Text
	Blob
)

// String names the class.
func (t Type) String() string { return page.Type(t).String() }

// Columns returns the names of the columns.
func (c *Cursor) Columns() []string { return slices.Clone(c.columns) }

// DeclaredTypes returns the type that each column was declared with, such as
// "DATETIME", or "" for an expression. It returns nil if the source does not
// say. A cell may be of any [Type], whatever its column was declared as.
func (c *Cursor) DeclaredTypes() []string { return slices.Clone(c.types) }

// ColumnIndex returns the index of a column, or -1. An exact match comes
// first, then one in any letter case, then one without the "table." in front.
func (c *Cursor) ColumnIndex(name string) int {
	if i := slices.Index(c.columns, name); i >= 0 {
		return i
	}
	if i := slices.IndexFunc(c.columns, func(s string) bool { return strings.EqualFold(s, name) }); i >= 0 {
		return i
	}
	if _, rest, ok := strings.Cut(name, "."); ok {
		return c.ColumnIndex(rest)
	}
	return -1
}

// Column is [Cursor.ColumnIndex] with an error that lists the columns.
func (c *Cursor) Column(name string) (int, error) {
	i := c.ColumnIndex(name)
	if i < 0 {
		return i, errcode.NotFound.Errorf("no column %q among %q", name, c.columns)
	}
	return i, nil
}

// IDColumn returns the index of the column _id, or -1.
func (c *Cursor) IDColumn() int { return c.ColumnIndex("_id") }

// cell borrows a cell of the current row.
func (c *Cursor) cell(col int) (page.Value, error) {
	v, err := c.row.Value(col)
	switch {
	case err == nil:
		return v, nil
	case c.feed == nil:
		err = errClosed
	case col < 0 || col >= len(c.columns):
		err = errcode.Range.Errorf("no column %d: the cursor has %d", col, len(c.columns))
	case uint(c.pos-c.start) >= uint(c.rows):
		err = errcode.Range.Errorf("the cursor is at position %d, which is not on a row", c.pos)
	}
	return page.Value{}, err
}

// get is cell for the getters, which read a failure as NULL.
func (c *Cursor) get(col int) page.Value {
	v, err := c.cell(col)
	if err != nil {
		c.fail(err)
	}
	return v
}

// converted notes a failed conversion.
func (c *Cursor) converted(col int, err error) {
	if err != nil {
		c.fail(errcode.Of(err).Errorf("row %d, column %q: %w", c.pos, c.columns[col], err))
	}
}

// Type returns a cell's storage class.
func (c *Cursor) Type(col int) Type {
	if t, ok := c.row.Type(col); ok {
		return Type(t)
	}
	return Type(c.get(col).Type)
}

// IsNull reports whether a cell is NULL.
func (c *Cursor) IsNull(col int) bool { return c.Type(col) == Null }

// Int64 reads a cell as an integer. NULL is 0, a real number is cut toward
// zero, and text gives the decimal number that it starts with. A blob is an
// error.
func (c *Cursor) Int64(col int) int64 {
	n, ok := c.row.Int64(col)
	if !ok {
		var err error
		n, err = c.get(col).Int64()
		c.converted(col, err)
	}
	return n
}

// Float64 reads a cell as a real number, converting as Int64 does.
func (c *Cursor) Float64(col int) float64 {
	f, ok := c.row.Float64(col)
	if !ok {
		var err error
		f, err = c.get(col).Float64()
		c.converted(col, err)
	}
	return f
}

// Text returns a copy of a cell as text. NULL is "", and a number is written
// in the fewest digits that give it exactly. A blob is an error.
func (c *Cursor) Text(col int) string {
	if t, _ := c.row.Type(col); t == page.Text {
		if b, ok := c.row.Bytes(col); ok {
			return string(b)
		}
	}
	var buf [32]byte
	text, err := c.get(col).AppendText(buf[:0])
	c.converted(col, err)
	return string(text)
}

// Blob returns a copy of a blob or of text. Only NULL gives nil. A number is
// an error.
func (c *Cursor) Blob(col int) []byte {
	if b, ok := c.row.Bytes(col); ok {
		return bytes.Clone(b)
	}
	switch v := c.get(col); v.Type {
	case page.Text, page.Blob:
		return append([]byte{}, v.Bytes...)
	case page.Integer, page.Float:
		c.converted(col, errcode.Type.Errorf("a number cannot be read as a blob"))
	}
	return nil
}

// View returns the bytes of text or a blob without copying them; a number is
// written out as by Text, and NULL is nil.
//
// The bytes lie in the window. Do not modify them; they expire at the cursor's
// next move or Close.
func (c *Cursor) View(col int) []byte {
	if b, ok := c.row.Bytes(col); ok {
		return b
	}
	return c.viewConverted(col)
}

func (c *Cursor) viewConverted(col int) []byte {
	v := c.get(col)
	if v.Type != page.Integer && v.Type != page.Float {
		return bytes.Clone(v.Bytes)
	}
	from := len(c.scratch)
	c.scratch, _ = v.AppendText(c.scratch) // numbers always convert
	return slices.Clip(c.scratch[from:])
}

// Value returns a copy of a cell as it is stored: nil, int64, float64, string
// or []byte.
func (c *Cursor) Value(col int) any { return c.get(col).Any() }
