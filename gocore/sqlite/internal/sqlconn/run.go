package sqlconn

// #include "../../../../native/fill/conn.h"
import "C"
import (
	"context"
	"strings"
	"unsafe"

	"github.com/transom/transom/gocore/internal/caller"
	"github.com/transom/transom/gocore/internal/expr"
	"github.com/transom/transom/gocore/internal/pager"
	"github.com/transom/transom/internal/page"
)

type stmtHandle = *C.sqlite3_stmt

// A Position says where a statement stands between calls of Run.
type Position int

// The positions.
const (
	AtStart    Position = C.TF_START
	onNewRow   Position = C.TF_PENDING
	onTakenRow Position = 0
)

// An Outcome is what one call of Run or RunEach did.
type Outcome struct {
	pager.Filled
	Next            Position
	Changes, LastID int64
	Replanned       bool // the columns may not be those that were prepared
	Touched         bool // some row changed, by a trigger if not by the statement
}

// compile prepares the first statement of sql into st, and returns its length.
func (c *Conn) compile(ctx context.Context, st *Stmt, sql string) (int, error) {
	var handle stmtHandle
	var used C.int
	c.enter(ctx, st)
	rc := C.tf_prepare(c.c, (*C.uint8_t)(unsafe.StringData(sql)), C.int(len(sql)), &handle, &used)
	st.handle = handle
	return int(used), c.check(rc)
}

// inspect reads what a compiled statement takes and gives.
func (st *Stmt) inspect() {
	st.Writes = C.sqlite3_stmt_readonly(st.handle) == 0
	// In a trigger, changes() is about the trigger's own statements.
	st.readsChanges = st.readsChanges && (!st.Writes || strings.Contains(expr.Fold(st.SQL), "changes"))
	st.size = int(C.sqlite3_stmt_status(st.handle, C.SQLITE_STMTSTATUS_MEMUSED, 0))
	for _, a := range st.Actions {
		st.size += a.size()
	}
	st.Params = int(C.sqlite3_bind_parameter_count(st.handle))
	st.Columns = st.columnNames()
	for i := range st.Columns {
		st.Types = append(st.Types, C.GoString(C.sqlite3_column_decltype(st.handle, C.int(i))))
	}
	if strings.ContainsAny(st.SQL, ":@$") {
		for i := range st.Params {
			st.paramNames = append(st.paramNames, C.GoString(C.sqlite3_bind_parameter_name(st.handle, C.int(i+1))))
		}
	}
}

func (st *Stmt) columnNames() []string {
	names := make([]string, C.sqlite3_column_count(st.handle))
	for i := range names {
		names[i] = C.GoString(C.sqlite3_column_name(st.handle, C.int(i)))
	}
	return names
}

func (st *Stmt) finalize() {
	C.sqlite3_finalize(st.handle)
	st.handle = nil
	st.closeTab()
}

func cBytes(b []byte) (*C.uint8_t, C.uint32_t) {
	return (*C.uint8_t)(unsafe.SliceData(b)), C.uint32_t(min(len(b), page.MaxSize))
}

// Run is the only crossing on the read path: it binds, steps and fills, and
// resets a statement that has ended. args are wanted only AtStart.
func (c *Conn) Run(ctx context.Context, st *Stmt, at Position, args []byte, t pager.Target) (Outcome, error) {
	flags := C.int(at)
	if st.readsLastID {
		flags |= C.TF_KEEP_ID
	}
	if st.readsLastID || st.readsChanges {
		flags |= c.takeClient(ctx, st)
	}
	argMem, argSize := cBytes(args)
	mem, size := cBytes(t.Mem)
	c.enter(ctx, st)
	rc := C.tf_run(c.c, st.handle, flags, argMem, argSize, mem, size,
		C.uint32_t(t.Layout), C.uint32_t(min(max(t.MaxRows, 0), page.MaxSize)))
	if !st.internal {
		c.profile.Counts.Rows.Add(int64(c.c.result.stepped))
		if at == AtStart {
			c.profile.Counts.Statements.Add(1)
		}
	}
	out := c.outcome()
	out.Done = rc == C.SQLITE_DONE
	err := c.check(rc)
	if err == nil && out.Need > st.rowRoom { // the caller will make room for a copy of the row
		if err = st.charge(out.Need - st.rowRoom); err == nil {
			st.rowRoom = out.Need
		}
	}
	return out, err
}

// takeClient has the statement see the counts of ctx's client, if it has one,
// and not those of whoever last used the connection. It returns flags for tf_run.
func (c *Conn) takeClient(ctx context.Context, st *Stmt) (flags C.int) {
	call := caller.Of(ctx)
	if call == nil {
		return 0
	}
	state := call.SQLState()
	c.c.client = C.tf_client{
		last_id: C.longlong(state.LastID.Load()), changes: C.longlong(state.Changes.Load()),
		total_changes: C.longlong(state.TotalChanges.Load()),
	}
	if st.readsChanges {
		flags |= C.TF_CLIENT_CHANGES
	}
	return flags | C.TF_CLIENT_ID
}

// RunEach runs st for each row of a stacked page. The Outcome's Rows went in.
func (c *Conn) RunEach(ctx context.Context, st *Stmt, args []byte, p page.Page) (Outcome, error) {
	argMem, argSize := cBytes(args)
	mem, size := cBytes(p.Mem)
	c.enter(ctx, st)
	rc := C.tf_run_each(c.c, st.handle, argMem, argSize, mem, size, C.uint32_t(p.Rows), C.uint32_t(p.Cols))
	return c.outcome(), c.check(rc)
}

func (c *Conn) outcome() Outcome {
	r := &c.c.result
	out := Outcome{
		Filled:  pager.Filled{Rows: int(r.rows), Head: int(r.head), Tail: int(r.tail), Need: int(r.need)},
		Changes: int64(r.changes), LastID: int64(r.last_id),
		Replanned: bool(r.replanned), Touched: bool(r.touched),
	}
	if r.pending {
		out.Next = onNewRow
	}
	return out
}

// Stop resets a statement that Run left unfinished.
func (c *Conn) Stop(st *Stmt) {
	c.countCall()
	c.c.tab = st.tab
	C.tf_stop(c.c, st.handle)
	st.tab = c.c.tab
}
