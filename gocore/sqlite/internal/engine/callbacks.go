package engine

// #include "../../../../native/fill/conn.h"
import "C"

import (
	"runtime/cgo"
	"unsafe"
)

func connOf(owner C.uintptr_t) *conn { return cgo.Handle(owner).Value().(*conn) }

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

// sqlCode is the number by which a trigger reports op.
func (op Op) sqlCode() int {
	return map[Op]int{Insert: C.SQLITE_INSERT, Update: C.SQLITE_UPDATE, Delete: C.SQLITE_DELETE}[op]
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
	if a.Op == Delete && !st.alters && c.log.schema != nil {
		// This makes DELETE without WHERE visit its rows, so that they are
		// reported. It would make DROP TABLE do nothing.
		return C.SQLITE_IGNORE
	}
	return C.SQLITE_OK
}

//export transomChanged
func transomChanged(owner C.uintptr_t, byKey, what C.int, table *C.char, code C.int, rowid C.longlong, n C.int, values **C.sqlite3_value) {
	log := &connOf(owner).log
	if what == C.TF_LOST {
		log.addAnything()
		return
	}
	t := log.reported(C.GoString(table), byKey == C.TF_KEY)
	if t == nil {
		return
	}
	var key []any
	switch what {
	case C.TF_ROWID:
		key = []any{int64(rowid)}
	case C.TF_KEY:
		for _, v := range unsafe.Slice(values, n) {
			key = append(key, goValue(v))
		}
	}
	log.add(t, opOf(code), key)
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
