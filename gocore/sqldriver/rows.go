package sqldriver

import (
	"cmp"
	"database/sql/driver"
	"io"
	"slices"
	"strings"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/internal/value"
)

type driverRows struct {
	*cursor.Cursor
	times []int // the columns whose text is a time
}

func newRows(c *cursor.Cursor, times []string) *driverRows {
	r := &driverRows{Cursor: c}
	if len(times) == 0 {
		return r
	}
	for col, column := range c.Columns() {
		if slices.ContainsFunc(times, func(name string) bool { return strings.EqualFold(name, column) }) {
			r.times = append(r.times, col)
		}
	}
	return r
}

// Next copies blobs, since an sql.RawBytes kept too long would point into a
// window that is no longer mapped.
func (r *driverRows) Next(dest []driver.Value) error {
	if !r.Cursor.Next() {
		return cmp.Or(r.Err(), io.EOF)
	}
	for col := range dest {
		dest[col] = r.Value(col)
	}
	for _, col := range r.times {
		if text, ok := dest[col].(string); ok {
			t, err := value.ParseTime(text)
			if err != nil {
				return errcode.Type.Errorf("row %d, column %q: %w", r.Position(), r.Columns()[col], err)
			}
			dest[col] = t
		}
	}
	return r.Err()
}
