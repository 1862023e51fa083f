package cursor

import (
	"database/sql"
	"errors"
	"math"
	"reflect"
	"strconv"
	"time"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/page"
	"github.com/transom/transom/internal/value"
)

// Scan copies the current row through one pointer for each column, much as
// [sql.Rows.Scan] does. Each may point to
//
//   - an integer, a float, a bool, a string or a []byte, or a type based on one;
//   - a [time.Time], read from ISO 8601 text or from Unix seconds;
//   - an any, which gets what [Cursor.Value] gives;
//   - an [sql.Scanner];
//   - a pointer to any of these, which is nil for NULL.
//
// Scan is stricter than the getters. NULL needs a destination that can be nil,
// and text must be a number as a whole to be read as one; otherwise the error
// is errcode.Type. A number that does not fit is errcode.Range. Its errors name
// the column, and are not kept for [Cursor.Err].
func (c *Cursor) Scan(dest ...any) error {
	if len(dest) != len(c.columns) {
		return errcode.Invalid.Errorf("%d destinations for the %d columns %q", len(dest), len(c.columns), c.columns)
	}
	for col, d := range dest {
		if err := c.scanColumn(col, d); err != nil {
			return err
		}
	}
	return nil
}

func (c *Cursor) scanColumn(col int, dest any) error {
	v, err := c.cell(col)
	if err != nil {
		return err
	}
	if err := scanCell(v, dest); err != nil {
		code, coded := errors.AsType[errcode.Code](err)
		if !coded {
			code = errcode.Type // a Scanner's own error
		}
		return code.Errorf("row %d, column %q: %w", c.pos, c.columns[col], err)
	}
	return nil
}

func scanCell(v page.Value, dest any) error {
	ptr := reflect.ValueOf(dest)
	if ptr.Kind() != reflect.Pointer || ptr.IsNil() {
		return errcode.Invalid.Errorf("the destination must be a pointer that is not nil, and is a %T", dest)
	}
	switch d := dest.(type) {
	case *int64:
		if v.Type == page.Integer {
			*d = int64(v.Bits)
			return nil
		}
	case *string:
		if v.Type == page.Text {
			*d = string(v.Bytes)
			return nil
		}
	case *any:
		*d = v.Any()
		return nil
	case *time.Time:
		return scanTime(v, d)
	case *sql.NullTime: // its own Scan takes no text, and cells have no time class
		return scanNullTime(v, &d.Time, &d.Valid)
	case *sql.Null[time.Time]:
		return scanNullTime(v, &d.V, &d.Valid)
	case sql.Scanner:
		return d.Scan(v.Any())
	}
	return scanKind(v, ptr.Elem())
}

func scanKind(v page.Value, dest reflect.Value) error {
	kind := dest.Kind()
	isBytes := kind == reflect.Slice && dest.Type().Elem().Kind() == reflect.Uint8
	switch {
	case v.Type == page.Null && (isBytes || kind == reflect.Pointer):
		dest.SetZero()
	case v.Type == page.Null:
		return errNull(dest.Type())
	case kind == reflect.Pointer:
		fresh := reflect.New(dest.Type().Elem())
		if err := scanCell(v, fresh.Interface()); err != nil {
			return err
		}
		dest.Set(fresh)
	case isBytes:
		dest.SetBytes(append([]byte{}, textOf(v)...))
	case kind == reflect.String:
		dest.SetString(string(textOf(v)))
	case kind == reflect.Bool:
		b, err := strconv.ParseBool(string(textOf(v)))
		if err != nil {
			return misfit(v, dest, err)
		}
		dest.SetBool(b)
	case dest.CanInt():
		return scanInt(v, dest)
	case dest.CanUint():
		return scanUint(v, dest)
	case dest.CanFloat():
		return scanFloat(v, dest)
	default:
		return errcode.Type.Errorf("cannot scan into a %v", dest.Type())
	}
	return nil
}

func scanInt(v page.Value, dest reflect.Value) (err error) {
	n := int64(v.Bits)
	if v.Type != page.Integer {
		n, err = strconv.ParseInt(digitsOf(v), 10, 64)
	}
	if err != nil || dest.OverflowInt(n) {
		return misfit(v, dest, err)
	}
	dest.SetInt(n)
	return nil
}

func scanUint(v page.Value, dest reflect.Value) (err error) {
	n := v.Bits
	if v.Type != page.Integer {
		n, err = strconv.ParseUint(digitsOf(v), 10, 64)
	} else if int64(n) < 0 {
		err = strconv.ErrRange
	}
	if err != nil || dest.OverflowUint(n) {
		return misfit(v, dest, err)
	}
	dest.SetUint(n)
	return nil
}

func scanFloat(v page.Value, dest reflect.Value) (err error) {
	var f float64
	if v.Type == page.Text || v.Type == page.Blob {
		f, err = strconv.ParseFloat(string(v.Bytes), 64)
	} else {
		f, err = v.Float64()
	}
	if err != nil || dest.OverflowFloat(f) {
		return misfit(v, dest, err)
	}
	dest.SetFloat(f)
	return nil
}

func scanTime(v page.Value, dest *time.Time) error {
	switch v.Type {
	case page.Null:
		return errNull(reflect.TypeFor[time.Time]())
	case page.Integer:
		*dest = time.Unix(int64(v.Bits), 0).UTC()
		return nil
	}
	t, err := value.ParseTime(string(textOf(v)))
	if err == nil {
		*dest = t
	}
	return err
}

func scanNullTime(v page.Value, dest *time.Time, valid *bool) error {
	*dest, *valid = time.Time{}, false
	if v.Type == page.Null {
		return nil
	}
	err := scanTime(v, dest)
	*valid = err == nil
	return err
}

// textOf borrows the bytes of text or a blob, and writes a number out.
func textOf(v page.Value) []byte {
	if v.Type == page.Text || v.Type == page.Blob {
		return v.Bytes
	}
	text, _ := v.AppendText(nil) // only a blob fails
	return text
}

// digitsOf is textOf, except that a whole float is written as an integer.
func digitsOf(v page.Value) string {
	if f := math.Float64frombits(v.Bits); v.Type == page.Float && f == math.Trunc(f) {
		if f == 0 {
			return "0" // never "-0"
		}
		return strconv.FormatFloat(f, 'f', 0, 64)
	}
	return string(textOf(v))
}

// misfit explains why dest cannot take v, given the error from parsing, if any.
func misfit(v page.Value, dest reflect.Value, parsing error) error {
	if errors.Is(parsing, strconv.ErrSyntax) {
		return errcode.Type.Errorf("the %v %.40q cannot be read as %v", v.Type, textOf(v), dest.Type())
	}
	return errcode.Range.Errorf("%.40s does not fit in %v", textOf(v), dest.Type())
}

func errNull(t reflect.Type) error {
	return errcode.Type.Errorf("a NULL cannot be read as %v; scan into a pointer or an sql.Null", t)
}
