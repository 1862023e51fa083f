package engine

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
)

// patience is how long an eviction of every session waits for a call in progress
// to end by itself. A call is never stopped just because another wants its reader.
const patience = 5 * time.Second

var errEnded = errcode.Closed.Errorf("the transaction has ended")

type purpose uint8

const (
	forQuery     purpose = iota // one Rows, on a reader
	forSnapshot                 // a read transaction, on a reader
	forWriting                  // a write transaction, on the writer
	forMigration                // the same, with foreign keys off
	forUpkeep                   // the writer with no transaction, for VACUUM and pragmas
)

func (p purpose) writes() bool { return p >= forWriting }

// A session is one loan of a conn. It is safe for concurrent use, so that the
// conn can be taken back from a holder that has gone quiet.
type session struct {
	db      *DB
	purpose purpose

	idleSince atomic.Int64          // on the DB's clock; 0 during a call
	spoolable atomic.Bool           // nothing would be lost by evicting it
	doom      atomic.Pointer[error] // stops the call in progress
	evicted   chan struct{}         // guarded by pool.mu; closed when an eviction has ended

	mu      sync.Mutex // guards all below, the conn and each Rows; held across calls into SQLite
	conn    *slot      // nil before and after the loan
	err     error      // why the loan ended
	rows    []*Rows    // open
	ended   bool       // a snapshot's function has returned, and only its rows keep it
	altered bool       // a write transaction has changed the schema
	swapped bool       // it has dropped a tracking trigger and made it again
}

// forgetPlansLocked goes with a rollback. One that undoes a change to any schema
// closes the virtual tables, and a guard must not see the SQL that reopens them.
func (s *session) forgetPlansLocked(c *slot) {
	if s.altered || s.swapped {
		c.ForgetPlans()
	}
}

// sessionKey finds a DB's session in a context, which may hold several DBs'.
type sessionKey struct{ db *DB }

func (db *DB) sessionOf(ctx context.Context) *session {
	s, _ := ctx.Value(sessionKey{db}).(*session)
	return s
}

func (s *session) context(ctx context.Context) context.Context {
	return context.WithValue(ctx, sessionKey{s.db}, s)
}

func (s *session) lock() {
	s.mu.Lock()
	s.idleSince.Store(0)
}

// unlock also notices that SQLite has rolled the transaction back, as it does
// after an interrupted write or a full disk. What follows must not run outside it.
func (s *session) unlock() {
	if s.conn != nil {
		if s.purpose != forQuery && s.purpose != forUpkeep && !s.conn.InTransaction() {
			s.releaseLocked(errcode.Expired.Errorf("the transaction was rolled back after an earlier error"))
		}
		s.idleSince.Store(int64(s.db.clock()))
	}
	s.mu.Unlock()
}

// enter locks a session that is fit for a new statement, or fails unlocked.
func (s *session) enter(ctx context.Context) error {
	s.lock()
	err := s.err
	if err == nil && s.ended {
		err = errEnded
	}
	if err == nil {
		err = sqlconn.Stopped(ctx)
	}
	if err != nil {
		s.unlock()
	}
	return err
}

// overdue is how far s has been idle past the time that it is allowed when
// others want its reader.
func (s *session) overdue() time.Duration {
	since := time.Duration(s.idleSince.Load())
	if since == 0 {
		return 0
	}
	if s.spoolable.Load() {
		return s.db.clock() - since - spoolAfter
	}
	return s.db.clock() - since - expireAfter
}

// evictLocked starts taking back s's reader, unless that is under way. The
// lock in question is pool.mu.
func (s *session) evictLocked(why error, done func()) {
	if s.evicted != nil {
		return
	}
	evicted := make(chan struct{})
	s.evicted = evicted
	go func() {
		defer close(evicted)
		defer done()
		s.mu.Lock()
		if s.conn != nil {
			s.db.evictions.Add(1)
		}
		s.mu.Unlock()
		if !s.db.profile.Closed.Load() {
			s.spool()
		}
		s.release(why)
	}()
}

