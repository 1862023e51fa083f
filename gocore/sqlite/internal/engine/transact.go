package engine

import (
	"context"
	"time"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/commit"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
)

// Transact calls fn with a context that carries a write transaction, and
// commits if fn returns nil. Inside another Transact it is a savepoint, and
// such calls must not overlap.
func (db *DB) Transact(ctx context.Context, fn func(context.Context) error) error {
	if t := db.scopeOf(ctx); t != nil {
		return t.nest(ctx, func() error { return fn(ctx) })
	}
	return db.onWriter(ctx, forWriting, func(s *session) error { return fn(s.context(ctx)) })
}

// atomically is Transact for a function that writes through the session itself.
func (db *DB) atomically(ctx context.Context, fn func(*session) error) error {
	t := db.scopeOf(ctx)
	if t == nil {
		return db.onWriter(ctx, forWriting, fn)
	}
	s, err := t.sessionToWrite(ctx)
	if err != nil {
		return err
	}
	return t.nest(ctx, func() error { return fn(s) })
}

// onWriter lends fn the writer, and commits and announces what it did.
func (db *DB) onWriter(ctx context.Context, p purpose, fn func(*session) error) error {
	s, err := db.borrowWriter(ctx, p)
	if err != nil {
		return err
	}
	defer s.release(errEnded)
	if err := fn(s); err != nil {
		return err
	}
	return s.finish(ctx)
}

// finish commits a transaction that is in no group.
func (s *session) finish(ctx context.Context) error {
	s.spool()
	return s.commit(ctx)
}

func (db *DB) writable() error {
	if db.opts.ReadOnly {
		return errcode.ReadOnly.Errorf("%s is open read-only", db.profile.Name)
	}
	return nil
}

func (db *DB) borrowWriter(ctx context.Context, p purpose) (*session, error) {
	return db.borrowWriterSince(ctx, p, time.Now())
}

// borrowWriterSince is for a write that has been waiting since it arrived.
func (db *DB) borrowWriterSince(ctx context.Context, p purpose, arrived time.Time) (*session, error) {
	if err := db.writable(); err != nil {
		return nil, err
	}
	if err := db.awaitWriter(ctx, arrived); err != nil {
		return nil, err
	}
	if err := db.readyWriter(ctx); err != nil {
		db.writerGate.release()
		return nil, err
	}
	s := &session{db: db, purpose: p, conn: db.writer}
	s.lock()
	defer s.unlock()
	db.writer.lendTo(s)
	db.writing.Store(s)
	if err := s.startWritingLocked(ctx, arrived); err != nil {
		s.releaseLocked(err)
		return nil, err
	}
	return s, nil
}

func (s *session) startWritingLocked(ctx context.Context, arrived time.Time) error {
	if s.db.profile.Closed.Load() { // Close may have looked for a session just before
		return sqlconn.ErrClosed
	}
	s.conn.Untimed = s.purpose >= forMigration
	s.conn.SetForeignKeys(s.purpose != forMigration && wantsForeignKeys(ctx))
	if s.purpose == forUpkeep {
		return s.db.lockout.try(arrived, func(time.Duration) error { return nil }) // its statement waits for the lock itself
	}
	return s.db.begin(ctx, arrived, s.purpose != forCreating)
}

// readyWriter sees that a write would go to the file that the path now names,
// and that the WAL has room. The caller holds the writer's gate.
func (db *DB) readyWriter(ctx context.Context) error {
	if err := sqlconn.Stopped(ctx); err != nil {
		return err
	}
	if db.profile.Closed.Load() {
		return sqlconn.ErrClosed
	}
	var err error
	if !db.writer.IsOpen() || db.replaced() {
		err = db.reopen(ctx)
	} else if db.writer.Damaged {
		err = db.renewWriter(ctx)
	}
	if err != nil {
		return err
	}
	db.boundWAL(ctx)
	return nil
}

// begin takes the write lock, and if tracked has the log set up for the schema
// found under it. That is done outside the transaction, where no rollback can
// undo the triggers.
func (db *DB) begin(ctx context.Context, arrived time.Time, tracked bool) error {
	c := db.writer
	for tries := 3; ; tries-- {
		if err := db.lockFile(ctx, arrived); err != nil {
			return err
		}
		if db.sawOutsideWrite(ctx, c) {
			db.watcher.announce()
		}
		e, err := db.epochIfOpen(ctx)
		if err == nil {
			err = db.sync(ctx, c)
		}
		if err != nil || !tracked || !db.announcer.wanted() {
			return err
		}
		if db.log.Follows(e.schema.Load()) {
			return nil
		}
		if tries == 0 { // the schema keeps changing
			db.log.Start(commit.Origin{})
			db.log.Lost()
			return nil
		}
		if err := c.Control("ROLLBACK"); err != nil {
			return err
		}
		if err := db.startCapture(ctx); err != nil {
			return err
		}
	}
}

