package engine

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
	"syscall"
	"time"
	"unsafe"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/pager"
	"github.com/transom/transom/internal/page"
	_ "github.com/transom/transom/native/fill" // the C that this file calls
)

// SQLite's own numbers, for the files that do without cgo.
const (
	openReadOnly  = C.SQLITE_OPEN_READONLY
	openReadWrite = C.SQLITE_OPEN_READWRITE
	openCreate    = C.SQLITE_OPEN_CREATE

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

	changedFunction = C.TF_CHANGED_FUNCTION
	maxKeys         = C.TF_MAX_KEYS
)

// A conn is a place for one SQLite connection, which may be closed and opened
// again. It is for one goroutine at a time.
type conn struct {
	db     *DB
	c      *C.tf_conn // nil while closed
	self   cgo.Handle
	lessee *session // who has it, if that may last; a reader's is written under pool.mu

	// The call in progress, for the callbacks.
	ctx     context.Context // nil if it must not be stopped
	active  *stmt
	refusal error // why a callback made it fail

	untimed    bool // QueryTime does not apply
	looking    bool // the watcher has it
	damaged    bool // its page cache is not to be trusted
	conflicted bool // the last call broke a constraint, and its conflict clause said what to keep
	epoch      *epoch
	hasVirtual bool // the schema has virtual tables
	cache      cache
	log        changeLog
	draft      page.Draft
	scratch    []byte
}

type stmtHandle = *C.sqlite3_stmt

// A position says where a statement stands between calls of run.
type position int

const (
	atStart    position = C.TF_START
	onNewRow   position = C.TF_PENDING
	onTakenRow position = 0
)

// An outcome is what one call of run or runEach did.
type outcome struct {
	pager.Filled
	next            position
	changes, lastID int64
	replanned       bool // the columns may not be those that were prepared
	touched         bool // some row changed, by a trigger if not by the statement
}

func (c *conn) isOpen() bool { return c.c != nil }

func (c *conn) open(flags int) error {
	path := C.CString(c.db.path)
	defer C.free(unsafe.Pointer(path))
	c.self = cgo.NewHandle(c)
	var opened *C.tf_conn
	rc := C.tf_open(path, C.int(flags), C.int(c.db.opts.MaxValueBytes), C.uintptr_t(c.self), C.go_callbacks(), &opened)
	if opened == nil {
		c.self.Delete()
		return errNoMemory
	}
	c.c = opened
	c.waitForLocks(c.db.opts.BusyTime)
	err := c.check(rc)
	if err != nil {
		c.close(false)
	}
	return err
}

// close folds the WAL into the file if checkpoint is set and no other
// connection is left.
func (c *conn) close(checkpoint bool) {
	if !c.isOpen() {
		return
	}
	c.cache.clear()
	C.tf_close(c.c, C.bool(checkpoint))
	c.self.Delete()
	c.c, c.epoch, c.log, c.damaged = nil, nil, changeLog{}, false
}

func (c *conn) waitForLocks(d time.Duration) { c.c.busy_limit = C.int64_t(d) }
func (c *conn) inTransaction() bool          { return bool(c.c.result.in_transaction) }
func (c *conn) track() error                 { return c.check(C.tf_track(c.c)) }
func (c *conn) resetTallies()                { c.c.tallies = 0 }

// lacksParents reports whether a deferred foreign key is unmet.
func (c *conn) lacksParents() bool {
	var now, most C.int
	return C.sqlite3_db_status(c.c.db, C.SQLITE_DBSTATUS_DEFERRED_FKS, &now, &most, 0) != C.SQLITE_OK || now != 0
}

// writable is false if SQLite fell back to opening the file for reading.
func (c *conn) writable() bool { return C.sqlite3_db_readonly(c.c.db, nil) == 0 }

// enter readies the callbacks for a call, which check ends.
func (c *conn) enter(ctx context.Context, st *stmt) {
	c.ctx, c.active = ctx, st
	c.c.time_limit = 0
	if st != nil && !st.internal && !c.untimed {
		c.c.time_limit = C.int64_t(c.db.opts.QueryTime)
	}
	c.countCall()
}

// countCall keeps the watcher's calls apart, since they grow with time and not with work.
func (c *conn) countCall() {
	if c.looking {
		c.db.counts.looks.Add(1)
	} else {
		c.db.counts.calls.Add(1)
	}
}

func (c *conn) check(rc C.int) error {
	refusal := c.refusal
	c.ctx, c.active, c.refusal = nil, nil, nil
	c.conflicted = rc&0xff == C.SQLITE_CONSTRAINT && rc != C.SQLITE_CONSTRAINT_DATATYPE
	if rc == C.SQLITE_OK || rc == C.SQLITE_ROW || rc == C.SQLITE_DONE {
		return nil
	}
	if refusal != nil {
		return refusal
	}
	f := failure{
		code:     int(rc),
		message:  C.GoString(C.sqlite3_errmsg(c.c.db)),
		errno:    syscall.Errno(C.sqlite3_system_errno(c.c.db)),
		timedOut: bool(c.c.timed_out),
	}
	if f.meansDamage() {
		c.damaged = true
		c.db.watcher.suspect()
	}
	return c.db.explain(f)
}

