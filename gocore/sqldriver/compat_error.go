package sqldriver

import (
	"cmp"
	"context"
	"errors"
	"reflect"
	"regexp"

	"github.com/transom/transom/errcode"
)

// A mattnError stands for the Error of mattn/go-sqlite3, which cannot be
// imported without cgo. It has the same exported fields, because GORM reads them
// by encoding an error as JSON.
type mattnError struct {
	Code         int
	ExtendedCode int
	cause        error
}

// likeSQLite has SQLite's result codes for the errors that a provider or the
// client finds before SQLite can.
var likeSQLite = map[errcode.Code]int{
	errcode.Invalid: 1, errcode.NotFound: 1, errcode.Exists: 1, errcode.Busy: 5, errcode.ReadOnly: 8,
	errcode.IO: 10, errcode.Corrupt: 11, errcode.NoSpace: 13, errcode.Constraint: 19, errcode.Denied: 23,
}

func asMattnError(ctx context.Context, err error) error {
	code := errcode.Of(err)
	if code == errcode.Canceled || code == errcode.Deadline {
		// Programs compare these with ==. The provider's timer can fire before the context's.
		if _, timed := ctx.Deadline(); timed && code == errcode.Deadline {
			return context.DeadlineExceeded
		}
		if errors.Is(err, ctx.Err()) {
			return ctx.Err()
		}
	}
	extended := cmp.Or(errcode.SQLiteCode(err), likeSQLite[code])
	if extended == 0 {
		return err
	}
	return &mattnError{Code: extended & 0xff, ExtendedCode: extended, cause: err}
}

// noTable matches the provider's words for a missing table. Programs look for SQLite's.
var noTable = regexp.MustCompile(`no table or view "(.*)"$`)

func (e *mattnError) Error() string {
	return noTable.ReplaceAllString(e.cause.Error(), "no such table: $1")
}
func (e *mattnError) Unwrap() error { return e.cause }

// As lets errors.As fill in a sqlite3.Error.
func (e *mattnError) As(target any) bool {
	v := reflect.ValueOf(target).Elem()
	if v.Type().PkgPath() != "github.com/mattn/go-sqlite3" || v.Type().Name() != "Error" {
		return false
	}
	code, extended := v.FieldByName("Code"), v.FieldByName("ExtendedCode")
	if !code.CanInt() || !extended.CanInt() {
		return false
	}
	v.SetZero()
	code.SetInt(int64(e.Code))
	extended.SetInt(int64(e.ExtendedCode))
	// The message is unexported. Without it, Error would not name the constraint.
	if message := v.FieldByName("err"); message.Kind() == reflect.String {
		*(*string)(message.Addr().UnsafePointer()) = e.Error()
	}
	return true
}
