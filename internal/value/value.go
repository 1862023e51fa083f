// Package value owns the rules by which Go values become stored ones, so that
// a row, an argument and a message all agree.
package value

import (
	"database/sql/driver"
	"fmt"
	"math"
	"reflect"
	"strings"
	"time"

	"github.com/transom/transom/errcode"
)

// timeLayout is read by SQLite's date functions and by mattn/go-sqlite3.
const timeLayout = "2006-01-02 15:04:05.999999999-07:00"

// Scalar reduces v to nil, int64, float64, string, []byte or bool. It follows
// pointers and driver.Valuer, and writes a time as text. A nil []byte is nil.
func Scalar(v any) (any, error) {
	switch x := v.(type) {
	case nil, int64, float64, string, bool:
		return v, nil
	case int:
		return int64(x), nil
	case []byte:
		if x == nil {
			return nil, nil
		}
		return v, nil
	case time.Time:
		return x.Format(timeLayout), nil
	}
	if r := reflect.ValueOf(v); r.CanUint() && r.Uint() > math.MaxInt64 {
		return nil, errcode.Range.Errorf("%d is too large for a 64-bit signed integer", r.Uint())
	}
	plain, err := driver.DefaultParameterConverter.ConvertValue(v)
	if err != nil {
		return nil, errcode.Type.Errorf("cannot store a %T: %w", v, err)
	}
	if reflect.TypeOf(plain) == reflect.TypeOf(v) {
		return nil, errcode.Type.Errorf("cannot store a %T", v)
	}
	return Scalar(plain)
}

// Show writes a scalar briefly, for a message.
func Show(v any) string {
	switch v := v.(type) {
	case nil:
		return "NULL"
	case string:
		return fmt.Sprintf("%.60q", v)
	case []byte:
		return fmt.Sprintf("a blob of %d bytes", len(v))
	}
	return fmt.Sprint(v)
}

var timeLayouts = [...]string{
	"2006-01-02 15:04:05.999999999Z07:00", "2006-01-02 15:04:05.999999999",
	"2006-01-02 15:04Z07:00", "2006-01-02 15:04", "2006-01-02",
}

// ParseTime reads the forms of ISO 8601 that SQLite does. A time with no zone
// is in UTC.
func ParseTime(s string) (time.Time, error) {
	spaced := strings.Replace(s, "T", " ", 1)
	for _, layout := range timeLayouts {
		if t, err := time.Parse(layout, spaced); err == nil {
			return t, nil
		}
	}
	return time.Time{}, errcode.Type.Errorf("%.40q is not a date or time", s)
}
