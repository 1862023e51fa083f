package errcode

import "errors"

// WithSQLiteCode returns err with SQLite's extended result code attached. The
// message and the [Code] stay as they are. With a code of 0 it returns err.
func WithSQLiteCode(err error, extended int) error {
	if err == nil || extended == 0 {
		return err
	}
	return &sqliteCoded{err, extended}
}

// SQLiteCode returns the extended result code with which SQLite reported err,
// such as 2067 for SQLITE_CONSTRAINT_UNIQUE. It returns 0 for an error that did
// not come from SQLite.
func SQLiteCode(err error) int {
	if e, ok := errors.AsType[*sqliteCoded](err); ok {
		return e.extended
	}
	return 0
}

type sqliteCoded struct {
	error
	extended int
}

func (e *sqliteCoded) Unwrap() error { return e.error }
