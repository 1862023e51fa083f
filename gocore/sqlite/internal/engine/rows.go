package engine

import (
	"context"
	"slices"
	"strings"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/internal/pager"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
)

// Rows is the result of a query, to be read with Fill or with Next but not
// both. Calls on one must not overlap.
//
// It holds a connection only from its first row on, and keeps it past the
// first Fill only if that did not reach the end.
type Rows struct {
	session    *session // &own, unless the query was made in a transaction
	own        session
	sql        string
	guard      *sqlconn.Guard
	columns    []string
	args       []byte
	argSpace   [64]byte
	repeatable bool
	ahead      *readAhead // for Next

	// Guarded by session.mu.
	stmt   *sqlconn.Stmt // nil while it holds none
	at     sqlconn.Position
	given  int  // rows since the start
	done   bool // until Rewind
	total  int  // -1 until known
	pinned bool // its snapshot outlasts the statement
	evict  func()
	err    error // for good
}

var errRowsClosed = errcode.Closed.Errorf("the rows are closed")

var (
	_ cursor.Source = (*Rows)(nil)
	_ pager.Filler  = (*Rows)(nil)
)

// Query prepares a statement that only reads, in ctx's transaction if it has
// one. Nothing runs until rows are wanted.
func (db *DB) Query(ctx context.Context, s sqlconn.Statement) (*Rows, error) {
	r := &Rows{session: db.sessionOf(ctx), sql: s.SQL, guard: s.Guard, at: sqlconn.AtStart, total: -1}
	shared := r.session != nil
	if !shared {
		r.own.db, r.session = db, &r.own
	}
	err := db.withStatement(ctx, s, func(_ *slot, st *sqlconn.Stmt) (err error) {
		if r.args, err = db.queryArgs(st.Description, s.Args, r.argSpace[:]); err != nil {
			return err
		}
		// A write transaction's own writes would show on a second reading.
		r.columns, r.repeatable = st.Columns, !st.Volatile && !r.session.purpose.writes()
		if r.pinned = shared; shared {
			r.session.rows = append(r.session.rows, r)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return r, nil
}

// Columns returns the names of the columns. Do not modify them.
func (r *Rows) Columns() []string { return r.columns }

// Repeatable reports whether Rewind gives the same rows again.
func (r *Rows) Repeatable() bool { return r.repeatable }

// Hold implements [pager.Filler]. Without it, rows that lose their connection
// fail with errcode.Expired.
func (r *Rows) Hold(evict func()) {
	r.session.mu.Lock()
	defer r.session.mu.Unlock()
	r.evict = evict
	r.own.spoolable.Store(evict != nil)
}

// Fill implements [pager.Filler], with one call into C.
func (r *Rows) Fill(ctx context.Context, t pager.Target) (pager.Filled, error) {
	if r.ahead != nil {
		return pager.Filled{}, errcode.Internal.Errorf("rows that were read one by one cannot fill a window")
	}
	return r.fill(ctx, t)
}

func (r *Rows) fill(ctx context.Context, t pager.Target) (pager.Filled, error) {
	s := r.session
	s.lock()
	defer s.unlock()
	if r.done {
		return pager.Filled{Done: true}, nil
	}
	if err := r.startLocked(ctx); err != nil {
		return pager.Filled{}, err
	}
	out, err := s.conn.Run(ctx, r.stmt, r.at, r.args, t)
	r.at = out.Next
	if err == nil && out.Replanned && !r.stmt.ActsEarly {
		if err = r.stmt.KeptColumns(); err != nil {
			out.Filled = pager.Filled{}
		}
	}
	r.given += out.Rows
	switch {
	case err != nil:
	case out.Done:
		r.done, r.total, r.at = true, r.given, sqlconn.AtStart
		if !r.pinned {
			s.detachLocked(r)
		}
	default:
		err = r.stayLocked()
	}
	if err != nil {
		r.failLocked(err)
	}
	return out.Filled, err
}

// startLocked makes sure of a connection and a statement.
func (r *Rows) startLocked(ctx context.Context) (err error) {
	s := r.session
	if r.err != nil {
		return r.err
	}
	if err := sqlconn.Stopped(ctx); err != nil || r.stmt != nil {
		return err
	}
	if s.conn == nil {
		s.conn, err = s.db.pool.get(ctx, s)
	}
	if err == nil {
		r.stmt, err = s.conn.Prepare(ctx, sqlconn.Statement{SQL: r.sql, Guard: r.guard})
	}
	if err == nil && !slices.Equal(r.stmt.Columns, r.columns) {
		err = sqlconn.ErrReplanned
	}
	if err != nil {
		r.failLocked(err)
	}
	return err
}

// stayLocked keeps the connection past this call. A BEGIN while the statement
// is running takes over its snapshot.
func (r *Rows) stayLocked() error {
	s := r.session
	if len(s.rows) > 0 {
		return nil
	}
	s.rows = append(s.rows, r)
	if r.pinned = r.repeatable; r.pinned {
		return s.conn.Control("BEGIN")
	}
	return nil
}

func (r *Rows) failLocked(err error) {
	r.err, r.evict = err, nil
	r.session.detachLocked(r)
}

func (r *Rows) stopStatement() {
	if r.at != sqlconn.AtStart {
		r.session.conn.Stop(r.stmt)
		r.at = sqlconn.AtStart
	}
}

func (r *Rows) dropStatement() {
	if r.stmt != nil {
		r.stopStatement()
		r.stmt.Release()
		r.stmt = nil
	}
}

// Rewind goes back to the first row, on the same snapshot.
func (r *Rows) Rewind(context.Context) error {
	if r.ahead != nil && r.ahead.rewind() {
		return nil
	}
	r.session.lock()
	defer r.session.unlock()
	switch {
	case r.err != nil:
		return r.err
	case r.at == sqlconn.AtStart && r.given == 0:
		return nil
	case !r.repeatable || !r.pinned:
		return errcode.Unsupported.Errorf("these rows cannot be read again")
	}
	r.stopStatement()
	r.given, r.done = 0, false
	if r.ahead != nil {
		r.ahead.forget()
	}
	return nil
}

// Count counts the rows on their own snapshot and leaves the position alone.
// It gives -1 if they can only be counted by reading them.
func (r *Rows) Count(ctx context.Context) (int, error) {
	s := r.session
	s.lock()
	defer s.unlock()
	if r.total >= 0 || !r.repeatable {
		return r.total, nil
	}
	if err := r.startLocked(ctx); err != nil {
		return 0, err
	}
	if err := r.stayLocked(); err != nil {
		r.failLocked(err)
		return 0, err
	}
	// The guard has allowed all but count(*), which tells no more than the rows do.
	text := strings.TrimSuffix(sqlconn.SkipBlank(r.stmt.SQL), ";")
	st, err := s.conn.Prepare(ctx, sqlconn.Statement{SQL: "SELECT count(*) FROM (" + text + "\n)"})
	if err != nil {
		return -1, sqlconn.Stopped(ctx) // not every statement can be a subquery
	}
	rows, _, err := s.conn.Collect(ctx, st, r.args)
	st.Release()
	if err != nil {
		if !s.conn.InTransaction() { // the snapshot is lost
			r.failLocked(err)
		}
		return 0, err
	}
	r.total = int(rows[0][0].(int64))
	return r.total, nil
}

// Close gives back the connection. Closing twice is harmless.
func (r *Rows) Close() error {
	r.session.lock()
	defer r.session.unlock()
	r.failLocked(errRowsClosed)
	r.ahead, r.done = nil, false
	return nil
}