func (db *DB) lockFile(ctx context.Context, arrived time.Time) error {
	return db.lockout.try(arrived, func(wait time.Duration) error {
		db.writer.WaitForLocks(wait)
		defer db.writer.WaitForLocks(db.opts.BusyTime)
		_, err := db.writer.Ask(ctx, "BEGIN IMMEDIATE")
		return err
	})
}

// startCapture sets the log up for the present schema.
func (db *DB) startCapture(ctx context.Context) error {
	present, err := db.committedSchema(ctx, db.epochIfOpen)
	if err == nil {
		err = db.sync(ctx, db.writer)
	}
	if err != nil {
		return err
	}
	if err = db.log.Follow(present); err != nil {
		if e, _ := db.epochIfOpen(ctx); e != nil && e.schema.Load() != present {
			return nil // a table has just gone, and begin will try again
		}
	}
	return err
}

// commit ends the session, and returns once its changes have been announced.
// A group passes the edits of its members, which make one record each.
func (s *session) commit(ctx context.Context, members ...[]commit.Edit) error {
	if err := s.enter(ctx); err != nil {
		return err
	}
	news, err := s.commitLocked(members)
	s.releaseLocked(errEnded)
	s.unlock()
	news.publish()
	return err
}

// commitLocked takes its place among the announcements before the next writer can.
func (s *session) commitLocked(members [][]commit.Edit) (announcement, error) {
	db, rest := s.db, s.takeEditsLocked()
	if s.purpose != forUpkeep {
		if err := db.commitWriter(); err != nil {
			return announcement{}, commitFailure(err)
		}
	}
	db.wrote = true
	db.commits.Add(1)
	return db.queueNews(append(members, rest)...), nil
}

// commitWriter commits. If that leaves the schema alone it vouches for the epoch,
// which saves the next call from locking and reading the file to find that out.
func (db *DB) commitWriter() error {
	c, e := db.writer, db.epoch.Load()
	cookie, err := sqlconn.AskOne[int64](sqlconn.Unstoppable, c.Conn, "PRAGMA schema_version")
	if err != nil {
		return err
	}
	_, commits := db.peek.Latest()
	written := c.PagesWritten()
	if err := c.Control("COMMIT"); err != nil {
		return err
	}
	// A commit that wrote nothing is not counted, and another program's might pass for it.
	if signature, now := db.peek.Latest(); now == commits+1 && c.PagesWritten() != written && e != nil && e.cookie == cookie {
		db.checked.Store(signature)
	}
	return nil
}

// SQLite's codes for what can fail once a commit is whole in the WAL: the sync,
// and making room in the WAL's index.
const ioErrFsync, ioErrShmSize, ioErrShmMap = 1034, 4874, 5386

// commitFailure says whether a failed commit may still stand. Nobody can read
// such a commit now, but recovery would find it if the provider died before its next.
func commitFailure(err error) error {
	if code := errcode.SQLiteCode(err); code == ioErrFsync || code == ioErrShmSize || code == ioErrShmMap {
		return errcode.OutcomeUnknown.Errorf("the commit failed, but may have reached the disk: %w", err)
	}
	return err
}

// takeEditsLocked ends one writer's part in the transaction, and says what it changed.
func (s *session) takeEditsLocked() []commit.Edit {
	for _, r := range s.rows {
		r.dropStatement()
	}
	defer s.db.log.Undo(0)
	return s.db.log.Edits()
}

// with calls fn with the session locked, unless the session has ended.
func (s *session) with(fn func(*slot) error) error {
	if err := s.enter(context.Background()); err != nil {
		return err
	}
	defer s.unlock()
	return fn(s.conn)
}

// enterToWrite is enter for a statement that writes. Open rows are spooled
// first where they can be, so that they do not shift.
func (s *session) enterToWrite(ctx context.Context) error {
	if s.purpose == forSnapshot {
		return errSnapshotWrites
	}
	s.spool()
	return s.enter(ctx)
}

// Migrate is Transact for changing the schema. QueryTime does not apply. So
// that a table can be rebuilt, foreign keys are off, and are checked before
// the commit instead.
func (db *DB) Migrate(ctx context.Context, fn func(context.Context) error) error {
	return db.onWriter(ctx, forMigration, func(s *session) error {
		before, err := s.danglingRows(ctx)
		if err != nil {
			return err
		}
		if err := fn(s.context(ctx)); err != nil {
			return err
		}
		after, err := s.danglingRows(ctx)
		if err == nil && after > before {
			err = errcode.Constraint.Errorf("FOREIGN KEY constraint failed: %d more rows would lack their parent", after-before)
		}
		return err
	})
}

func (s *session) danglingRows(ctx context.Context) (int64, error) {
	if err := s.enter(ctx); err != nil {
		return 0, err
	}
	defer s.unlock()
	return sqlconn.AskOne[int64](ctx, s.conn.Conn, "SELECT count(*) FROM pragma_foreign_key_check")
}
