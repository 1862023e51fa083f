// Package sqlconn owns one SQLite connection, and all of the cgo: preparing
// statements under a guard, running them into windows, and naming SQLite's
// errors. It knows nothing of pools, transactions or other connections.
package sqlconn

/*
#include <stdlib.h>
#include "../../../../native/fill/conn.h"

int transomPoll(uintptr_t);
int transomAuthorize(uintptr_t, int, char *, char *, char *, char *);
void transomChanged(uintptr_t, int, int, char *, int, long long, int, sqlite3_value **);

static tf_callbacks go_callbacks(void) { return (tf_callbacks){transomPoll, transomAuthorize, transomChanged}; }
*/
import "C"

import (
	"context"
	"runtime/cgo"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	_ "github.com/transom/transom/native/fill" // the C that this file calls
)

// SQLite's own numbers, for the files that do without cgo.
const (
	rcError      = C.SQLITE_ERROR
	rcPerm       = C.SQLITE_PERM
	rcAbort      = C.SQLITE_ABORT
	rcBusy       = C.SQLITE_BUSY
	rcLocked     = C.SQLITE_LOCKED
	rcNoMem      = C.SQLITE_NOMEM
	rcReadOnly   = C.SQLITE_READONLY
	rcInterrupt  = C.SQLITE_INTERRUPT
	rcIOErr      = C.SQLITE_IOERR
	rcCorrupt    = C.SQLITE_CORRUPT
	rcFull       = C.SQLITE_FULL
	rcCantOpen   = C.SQLITE_CANTOPEN
	rcProtocol   = C.SQLITE_PROTOCOL
	rcSchema     = C.SQLITE_SCHEMA
	rcTooBig     = C.SQLITE_TOOBIG
	rcConstraint = C.SQLITE_CONSTRAINT
	rcMismatch   = C.SQLITE_MISMATCH
	rcAuth       = C.SQLITE_AUTH
	rcFormat     = C.SQLITE_FORMAT
	rcNotADB     = C.SQLITE_NOTADB
)

// The flags of Open.
const (
	ReadOnly  = C.SQLITE_OPEN_READONLY
	ReadWrite = C.SQLITE_OPEN_READWRITE
	Create    = C.SQLITE_OPEN_CREATE
)

// A Profile is what all the connections to one file share.
type Profile struct {
	Path, Name    string
	BusyTime      time.Duration
	QueryTime     time.Duration // 0 for no limit
	MaxValueBytes int
	Bounds        Bounds

	// TriggerPrefix starts the names of triggers that no guard is asked about,
	// so it must be unguessable.
	TriggerPrefix string
	OnDamage      func() // called when a statement finds the file damaged

	Closed atomic.Bool // stops every call that can be stopped
	Counts Counts

	accounts accountBook
}

// Counts are totals of the work that connections have done.
type Counts struct{ Statements, Prepares, Rows, Calls, Looks atomic.Int64 }

// A Conn is a place for one SQLite connection, which may be closed and opened
// again. It is for one goroutine at a time.
type Conn struct {
	Doom    *atomic.Pointer[error] // if set, an error stored in it stops the call in progress
	Untimed bool                   // QueryTime does not apply
	Looking bool                   // its calls count as looks at the file, not as work
	Damaged bool                   // its page cache is not to be trusted

	profile *Profile
	c       *C.tf_conn // nil while closed
	self    cgo.Handle
	tracker Tracker // nil until Track

	// The call in progress, for the callbacks.
	ctx     context.Context // nil if it must not be stopped
	active  *Stmt
	refusal error // why a callback made it fail

	tags        uint32 // the last that a tab was given
	conflicted  bool
	foreignKeys bool
	epoch       uint64 // of the schema that it prepares for; see Sync
	hasVirtual  bool   // the schema has virtual tables
	cache       stmtCache
	scratch     []byte
}

// New returns a Conn that is not yet open.
func New(p *Profile) *Conn { return &Conn{profile: p} }

// IsOpen reports whether Open has succeeded since the last Close.
func (c *Conn) IsOpen() bool { return c.c != nil }

