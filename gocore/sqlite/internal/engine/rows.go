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

// Rows is the result of a query, to be read with Fill or with Step but not
// both. Calls on one must not overlap.
//
// It holds a connection only from its first row on, and keeps it past the
// first Fill only if that did not reach the end.
type Rows struct {
	session    *session // &own, unless the query was made in a transaction
	own        session
	query      *sqlconn.Description
	account    *sqlconn.Account // later calls may not say whose the rows are
	args       []byte
	argSpace   [64]byte
	repeatable bool
	stepping   *stepPage

	// Guarded by session.mu.
	sql      string
	guard    *sqlconn.Guard
	stmt     *sqlconn.Stmt     // nil while it holds none
	fallback sqlconn.Statement // see OrElse
	at       sqlconn.Position
	given    int           // rows since the start
	done     bool          // until Rewind
	total    int           // -1 until known
	pinned   bool          // its snapshot outlasts the statement
	keeper   *pager.Keeper // of the cursor that reads them, if one does
	detached chan struct{} // made by whoever waits for them to leave the session
	err      error         // for good
}

var errRowsClosed = errcode.Closed.Errorf("the rows are closed")

var (
	_ cursor.Source = (*Rows)(nil)
	_ pager.Able    = (*Rows)(nil)
)

// Query prepares a statement that only reads, in ctx's transaction if it has
// one. Nothing runs until rows are wanted.
func (db *DB) Query(ctx context.Context, s sqlconn.Statement) (*Rows, error) {
	s.Account = db.profile.AccountOf(ctx)
	r := &Rows{sql: s.SQL, guard: s.Guard, account: s.Account, at: sqlconn.AtStart, total: -1}
	var err error
	if r.session, err = db.sessionToRead(ctx); err != nil {
		return nil, err
	}
	if r.query, err = db.Describe(ctx, s); err != nil {
		return nil, err
	}
	if r.args, err = db.queryArgs(r.query, s.Args, r.argSpace[:]); err != nil {
		return nil, err
	}
	if r.session == nil {
		r.own.db, r.session, r.repeatable = db, &r.own, !r.query.Volatile
		return r, nil
	}
	if err := r.session.enter(ctx); err != nil {
		return nil, err
	}
	defer r.session.unlock()
	// A write transaction's own writes would show on a second reading.
	r.repeatable, r.pinned = !r.query.Volatile && !r.session.purpose.writes(), true
	r.session.rows = append(r.session.rows, r)
	return r, nil
}

// OrElse gives a query to run in this one's place if an expression fails before
// the first row. It has the same columns and parameters. Call it before any row is read.
func (r *Rows) OrElse(sql string, guard *sqlconn.Guard) {
	r.fallback = sqlconn.Statement{SQL: sql, Guard: guard}
}

// fallBackLocked reports whether the rows have turned to their other query, after err.
func (r *Rows) fallBackLocked(err error) bool {
	if r.fallback.SQL == "" || !sqlconn.FromExpression(err) {
		return false
	}
	r.dropStatement()
	r.sql, r.guard, r.fallback.SQL = r.fallback.SQL, r.fallback.Guard, ""
	return true
}

// Columns returns the names of the columns. Do not modify them.
func (r *Rows) Columns() []string { return r.query.Columns }

// Abilities implements [pager.Able].
func (r *Rows) Abilities() pager.Abilities {
	a := pager.Abilities{Columns: r.query.Columns, Types: r.query.Types, Stepper: r, Filler: r, Holder: r, Closer: r}
	if r.repeatable {
		a.Rewinder, a.Counter = r, r
	}
	return a
}

// Hold gives the rows a keeper, which spools them when their connection is
// wanted. Without one, rows that lose their connection fail with errcode.Expired.
func (r *Rows) Hold(keeper *pager.Keeper) {
	s := r.session
	s.mu.Lock()
	defer s.mu.Unlock()
	if r.keeper = keeper; s.purpose == forQuery && s.conn != nil {
		s.db.pool.entrust(s, keeper)
	}
}

// Fill writes the next rows, with one call into C.
func (r *Rows) Fill(ctx context.Context, t pager.Target) (pager.Filled, error) {
	if r.stepping != nil {
		return pager.Filled{}, errcode.Internal.Errorf("rows that were read one by one cannot fill a window")
	}
	return r.fill(ctx, t)
}

func (r *Rows) fill(ctx context.Context, t pager.Target) (pager.Filled, error) {
	r.session.lock()
	defer r.session.unlock()
	return r.fillLocked(ctx, t)
}

func (r *Rows) fillLocked(ctx context.Context, t pager.Target) (pager.Filled, error) {
	s := r.session
	if r.done {
		return pager.Filled{Done: true}, nil
	}
	if err := r.startLocked(ctx); err != nil {
		return pager.Filled{}, err
	}
	out, err := s.conn.Run(ctx, r.stmt, r.at, r.args, t)
	if r.at = out.Next; out.Rows > 0 {
		r.fallback.SQL = ""
	} else if r.fallBackLocked(err) {
		return r.fillLocked(ctx, t)
	}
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
		s.conn, err = s.db.pool.get(ctx, s, r.keeper)
	}
	if err == nil {
		r.stmt, err = s.conn.Prepare(ctx, sqlconn.Statement{SQL: r.sql, Guard: r.guard, Account: r.account})
	}
	if err == nil && r.stmt.Description != r.query && !slices.Equal(r.stmt.Columns, r.query.Columns) {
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
	s.entrustLocked(r.keeper)
	if r.pinned = r.repeatable; r.pinned {
		return s.conn.Control("BEGIN")
	}
	return nil
}

func (r *Rows) failLocked(err error) {
	r.err, r.keeper = err, nil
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
	if r.stepping != nil && r.stepping.rewind() {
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
	if r.stepping != nil {
		r.stepping = &stepPage{mem: r.stepping.mem}
	}
	return nil
}

// Count counts the rows on their own snapshot and leaves the position alone.
// It gives -1 if they can only be counted by reading them.
func (r *Rows) Count(ctx context.Context) (int, error) {
	r.session.lock()
	defer r.session.unlock()
	n, err := r.countLocked(ctx)
	if r.err == nil && r.fallBackLocked(err) {
		return r.countLocked(ctx)
	}
	return n, err
}

func (r *Rows) countLocked(ctx context.Context) (int, error) {
	s := r.session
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
	st, err := s.conn.Prepare(ctx, sqlconn.Statement{SQL: "SELECT count(*) FROM (" + text + "\n)", Account: r.account})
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
	r.stepping, r.done = nil, false
	return nil
}
