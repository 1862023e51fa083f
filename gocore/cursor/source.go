package cursor

import (
	"context"
	"math"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/page"
	"github.com/transom/transom/internal/value"
)

// A Source gives rows in order. It is all that a provider has to implement:
// moving back and counting are built on top of it. Calls on one never overlap.
//
// A Source may also be a [Rewinder], a [Counter], an [ExtrasSource] or a
// [Responder].
type Source interface {
	// Columns returns the names of the columns, which never change.
	Columns() []string

	// Next sets the cells of the next row, which start as NULL, and reports
	// whether there was one. Its context is the one to use: that of the query
	// which made the Source may have ended.
	Next(ctx context.Context, row *Row) (bool, error)

	// Close is called once, as soon as the rows are no longer needed.
	Close() error
}

// A Rewinder can give the very same rows again. Rows of any other Source are
// spooled as they are read, in case the cursor moves back.
type Rewinder interface {
	Rewind(ctx context.Context) error
}

// A Counter knows how many rows it has without reading them. It may give -1
// when it does not.
type Counter interface {
	Count(ctx context.Context) (int, error)
}

// An ExtrasSource has values about the result as a whole. They are asked for
// once, before the first row.
type ExtrasSource interface {
	Extras() map[string]any
}

// A Responder answers [Cursor.Respond]. It stays open as long as its cursor.
type Responder interface {
	Respond(ctx context.Context, extras map[string]any) (map[string]any, error)
}

// A Row is the row that a [Source] is making. It copies what it is given. A
// column or value that it cannot take fails the cursor.
type Row page.Draft

func (r *Row) draft() *page.Draft { return (*page.Draft)(r) }

// Len returns the number of columns.
func (r *Row) Len() int { return r.draft().Cols() }

// SetNull empties a cell.
func (r *Row) SetNull(col int) { r.draft().Set(col, page.Value{}) }

// SetInt64 stores an integer.
func (r *Row) SetInt64(col int, v int64) {
	r.draft().Set(col, page.Value{Type: page.Integer, Bits: uint64(v)})
}

// SetFloat64 stores a real number.
func (r *Row) SetFloat64(col int, v float64) {
	r.draft().Set(col, page.Value{Type: page.Float, Bits: math.Float64bits(v)})
}

// SetText stores text.
func (r *Row) SetText(col int, v string) { r.draft().SetText(col, v) }

// SetBlob stores bytes. A nil slice is an empty blob.
func (r *Row) SetBlob(col int, v []byte) { r.draft().Set(col, page.Value{Type: page.Blob, Bytes: v}) }

// Set stores any value that database/sql would take as an argument. A bool
// becomes 1 or 0, a time becomes text, and nil is NULL.
func (r *Row) Set(col int, v any) {
	v, err := value.Scalar(v)
	if err != nil {
		r.draft().Fail(errcode.Of(err).Errorf("column %d: %w", col, err))
	}
	switch v := v.(type) {
	case int64:
		r.SetInt64(col, v)
	case float64:
		r.SetFloat64(col, v)
	case string:
		r.SetText(col, v)
	case []byte:
		r.SetBlob(col, v)
	case bool:
		var n int64
		if v {
			n = 1
		}
		r.SetInt64(col, n)
	default:
		r.SetNull(col)
	}
}

// Value returns a copy of a cell: nil, int64, float64, string or []byte.
func (r *Row) Value(col int) any { return r.draft().Value(col).Any() }
