package engine

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/transom/transom/gocore/sqlite/internal/filewatch"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
)

// A watcher acts on what other programs do to the file, and tidies up when
// the database is not in use. It runs on the alarm's goroutine.
type watcher struct {
	db    *DB
	alarm *filewatch.Alarm

	unannounced atomic.Bool // an outside write has been seen
	doubted     atomic.Bool // a statement has met damage

	// For the alarm's goroutine alone.
	last       filewatch.Sight
	statements int64
	used       time.Time // when statements last moved
}

func (w *watcher) start() {
	w.overwritten() // for a first state to compare with
	w.alarm.Start(w.woken)
}

// announce has the listeners told that anything may have changed.
func (w *watcher) announce() {
	w.unannounced.Store(true)
	w.alarm.Wake()
}

// suspect has the file opened anew if it is not as it was when opened.
func (w *watcher) suspect() {
	w.doubted.Store(true)
	w.alarm.Wake()
}

func (w *watcher) woken(ctx context.Context, calm bool) filewatch.Followup {
	finished := w.look(ctx, calm)
	w.db.queueNews().publish()
	if !finished {
		return filewatch.Retry
	}
	if readers, _ := w.db.pool.size(); readers > 1 {
		return filewatch.Untidy
	}
	return filewatch.Done
}

// look reports false if it has to be repeated. It does not wait for the
// writer: whoever has that checks for outside writes on taking the write lock.
func (w *watcher) look(ctx context.Context, calm bool) bool {
	db := w.db
	if !db.writerGate.try() {
		return false
	}
	defer db.writerGate.release()
	doubted := w.doubted.Swap(false)
	before, gone := w.last, !db.monitor.IsOpen() || db.replaced()
	overwritten := !gone && w.overwritten()
	if gone || overwritten || db.walRemoved() || doubted && !w.last.AsOpened() {
		reopen := db.reopen
		if overwritten && w.last.Unlike(before) {
			reopen = db.reopenOverwritten
		}
		err := reopen(ctx)
		w.doubted.Store(false)
		w.overwritten()
		return err == nil || !transient(err)
	}
	if !w.lookForWrites(ctx) {
		return false
	}
	if db.writer.IsOpen() {
		db.boundWAL(ctx)
	}
	if n := db.profile.Counts.Statements.Load(); n != w.statements {
		w.statements, w.used = n, time.Now()
	}
	if calm {
		w.tidy(ctx)
	}
	return true
}

func (w *watcher) lookForWrites(ctx context.Context) (looked bool) {
	db := w.db
	if db.opts.ReadOnly {
		if db.monitorGate.acquire(ctx) != nil {
			return false
		}
		defer db.monitorGate.release()
	}
	c := db.sentinel()
	if !c.IsOpen() {
		return db.renewWriter(ctx) == nil
	}
	c.Looking = true
	defer func() { c.Looking = false }()
	c.WaitForLocks(0) // a later look will do
	defer c.WaitForLocks(db.opts.BusyTime)
	if db.sawOutsideWrite(ctx, c) {
		w.unannounced.Store(true)
	}
	return true
}

// overwritten reports whether something other than SQLite has written the file
// since the last call.
func (w *watcher) overwritten() bool {
	db, last := w.db, w.last
	var file sqlconn.File
	if db.writer.IsOpen() {
		file = db.writer.File()
	}
	w.last = db.peek.Look(db.profile.Path, db.identity.Load(), file)
	return w.last.OverwrittenSince(last)
}

// tidy leaves the file whole without its WAL, and the pool at its first size.
func (w *watcher) tidy(ctx context.Context) {
	db := w.db
	if readers, _ := db.pool.size(); readers > 1 && time.Since(w.used) >= filewatch.Quiet {
		db.shrink(ctx)
	}
	if db.wrote && db.writer.IsOpen() {
		db.wrote = db.writer.Checkpoint(ctx, false, 0) != nil
	}
	w.overwritten()
}
