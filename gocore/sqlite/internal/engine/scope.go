package engine

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/transom/transom/errcode"
)

// A txScope is the transaction that a context carries. It says which session
// runs the transaction's statements. It is safe for concurrent use.
type txScope struct {
	db       *DB
	deferred bool

	// session is nil until a deferred transaction reads or writes. Such a
	// transaction has a reader until its first write, and then the writer.
	session atomic.Pointer[session]

	mu         sync.Mutex // guards the rest, and storing session
	locked     func()     // set while a deferred transaction has yet to write
	signature  uint64     // of the file, just before a deferred transaction's snapshot
	savepoints []savepoint
}

// scopeKey finds a DB's transaction in a context, which may hold several DBs'.
type scopeKey struct{ db *DB }

func (db *DB) scopeOf(ctx context.Context) *txScope {
	t, _ := ctx.Value(scopeKey{db}).(*txScope)
	return t
}

// context returns a context whose calls run in s.
func (s *session) context(ctx context.Context) context.Context {
	t := &txScope{db: s.db}
	t.session.Store(s)
	return context.WithValue(ctx, scopeKey{s.db}, t)
}

// InTransaction reports whether ctx carries a transaction of any kind.
func (db *DB) InTransaction(ctx context.Context) bool { return db.scopeOf(ctx) != nil }

// begun returns the session that ctx's transaction has so far, or nil.
func (db *DB) begun(ctx context.Context) *session {
	if t := db.scopeOf(ctx); t != nil {
		return t.session.Load()
	}
	return nil
}

// sessionToRead returns the session of ctx's transaction, or nil if it has none.
func (db *DB) sessionToRead(ctx context.Context) (*session, error) {
	t := db.scopeOf(ctx)
	if t == nil {
		return nil, nil
	}
	if s := t.session.Load(); s != nil {
		return s, nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.session.Load() == nil {
		t.signature = db.peek.Signature()
		s, err := db.pin(ctx)
		if err != nil {
			return nil, err
		}
		t.session.Store(s)
	}
	return t.session.Load(), nil
}

// sessionToWrite returns the session in which t writes. A deferred transaction
// takes the writer now, unless what it has read may be out of date.
func (t *txScope) sessionToWrite(ctx context.Context) (*session, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	reading := t.session.Load()
	if t.locked == nil {
		return reading, nil
	}
	if err := t.checkSnapshot(ctx); err != nil { // there is no need to queue to learn this
		return nil, err
	}
	writing, err := t.db.borrowWriter(ctx, forWriting)
	if err != nil {
		return nil, err
	}
	if err = t.checkSnapshot(ctx); err == nil {
		err = t.restoreSavepointsLocked(writing)
	}
	if err != nil {
		writing.release(err)
		return nil, err
	}
	t.session.Store(writing)
	if reading != nil {
		reading.end()
	}
	t.locked()
	t.locked = nil
	return writing, nil
}

// busySnapshot is SQLITE_BUSY_SNAPSHOT.
const busySnapshot = 517

// checkSnapshot fails if t has a snapshot that is no longer the latest.
func (t *txScope) checkSnapshot(ctx context.Context) error {
	reading := t.session.Load()
	if reading == nil {
		return nil
	}
	if err := t.db.writable(); err != nil {
		return err
	}
	if err := reading.enter(ctx); err != nil {
		return err
	}
	defer reading.unlock()
	if t.signature == 0 || t.signature != t.db.peek.Signature() {
		return errcode.WithSQLiteCode(errcode.Busy.Errorf(
			"database is locked: another write was committed after this transaction began to read; roll it back and run it again"), busySnapshot)
	}
	return nil
}

// TransactDeferred is Transact, but as with SQLite's BEGIN DEFERRED the snapshot
// is taken at the first read, and the writer at the first write. It then calls
// locked. A write fails with errcode.Busy if another was committed in between.
func (db *DB) TransactDeferred(ctx context.Context, locked func(), fn func(context.Context) error) error {
	if db.InTransaction(ctx) {
		return db.Transact(ctx, fn)
	}
	if locked == nil {
		locked = func() {}
	}
	t := &txScope{db: db, deferred: true, locked: locked}
	defer t.close()
	if err := fn(context.WithValue(ctx, scopeKey{db}, t)); err != nil {
		return err
	}
	if s := t.session.Load(); s != nil && s.purpose.writes() {
		return s.finish(ctx)
	}
	return nil
}

// close ends a deferred transaction, and keeps a context that outlives it from
// starting it again.
func (t *txScope) close() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.locked = nil
	switch s := t.session.Load(); {
	case s == nil:
		t.session.Store(&session{db: t.db, purpose: forWriting, err: errEnded})
	case s.purpose.writes():
		s.release(errEnded)
	default:
		s.end()
	}
}
