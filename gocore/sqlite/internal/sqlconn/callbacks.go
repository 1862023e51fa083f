package sqlconn

// #include "../../../../native/fill/conn.h"
import "C"

import (
	"runtime/cgo"
	"unsafe"
)

func connOf(owner C.uintptr_t) *Conn { return cgo.Handle(owner).Value().(*Conn) }

// transomPoll stops a long call once its caller has given up. Since the call
// itself does the asking, a cancellation can never reach a later one.
//
//export transomPoll
func transomPoll(owner C.uintptr_t) C.int {
	c := connOf(owner)
	if c.ctx == nil {
		return 0
	}
	if c.refusal = c.interruption(); c.refusal != nil {
		return 1
	}
	return 0
}

func opOf(code C.int) Op {
	switch code {
	case C.SQLITE_SELECT:
		return Select
	case C.SQLITE_READ:
		return Read
	case C.SQLITE_INSERT:
		return Insert
	case C.SQLITE_UPDATE:
		return Update
	case C.SQLITE_DELETE:
		return Delete
	case C.SQLITE_FUNCTION:
		return Function
	case C.SQLITE_RECURSIVE:
		return Recursive
	case C.SQLITE_PRAGMA:
		return Pragma
	default:
		return Other
	}
}

//export transomAuthorize
func transomAuthorize(owner C.uintptr_t, code C.int, first, second, database, via *C.char) C.int {
	c := connOf(owner)
	st := c.active
	if st == nil || st.internal {
		return C.SQLITE_OK
	}
	a := Action{Op: opOf(code), Database: C.GoString(database), Via: C.GoString(via)}
	switch a.Op {
	case Function:
		a.Name = C.GoString(second)
	case Pragma:
		a.Name = C.GoString(first)
	case Other:
		a.Name = otherName(int(code))
	default:
		a.Table, a.Column = C.GoString(first), C.GoString(second)
	}
	if err := c.authorize(st, a); err != nil {
		if c.refusal == nil {
			c.refusal = err
		}
		return C.SQLITE_DENY
	}
	if a.Op == Delete && !st.Alters && c.tracker != nil {
		// This makes DELETE without WHERE visit its rows, so that they are
		// reported. It would make DROP TABLE do nothing.
		return C.SQLITE_IGNORE
	}
	return C.SQLITE_OK
}

// A Tracker hears of the rows that a connection changes.
type Tracker interface {
	// Changed tells of one row, by the values that a trigger passed to
	// ChangedFunction if byTrigger, and otherwise by its rowid. After MaxKeys
	// rows of one table and op it is called once more, with no key.
	Changed(table string, op Op, byTrigger bool, key []any)
	// Lost says that too many tables have changed for Changed to tell of them all.
	Lost()
}

const (
	// ChangedFunction is the SQL function by which a trigger reports a row. It
	// takes the table's name, an Op's SQLCode and the row's key.
	ChangedFunction = C.TF_CHANGED_FUNCTION
	// MaxKeys is how many rows of one table and op a Tracker is told of.
	MaxKeys = C.TF_MAX_KEYS
)

// SQLCode is the number by which a trigger reports op.
func (op Op) SQLCode() int {
	return map[Op]int{Insert: C.SQLITE_INSERT, Update: C.SQLITE_UPDATE, Delete: C.SQLITE_DELETE}[op]
}

// Track tells t of every change until c is closed.
func (c *Conn) Track(t Tracker) error {
	err := c.check(C.tf_track(c.c))
	if err == nil {
		c.tracker = t
	}
	return err
}

// Tracking reports whether c has a Tracker.
func (c *Conn) Tracking() bool { return c.tracker != nil }

// ResetTallies starts the count toward MaxKeys afresh.
func (c *Conn) ResetTallies() { c.c.tallies = 0 }

//export transomChanged
func transomChanged(owner C.uintptr_t, byKey, what C.int, table *C.char, code C.int, rowid C.longlong, n C.int, values **C.sqlite3_value) {
	tracker := connOf(owner).tracker
	var key []any
	switch {
	case tracker == nil:
		return
	case what == C.TF_LOST:
		tracker.Lost()
		return
	case what == C.TF_ROWID:
		key = []any{int64(rowid)}
	case what == C.TF_KEY:
		for _, v := range unsafe.Slice(values, n) {
			key = append(key, goValue(v))
		}
	}
	tracker.Changed(C.GoString(table), opOf(code), byKey == C.TF_KEY, key)
}

func goValue(v *C.sqlite3_value) any {
	switch C.sqlite3_value_type(v) {
	case C.SQLITE_INTEGER:
		return int64(C.sqlite3_value_int64(v))
	case C.SQLITE_FLOAT:
		return float64(C.sqlite3_value_double(v))
	case C.SQLITE3_TEXT:
		return C.GoStringN((*C.char)(unsafe.Pointer(C.sqlite3_value_text(v))), C.sqlite3_value_bytes(v))
	case C.SQLITE_BLOB:
		return C.GoBytes(C.sqlite3_value_blob(v), C.sqlite3_value_bytes(v))
	default:
		return nil
	}
}
