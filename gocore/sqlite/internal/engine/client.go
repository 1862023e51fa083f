package engine

import (
	"context"

	"github.com/transom/transom/gocore/internal/caller"
	"github.com/transom/transom/gocore/internal/commit"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
)

// Clients share the connections, so this file gives each statement what SQLite
// would have kept for a connection of its client's own.

// originOf names the observer whose own writes those made with ctx are.
func originOf(ctx context.Context) commit.Origin {
	if call := caller.Of(ctx); call != nil {
		return call.Origin()
	}
	return commit.Origin{}
}

// foreignKeysOf returns what ctx's client has set PRAGMA foreign_keys to, or nil.
func foreignKeysOf(ctx context.Context) *bool {
	if call := caller.Of(ctx); call != nil {
		return call.SQLState().ForeignKeys.Load()
	}
	return nil
}

func wantsForeignKeys(ctx context.Context) bool {
	set := foreignKeysOf(ctx)
	return set == nil || *set
}

// spareChildrenLocked turns foreign keys off for a client's DROP, unless that
// client has set the pragma itself. Programs that were written for SQLite's
// default rebuild a table by dropping it, and do not expect that to delete the
// rows which refer to it. Call the result when the statement has run.
func (s *session) spareChildrenLocked(ctx context.Context, statement sqlconn.Statement) (restore func()) {
	c := s.conn
	if !statement.SparesChildren || foreignKeysOf(ctx) != nil || !c.ForeignKeys() {
		return func() {}
	}
	c.SetForeignKeys(false)
	return func() { c.SetForeignKeys(true) }
}

// noteWrite keeps a write's counts for last_insert_rowid() and changes(). The
// caller has the writer, so a client's next write finds them.
func noteWrite(ctx context.Context, changes int, lastID int64) {
	call := caller.Of(ctx)
	if call == nil {
		return
	}
	state := call.SQLState()
	state.Changes.Store(int64(changes))
	state.TotalChanges.Add(int64(changes))
	if lastID != 0 {
		state.LastID.Store(lastID)
	}
}

// clientCounts are what noteWrite had kept for a client at some moment.
type clientCounts struct {
	state                  *caller.SQLState // nil outside a call
	lastID, changes, total int64
}

func countsOf(ctx context.Context) clientCounts {
	call := caller.Of(ctx)
	if call == nil {
		return clientCounts{}
	}
	state := call.SQLState()
	return clientCounts{state, state.LastID.Load(), state.Changes.Load(), state.TotalChanges.Load()}
}

// undo takes back what a write did between before and c. The client may have
// made another since, which keeps its counts.
func (c clientCounts) undo(before clientCounts) {
	if c.state != nil {
		c.state.LastID.CompareAndSwap(c.lastID, before.lastID)
		c.state.Changes.CompareAndSwap(c.changes, before.changes)
		c.state.TotalChanges.Add(before.total - c.total)
	}
}