// hurry stops the call in progress, unless it soon ends by itself.
func (s *session) hurry(why error) {
	timer := time.AfterFunc(patience, func() { s.doom.Store(&why) })
	s.mu.Lock()
	defer s.mu.Unlock()
	timer.Stop()
}

// spool has the holders of s's rows copy them out and close them.
func (s *session) spool() {
	var evicts []func()
	s.mu.Lock()
	for _, r := range s.rows {
		if r.evict != nil {
			evicts, r.evict = append(evicts, r.evict), nil
		}
	}
	s.mu.Unlock()
	for _, evict := range evicts {
		evict()
	}
}

// release ends the loan, rolling back what is not committed. Rows that are
// still open fail with why. Releasing twice is harmless.
func (s *session) release(why error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.releaseLocked(why)
}

func (s *session) releaseLocked(why error) {
	c := s.conn
	if c == nil {
		return
	}
	for _, r := range s.rows {
		r.dropStatement()
		if r.err == nil {
			r.err = why
		}
	}
	s.conn, s.rows, s.err = nil, nil, why
	if !s.purpose.writes() {
		s.db.pool.put(c)
		return
	}
	if c.InTransaction() && c.Control("ROLLBACK") != nil {
		c.Damaged = true
	}
	if s.purpose == forMigration && c.Control("PRAGMA foreign_keys = ON") != nil {
		c.Damaged = true
	}
	s.forgetPlansLocked(c)
	s.db.log.Undo(0)
	c.lendTo(nil)
	s.db.writing.Store(nil)
	s.db.writerGate.release()
}

// detachLocked forgets r, and ends a loan that only r was keeping.
func (s *session) detachLocked(r *Rows) {
	r.dropStatement()
	if i := slices.Index(s.rows, r); i >= 0 {
		s.rows = slices.Delete(s.rows, i, i+1)
	}
	if s.purpose == forQuery || s.ended && len(s.rows) == 0 {
		s.releaseLocked(errEnded)
	}
}

// Snapshot calls fn with a context in which every read sees the database as it
// is now, and writes fail. Rows made in it keep the snapshot until they are
// closed. Inside another Snapshot or a Transact it just calls fn.
func (db *DB) Snapshot(ctx context.Context, fn func(context.Context) error) error {
	if db.sessionOf(ctx) != nil {
		return fn(ctx)
	}
	if _, err := db.currentEpoch(ctx); err != nil {
		return err
	}
	s := &session{db: db, purpose: forSnapshot}
	s.lock()
	err := s.pinLocked(ctx)
	s.unlock()
	if err != nil {
		return err
	}
	defer func() {
		s.lock()
		defer s.unlock()
		if s.ended = true; len(s.rows) == 0 {
			s.releaseLocked(errEnded)
		}
	}()
	return fn(s.context(ctx))
}

// pinLocked borrows a reader and starts a read transaction on it. BEGIN alone
// would put off the snapshot until the first read.
func (s *session) pinLocked(ctx context.Context) (err error) {
	if s.conn, err = s.db.pool.get(ctx, s); err != nil {
		return err
	}
	if err = s.conn.Control("BEGIN"); err == nil {
		_, err = s.conn.Ask(ctx, "PRAGMA schema_version")
	}
	if err != nil {
		s.releaseLocked(err)
	}
	return err
}

// A gate is a lock that is fair and can be waited for under a context.
type gate chan struct{}

func newGate() gate { return make(gate, 1) }

func (g gate) try() bool {
	select {
	case g <- struct{}{}:
		return true
	default:
		return false
	}
}

func (g gate) acquire(ctx context.Context) error {
	if g.try() {
		return nil
	}
	select {
	case g <- struct{}{}:
		return nil
	case <-ctx.Done():
		return sqlconn.Stopped(ctx)
	}
}

func (g gate) release() { <-g }
