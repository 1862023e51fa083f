// Package bare owns the benchmark's C: statements stepped on mattn's SQLite with
// nothing in between.
package bare

/*
#include <stdlib.h>
#include "keys.h"
#include "tally.h"

static void read_row(sqlite3_stmt *s, const char *kinds, tally *t)
{
    for (int col = 0; kinds[col]; col++) {
        sqlite3_value *v = sqlite3_column_value(s, col);
        if (kinds[col] == 'i') {
            tally_number(t, sqlite3_value_int64(v));
        } else if (kinds[col] == 'f') {
            tally_double(t, sqlite3_value_double(v));
        } else { // asking for text as a blob spares SQLite a copy that ends in NUL
            const void *bytes = sqlite3_value_blob(v);
            tally_bytes(t, bytes, sqlite3_value_bytes(v));
        }
    }
}

static int run(sqlite3_stmt *s, const char *kinds, int64_t from, int64_t to, int64_t keys, int64_t span, int first, tally *out)
{
    tally t = *out;
    int rc = SQLITE_OK;
    for (int64_t op = from; op < to && rc == SQLITE_OK; op++) {
        bind_keys(s, key_of(op, keys), span);
        while (sqlite3_step(s) == SQLITE_ROW) {
            read_row(s, kinds, &t);
            tally_end_row(&t);
            if (first)
                break;
        }
        rc = sqlite3_reset(s);
    }
    *out = t;
    return rc;
}

static void nothing(void) {}
*/
import "C"

import (
	"errors"
	"unsafe"

	_ "github.com/transom/transom/native/fill" // SQLite, and a rebuild when the headers change
)

// A Statement is prepared on a connection of its own, for one goroutine.
type Statement struct {
	db   *C.sqlite3
	stmt *C.sqlite3_stmt
}

// Prepare opens a file for reading, runs each statement but the last, and keeps that.
func Prepare(path string, statements ...string) (*Statement, error) {
	var db *C.sqlite3
	name := C.CString(path)
	defer C.free(unsafe.Pointer(name))
	rc := C.sqlite3_open_v2(name, &db, C.SQLITE_OPEN_READONLY|C.SQLITE_OPEN_NOMUTEX, nil)
	s := &Statement{db: db}
	for i := 0; i < len(statements) && rc == C.SQLITE_OK; i++ {
		if s.stmt != nil {
			C.sqlite3_step(s.stmt)
			C.sqlite3_finalize(s.stmt)
		}
		text := C.CString(statements[i])
		rc = C.sqlite3_prepare_v2(db, text, -1, &s.stmt, nil)
		C.free(unsafe.Pointer(text))
	}
	if err := s.check(rc); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

func (s *Statement) check(rc C.int) error {
	if rc == C.SQLITE_OK {
		return nil
	}
	return errors.New(C.GoString(C.sqlite3_errmsg(s.db)))
}

// Close closes the statement and its connection.
func (s *Statement) Close() error {
	C.sqlite3_finalize(s.stmt)
	return s.check(C.sqlite3_close_v2(s.db))
}

// A Job is a series of runs of a statement.
type Job struct {
	Kinds                        string // the columns to read; none to step only
	From, To, Keys, Span, Stride int
	First                        bool // stop each run at its first row
}

// Run does a whole job in one call into C.
func (s *Statement) Run(j Job) (rows int, sum uint64, err error) {
	kinds := C.CString(j.Kinds)
	defer C.free(unsafe.Pointer(kinds))
	t, first := C.tally{stride: C.int64_t(j.Stride)}, C.int(0)
	if j.First {
		first = 1
	}
	rc := C.run(s.stmt, kinds, C.int64_t(j.From), C.int64_t(j.To), C.int64_t(j.Keys), C.int64_t(j.Span), first, &t)
	return int(t.rows), uint64(t.sum), s.check(rc)
}

// Nothing is an empty call into C.
func Nothing() { C.nothing() }