// Open opens the profile's file.
func (c *Conn) Open(flags int) error {
	path, tempDir := C.CString(c.profile.Path), C.CString(c.profile.Bounds.TempDir)
	defer C.free(unsafe.Pointer(path))
	defer C.free(unsafe.Pointer(tempDir))
	c.self = cgo.NewHandle(c)
	var opened *C.tf_conn
	rc := C.tf_open(path, tempDir, C.int(flags), C.int(c.profile.MaxValueBytes), C.uintptr_t(c.self), C.go_callbacks(), &opened)
	if opened == nil {
		c.self.Delete()
		return errNoMemory
	}
	c.c, c.foreignKeys = opened, false
	c.WaitForLocks(c.profile.BusyTime)
	err := c.check(rc)
	if err != nil {
		c.Close(false)
	}
	return err
}

// Close folds the WAL into the file if checkpoint is set and no other
// connection is left.
func (c *Conn) Close(checkpoint bool) {
	if !c.IsOpen() {
		return
	}
	c.ForgetPlans()
	C.tf_close(c.c, C.bool(checkpoint))
	c.self.Delete()
	c.c, c.epoch, c.tracker, c.Damaged = nil, 0, nil, false
}

// WaitForLocks sets how long a call waits for another program's lock.
func (c *Conn) WaitForLocks(d time.Duration) { c.c.busy_limit = C.int64_t(d) }

// InTransaction reports whether the last call left a transaction open.
func (c *Conn) InTransaction() bool { return bool(c.c.result.in_transaction) }

// Conflicted reports whether the last call broke a constraint, so that its
// conflict clause has already decided which of its changes to keep.
func (c *Conn) Conflicted() bool { return c.conflicted }

// ForeignKeys reports whether foreign keys are enforced. After Open they are not.
func (c *Conn) ForeignKeys() bool { return c.foreignKeys }

// SetForeignKeys is PRAGMA foreign_keys, but also works inside a transaction.
func (c *Conn) SetForeignKeys(on bool) {
	if on != c.foreignKeys {
		C.tf_foreign_keys(c.c, C.bool(on))
		c.foreignKeys = on
		c.ForgetPlans() // their actions were those under the other setting
	}
}

// LacksParents reports whether a deferred foreign key is unmet.
func (c *Conn) LacksParents() bool {
	var now, most C.int
	return C.sqlite3_db_status(c.c.db, C.SQLITE_DBSTATUS_DEFERRED_FKS, &now, &most, 0) != C.SQLITE_OK || now != 0
}

// Writable is false if SQLite fell back to opening the file for reading.
func (c *Conn) Writable() bool { return C.sqlite3_db_readonly(c.c.db, nil) == 0 }

// enter readies the callbacks for a call, which check ends.
func (c *Conn) enter(ctx context.Context, st *Stmt) {
	c.ctx, c.active = ctx, st
	c.c.time_limit, c.c.refused, c.c.stopped, c.c.tab = 0, 0, false, C.tf_tab{}
	c.c.max_value = C.int(c.profile.MaxValueBytes)
	if st != nil {
		c.c.tab = st.tab
	}
	if st != nil && st.maxValue != 0 {
		c.c.max_value = C.int(st.maxValue)
	}
	if st != nil && !st.internal && !c.Untimed {
		c.c.time_limit = C.int64_t(c.profile.QueryTime)
	}
	c.countCall()
}

// countCall keeps the watcher's calls apart, since they grow with time and not with work.
func (c *Conn) countCall() {
	if c.Looking {
		c.profile.Counts.Looks.Add(1)
	} else {
		c.profile.Counts.Calls.Add(1)
	}
}

func (c *Conn) check(rc C.int) error {
	refusal, st := c.refusal, c.active
	if st != nil {
		st.tab = c.c.tab
	}
	c.ctx, c.active, c.refusal = nil, nil, nil
	c.conflicted = rc&0xff == C.SQLITE_CONSTRAINT && rc != C.SQLITE_CONSTRAINT_DATATYPE
	if rc == C.SQLITE_OK || rc == C.SQLITE_ROW || rc == C.SQLITE_DONE {
		return nil
	}
	if refusal != nil {
		return refusal
	}
	f := failure{
		code:    int(rc),
		message: C.GoString(C.sqlite3_errmsg(c.c.db)),
		errno:   syscall.Errno(C.sqlite3_system_errno(c.c.db)),
	}
	if err := c.explainRefusal(st, f); err != nil {
		return err
	}
	if f.meansDamage() {
		c.Damaged = true
		c.profile.OnDamage()
	}
	return c.profile.explain(f)
}
