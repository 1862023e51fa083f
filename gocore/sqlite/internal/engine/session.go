package engine

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/pager"
	"github.com/transom/transom/gocore/sqlite/internal/schema"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
)

var (
	errEnded          = errcode.Closed.Errorf("the transaction has ended")
	errSnapshotWrites = errcode.ReadOnly.Errorf("a read-only transaction cannot write")
)

type purpose uint8

const (
	forQuery     purpose = iota // one Rows, on a reader
	forSnapshot                 // a read transaction, on a reader
	forWriting                  // a write transaction, on the writer
	forCreating                 // the same, for one CREATE, which needs no schema to say what it changed
	forMigration                // a write transaction with foreign keys off
	forUpkeep                   // the writer with no transaction, for VACUUM and pragmas
)

func (p purpose) writes() bool { return p >= forWriting }

// A session is one loan of a conn. It is safe for concurrent use, so that the
// conn can be taken back from a holder that has gone quiet.
type session struct {
	db      *DB
	purpose purpose

	doom atomic.Pointer[error] // stops the call in progress

	// Guarded by pool.mu.
	share    *readerShare  // that its reader counts against
	keeper   *pager.Keeper // nil until it keeps a reader past a call
	evicted  chan struct{} // closed when an eviction has ended
	recalled bool

	mu      sync.Mutex     // guards all below, the conn and each Rows; held across calls into SQLite
	conn    *slot          // nil before and after the loan
	clock   *pager.Keeper  // its keeper, if no cursor has given it one
	err     error          // why the loan ended
	rows    []*Rows        // open
	ended   bool           // a snapshot's function has returned, and only its rows keep it
	altered bool           // a write transaction has changed the schema
	schema  *schema.Schema // as it has left it; nil until wanted
	swapped bool           // it has made or dropped a tracking trigger
}

// forgetPlansLocked goes with a rollback. One that undoes a change to any schema
// closes the virtual tables, and a guard must not see the SQL that reopens them.
func (s *session) forgetPlansLocked(c *slot) {
	if s.altered || s.swapped {
		c.ForgetPlans()
		s.schema = nil
	}
}

// equipLocked has the keys of st's rows reported. It cannot once the log's schema
// is out of date, nor while rows are open, which SQLite would abort.
func (s *session) equipLocked(st *sqlconn.Stmt) error {
	if !st.Writes || st.ActsEarly || s.altered || len(s.rows) > 0 {
		return nil
	}
	changed, err := s.db.log.Equip(st.Description)
	s.swapped = s.swapped || changed
	return err
}

func (s *session) lock() {
	s.mu.Lock()
	if s.clock != nil {
		s.clock.Enter()
	}
}

// unlock also notices that SQLite has rolled the transaction back, as it does
// after an interrupted write or a full disk. What follows must not run outside it.
func (s *session) unlock() {
	if s.conn != nil && s.purpose != forQuery && s.purpose != forUpkeep && !s.conn.InTransaction() {
		s.releaseLocked(errcode.Expired.Errorf("the transaction was rolled back after an earlier error"))
	}
	if s.clock != nil {
		s.clock.Leave()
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
	if s.clock != nil {
		s.clock.Stop()
	}
	if !s.purpose.writes() {
		s.db.pool.put(c)
		return
	}
	if c.InTransaction() && c.Control("ROLLBACK") != nil {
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
	if r.detached != nil {
		close(r.detached)
		r.detached = nil
	}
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
	if db.InTransaction(ctx) {
		return fn(ctx)
	}
	s, err := db.pin(ctx)
	if err != nil {
		return err
	}
	defer s.end()
	return fn(s.context(ctx))
}

// pin returns a session that holds a snapshot until end is called.
func (db *DB) pin(ctx context.Context) (*session, error) {
	if _, err := db.currentEpoch(ctx); err != nil {
		return nil, err
	}
	s := &session{db: db, purpose: forSnapshot}
	s.lock()
	defer s.unlock()
	return s, s.pinLocked(ctx)
}

// end lets a snapshot go as soon as its rows are closed.
func (s *session) end() {
	s.lock()
	defer s.unlock()
	if s.ended = true; len(s.rows) == 0 {
		s.releaseLocked(errEnded)
	}
}

// pinLocked borrows a reader and starts a read transaction on it. BEGIN alone
// would put off the snapshot until the first read.
func (s *session) pinLocked(ctx context.Context) (err error) {
	if s.conn, err = s.db.pool.get(ctx, s, nil); err != nil {
		return err
	}
	if err = s.conn.Control("BEGIN"); err == nil {
		_, err = s.conn.Ask(ctx, "PRAGMA schema_version")
	}
	if err != nil {
		s.releaseLocked(err)
		return err
	}
	s.entrustLocked(nil)
	return nil
}
