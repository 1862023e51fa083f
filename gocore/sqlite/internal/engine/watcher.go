package engine

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

const (
	soonest = 10 * time.Millisecond // between two looks
	// A commit shows only after its writer's fsync, which raises no event. So
	// an event is followed by looks, ever further apart, for this long.
	linger = time.Minute
	// After this long without an event or a statement, the DB tidies up.
	quiet = time.Second
	// pollEvery is the pace of looks where inotify cannot be had.
	pollEvery = 400 * time.Millisecond
)

// A watcher notices what other programs do to the file.
type watcher struct {
	db      *DB
	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup
	woken   chan struct{}
	events  *folderEvents // nil without inotify

	unannounced atomic.Bool // an outside write has been seen
	doubted     atomic.Bool // a statement has met damage

	// For its goroutine alone.
	last       sight
	statements int64
	used       time.Time // when statements last moved
}

// A sight is the file as one look found it.
type sight struct {
	opened *stamp // which opening of it
	file   stamp
	header [100]byte // zero without a writer
	marks  marks
	steady bool // SQLite was not writing to the file itself
}

// unlike reports whether two sights are certainly of different contents. A new
// time alone may come from touch.
func (s sight) unlike(old sight) bool {
	var unknown [len(s.header)]byte
	return s.file.sameFile(old.file) &&
		(s.file.size != old.file.size || s.header != old.header && s.header != unknown && old.header != unknown)
}

// listen comes before the file is opened, so that no event is missed.
func (w *watcher) listen(db *DB) {
	w.db, w.woken = db, make(chan struct{}, 1)
	w.ctx, w.cancel = context.WithCancel(context.Background())
	var err error
	if w.events, err = watchFolder(db.path); err != nil {
		db.opts.Logger.Warn("polling for other programs' writes, since inotify failed", "path", db.path, "error", err)
	}
}

func (w *watcher) start() {
	w.overwritten() // for a first state to compare with
	w.running.Go(w.run)
	if w.events != nil {
		w.running.Go(func() { w.events.relay(w.wake) })
	}
}

func (w *watcher) stop() {
	w.cancel()
	if w.events != nil {
		w.events.close()
	}
	w.running.Wait()
}

func (w *watcher) wake() {
	select {
	case w.woken <- struct{}{}:
	default:
	}
}

// announce has the listeners told that anything may have changed.
func (w *watcher) announce() {
	w.unannounced.Store(true)
	w.wake()
}

// suspect has the file opened anew if it is not as it was when opened.
func (w *watcher) suspect() {
	w.doubted.Store(true)
	w.wake()
}

func (w *watcher) run() {
	timer := time.NewTimer(quiet)
	defer timer.Stop()
	var lastEvent time.Time
	for {
		select {
		case <-w.ctx.Done():
			return
		case <-w.woken:
			lastEvent = time.Now()
		case <-timer.C:
		}
		unfinished := !w.look(time.Since(lastEvent) >= quiet)
		if w.unannounced.Swap(false) {
			w.db.feed.publish(context.Background(), Commit{Anything: true})
		}
		if wait := w.nextLook(time.Since(lastEvent), unfinished); wait > 0 {
			timer.Reset(wait)
		}
	}
}

// nextLook gives 0 to sleep until the next event.
func (w *watcher) nextLook(sinceEvent time.Duration, unfinished bool) time.Duration {
	wait := max(soonest, sinceEvent/2)
	if unfinished || w.events == nil || w.events.lost.Load() {
		return min(wait, pollEvery)
	}
	if readers, _ := w.db.pool.size(); readers > 1 {
		return min(wait, quiet)
	}
	if sinceEvent < linger {
		return wait
	}
	return 0
}

// look reports false if it has to be repeated. It does not wait for the
// writer: whoever has that checks for outside writes on taking the write lock.
func (w *watcher) look(calm bool) bool {
	db := w.db
	if !db.writerGate.try() {
		return false
	}
	defer db.writerGate.release()
	doubted := w.doubted.Swap(false)
	before, gone := w.last, !db.monitor.isOpen() || db.replaced()
	overwritten := !gone && w.overwritten()
	if gone || overwritten || db.walRemoved() || doubted && w.last.file != *w.last.opened {
		reopen := db.reopen
		if overwritten && w.last.unlike(before) {
			reopen = db.reopenOverwritten
		}
		err := reopen(w.ctx)
		w.doubted.Store(false)
		w.overwritten()
		return err == nil || !transient(err)
	}
	if !w.lookForWrites() {
		return false
	}
	if db.writer.isOpen() {
		db.boundWAL(w.ctx)
	}
	if n := db.counts.statements.Load(); n != w.statements {
		w.statements, w.used = n, time.Now()
	}
	if calm {
		w.tidy()
	}
	return true
}

func (w *watcher) lookForWrites() (looked bool) {
	db := w.db
	if db.opts.ReadOnly {
		if db.monitorGate.acquire(w.ctx) != nil {
			return false
		}
		defer db.monitorGate.release()
	}
	c := db.sentinel()
	if !c.isOpen() {
		return db.renewWriter(w.ctx) == nil
	}
	c.looking = true
	defer func() { c.looking = false }()
	c.waitForLocks(0) // a later look will do
	defer c.waitForLocks(db.opts.BusyTime)
	if db.sawOutsideWrite(w.ctx, c) {
		w.unannounced.Store(true)
	}
	return true
}

// overwritten reports whether the file has been written since the last call by
// something other than SQLite, such as cp. SQLite might not notice, and would
// mix the pages it has cached with the new ones.
func (w *watcher) overwritten() bool {
	db, last := w.db, w.last
	now := sight{opened: db.identity.Load(), marks: db.peek.marks()}
	now.file, _ = stampOf(db.path)
	if db.writer.isOpen() {
		db.writer.file().readAt(now.header[:], 0) // what is missing stays zero
	}
	after := db.peek.marks()
	untouched := after == now.marks || after.wal && !after.checkpointedSince(now.marks) // a commit goes only to the WAL
	now.steady = untouched && now.marks.attempted <= now.marks.backfilled
	w.last = now
	if now.opened != last.opened || now.file == last.file || !now.steady || !last.steady {
		return false
	}
	if now.marks.wal {
		return !now.marks.checkpointedSince(last.marks)
	}
	// Under a rollback journal every commit raises the signature. Without
	// one, this is a WAL whose index cannot be seen, and there is no telling.
	return last.marks.signature != 0 && now.marks.signature <= last.marks.signature
}

// tidy leaves the file whole without its WAL, and the pool at its first size.
func (w *watcher) tidy() {
	db := w.db
	if readers, _ := db.pool.size(); readers > 1 && time.Since(w.used) >= quiet {
		db.shrink(w.ctx)
	}
	if db.wrote && db.writer.isOpen() {
		db.wrote = db.writer.checkpoint(w.ctx, false, 0) != nil
	}
	w.overwritten()
}
