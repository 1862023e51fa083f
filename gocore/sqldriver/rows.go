package sqldriver

import (
	"cmp"
	"context"
	"database/sql"
	"database/sql/driver"
	"io"
	"reflect"
	"slices"
	"strings"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/internal/value"
)

type driverRows struct {
	*cursor.Cursor
	ctx       context.Context
	connector *connector
	declared  []string // the columns' types, once they are asked for

	times    []int // the columns that the parameter times names
	dates    []int // with compat, those declared to hold times
	booleans []int // with compat, those declared to hold booleans
}

var _ interface {
	driver.RowsColumnTypeDatabaseTypeName
	driver.RowsColumnTypeNullable
	driver.RowsColumnTypeScanType
} = (*driverRows)(nil)

func newRows(ctx context.Context, c *cursor.Cursor, from *connector) *driverRows {
	r := &driverRows{Cursor: c, ctx: ctx, connector: from}
	if len(from.times) == 0 && !from.compat {
		return r
	}
	for col, column := range c.Columns() {
		switch declared := r.ColumnTypeDatabaseTypeName(col); {
		case from.compat && declaresTime(declared):
			r.dates = append(r.dates, col)
		case slices.ContainsFunc(from.times, func(name string) bool { return strings.EqualFold(name, column) }):
			r.times = append(r.times, col)
		case from.compat && strings.EqualFold(declared, "boolean"):
			r.booleans = append(r.booleans, col)
		}
	}
	return r
}

// Next copies blobs, since an sql.RawBytes kept too long would point into a
// window that is no longer mapped.
func (r *driverRows) Next(dest []driver.Value) error {
	if !r.Cursor.Next() {
		return cmp.Or(r.failure(), io.EOF)
	}
	for col := range dest {
		dest[col] = r.Value(col)
	}
	for _, col := range r.dates {
		dest[col] = asMattnTime(dest[col], r.connector.location)
	}
	for _, col := range r.booleans {
		if n, ok := dest[col].(int64); ok {
			dest[col] = n > 0
		}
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
	return r.failure()
}

func (r *driverRows) failure() error {
	err := r.Err()
	if err != nil && r.connector.compat {
		return asMattnError(r.ctx, err)
	}
	return err
}

// ColumnTypeDatabaseTypeName is the type as the table declares it. It is empty
// for an expression, and from a provider that does not say.
func (r *driverRows) ColumnTypeDatabaseTypeName(col int) string {
	if r.declared == nil {
		r.declared = r.DeclaredTypes()
	}
	if col < len(r.declared) {
		return r.declared[col]
	}
	return ""
}

// ColumnTypeNullable says that any column may be NULL, as an outer join can make it.
func (*driverRows) ColumnTypeNullable(int) (nullable, ok bool) { return true, true }

// ColumnTypeScanType follows mattn/go-sqlite3. But without compat a time is read
// as it was stored, so the type must be able to hold that.
func (r *driverRows) ColumnTypeScanType(col int) reflect.Type {
	declared := strings.ToUpper(r.ColumnTypeDatabaseTypeName(col))
	switch {
	case slices.Contains(r.dates, col) || slices.Contains(r.times, col):
		return reflect.TypeFor[sql.NullTime]()
	case strings.Contains(declared, "INT"):
		return reflect.TypeFor[sql.NullInt64]()
	case declared == "TEXT" || declared == "CLOB" || strings.Contains(declared, "CHAR") || declaresTime(declared):
		return reflect.TypeFor[sql.NullString]()
	case declared == "BLOB":
		return reflect.TypeFor[sql.RawBytes]()
	case declared == "REAL" || declared == "FLOAT" || declared == "NUMERIC" ||
		strings.Contains(declared, "DOUBLE") || strings.Contains(declared, "DECIMAL"):
		return reflect.TypeFor[sql.NullFloat64]()
	case declared == "BOOLEAN":
		return reflect.TypeFor[sql.NullBool]()
	case r.connector.compat:
		return reflect.TypeFor[*any]()
	}
	return reflect.TypeFor[any]()
}

// noRows is the result of a statement such as BEGIN.
type noRows struct{}

func (noRows) Columns() []string         { return nil }
func (noRows) Close() error              { return nil }
func (noRows) Next([]driver.Value) error { return io.EOF }