// compile prepares the first statement of sql into st, and returns its length.
func (c *conn) compile(ctx context.Context, st *stmt, sql string) (int, error) {
	var handle stmtHandle
	var used C.int
	c.enter(ctx, st)
	rc := C.tf_prepare(c.c, (*C.uint8_t)(unsafe.StringData(sql)), C.int(len(sql)), &handle, &used)
	st.handle = handle
	return int(used), c.check(rc)
}

// inspect reads what a compiled statement takes and gives.
func (st *stmt) inspect() {
	st.Writes = C.sqlite3_stmt_readonly(st.handle) == 0
	st.Params = int(C.sqlite3_bind_parameter_count(st.handle))
	st.Columns = st.columnNames()
}

func (st *stmt) columnNames() []string {
	names := make([]string, C.sqlite3_column_count(st.handle))
	for i := range names {
		names[i] = C.GoString(C.sqlite3_column_name(st.handle, C.int(i)))
	}
	return names
}

// paramName counts from 0, and gives the name with its prefix.
func (st *stmt) paramName(i int) string {
	return C.GoString(C.sqlite3_bind_parameter_name(st.handle, C.int(i+1)))
}

func (st *stmt) finalize() {
	C.sqlite3_finalize(st.handle)
	st.handle = nil
}

func cBytes(b []byte) (*C.uint8_t, C.uint32_t) {
	return (*C.uint8_t)(unsafe.SliceData(b)), C.uint32_t(min(len(b), page.MaxSize))
}

// run is the only crossing on the read path: it binds, steps and fills, and
// resets a statement that has ended. args are wanted only atStart.
func (c *conn) run(ctx context.Context, st *stmt, at position, args []byte, t pager.Target) (outcome, error) {
	flags := C.int(at)
	if st.readsLastID {
		flags |= C.TF_KEEP_ID
	}
	argMem, argSize := cBytes(args)
	mem, size := cBytes(t.Mem)
	c.enter(ctx, st)
	rc := C.tf_run(c.c, st.handle, flags, argMem, argSize, mem, size,
		C.uint32_t(t.Layout), C.uint32_t(min(max(t.MaxRows, 0), page.MaxSize)))
	if !st.internal {
		c.db.counts.rows.Add(int64(c.c.result.stepped))
		if at == atStart {
			c.db.counts.statements.Add(1)
		}
	}
	out := c.outcome()
	out.Done = rc == C.SQLITE_DONE
	return out, c.check(rc)
}

// runEach runs st for each row of a stacked page. The outcome's Rows went in.
func (c *conn) runEach(ctx context.Context, st *stmt, args []byte, p page.Page) (outcome, error) {
	argMem, argSize := cBytes(args)
	mem, size := cBytes(p.Mem)
	c.enter(ctx, st)
	rc := C.tf_run_each(c.c, st.handle, argMem, argSize, mem, size, C.uint32_t(p.Rows), C.uint32_t(p.Cols))
	return c.outcome(), c.check(rc)
}

func (c *conn) outcome() outcome {
	r := &c.c.result
	out := outcome{
		Filled:  pager.Filled{Rows: int(r.rows), Head: int(r.head), Tail: int(r.tail), Need: int(r.need)},
		changes: int64(r.changes), lastID: int64(r.last_id),
		replanned: bool(r.replanned), touched: bool(r.touched),
	}
	if r.pending {
		out.next = onNewRow
	}
	return out
}

// stop resets a statement that run left unfinished.
func (c *conn) stop(st *stmt) {
	c.countCall()
	C.tf_stop(c.c, st.handle)
}

// checkpoint copies the WAL into the file as far as readers allow, and with
// truncate also empties it. If readers still prevent that after wait, it fails
// with errcode.Busy.
func (c *conn) checkpoint(ctx context.Context, truncate bool, wait time.Duration) error {
	mode := C.int(C.SQLITE_CHECKPOINT_PASSIVE)
	if truncate {
		mode = C.SQLITE_CHECKPOINT_TRUNCATE
	}
	c.waitForLocks(wait)
	defer c.waitForLocks(c.db.opts.BusyTime)
	c.enter(ctx, nil)
	var frames, copied C.int
	err := c.check(C.sqlite3_wal_checkpoint_v2(c.c.db, nil, mode, &frames, &copied))
	if err == nil && copied < frames { // SQLite calls a passive one that stopped short a success
		err = errcode.Busy.Errorf("a reader kept %d pages of the WAL from being copied", frames-copied)
	}
	return err
}

// A dbFile is SQLite's own descriptor of the database. It is safe for
// concurrent use, and expires when its conn closes.
type dbFile struct{ file *C.tf_file }

func (c *conn) file() dbFile { return dbFile{C.tf_database_file(c.c)} }

func (f dbFile) readAt(into []byte, offset int) bool {
	mem, size := cBytes(into)
	return C.tf_read_file(f.file, mem, C.int(size), C.longlong(offset)) == C.SQLITE_OK
}

// walIndex may be nil. It expires when c closes.
func (c *conn) walIndex() *walIndex { return (*walIndex)(C.tf_wal_index(c.c)) }
