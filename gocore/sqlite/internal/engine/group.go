package engine

import (
	"context"
	"slices"
	"time"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/commit"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
)

// Writes that queue during one sync share the next. Each runs in a savepoint of
// one SQLite transaction, so it fails alone, and none is answered before the
// commit: even a failure may rest on what an earlier member wrote.
//
// An interrupt, a ROLLBACK clause or a full disk makes SQLite undo the whole
// transaction, and we undo it for a member that turns out to be slow. The members
// are then run again, which is why only a write that can be repeated joins a
// group. The one at fault runs by itself, once the others have their answers.

const (
	// groupTime is how long a group goes on taking members, so that its first does
	// not wait for many slow ones. A group never waits for a member to arrive.
	groupTime = 2 * time.Millisecond
	// groupPatience is how long its first waits for those that it has taken.
	groupPatience = 100 * time.Millisecond
)

// errOverdue stops a slow member. No caller sees it, since that member runs again.
var errOverdue = errcode.Expired.Errorf("the write kept others waiting")

// A member is one write in a group. Whoever takes it from the queue owns it
// until it is answered.
type member struct {
	ctx     context.Context
	write   func(*session) error
	arrived time.Time
	woken   chan bool // true to lead, false once answered; nil for one that led at once

	before, after clientCounts  // its client's, for undoing its run
	edits         []commit.Edit // unless err is set
	err           error
	alone         bool // it has no outcome yet, and must get one outside any group
}

// TransactShared is Transact for a short function that has no effect outside the
// database. It may run on another goroutine and more than once, and in return it
// can share its sync with other writes.
func (db *DB) TransactShared(ctx context.Context, fn func(context.Context) error) error {
	if db.InTransaction(ctx) {
		return db.Transact(ctx, fn)
	}
	return db.inGroup(ctx, func(s *session) error { return fn(s.context(ctx)) })
}

// inGroup returns when write has been committed and announced, or has failed.
func (db *DB) inGroup(ctx context.Context, write func(*session) error) error {
	m := &member{ctx: ctx, write: write, arrived: time.Now()}
	if db.queue.join(m) || db.follow(m) {
		db.lead(m)
	}
	if m.alone {
		db.again([]*member{m})
	}
	return m.err
}

// follow waits in the queue, and reports whether m is now to lead. Only the
// leader watches BusyTime: it arrived first, and passes the lead on if it gives up.
func (db *DB) follow(m *member) (leads bool) {
	select {
	case leads = <-m.woken:
		return leads
	case <-m.ctx.Done():
	}
	if db.queue.withdraw(m) {
		m.err = sqlconn.Stopped(m.ctx)
		return false
	}
	return <-m.woken // it may have run, and its caller must hear the truth
}

// lead runs m and the writes behind it, and answers them.
func (db *DB) lead(m *member) {
	s, err := db.borrowWriterSince(m.ctx, forWriting, m.arrived)
	if m.err = err; err != nil {
		db.queue.resign()
		return
	}
	began := time.Now()
	members := s.gather(m, func() *member {
		if time.Since(began) > db.groupTime {
			return nil
		}
		return db.queue.take()
	})
	db.queue.resign() // so that the next group forms during this one's sync
	defer func() {
		for _, other := range members[1:] {
			other.woken <- false
		}
	}()
	db.settle(s, members)
}

// gather runs first, and then whatever next gives, for as long as the
// transaction can take more. It returns the members that it ran.
func (s *session) gather(first *member, next func() *member) []*member {
	members := []*member{first}
	// The first needs no savepoint, since the transaction can be rolled back.
	if first.run(s); first.err != nil {
		s.release(errEnded)
	}
	for s.takesMore(len(members) == 1) {
		m := next()
		if m == nil {
			break
		}
		if members = append(members, m); len(members) == 2 {
			defer time.AfterFunc(s.db.groupPatience, func() { s.doom.Store(&errOverdue) }).Stop()
		}
		if m.runInSavepoint(s); s.doom.Load() != nil {
			s.release(errOverdue) // whatever m returned, since a batch can go on after a failure
		}
	}
	return members
}

// takesMore reports whether s is still open. If the first member has left a
// deferred foreign key unmet, its commit is to fail with no other in it.
func (s *session) takesMore(afterFirst bool) bool {
	s.lock()
	defer s.unlock()
	return s.conn != nil && (!afterFirst || !s.conn.LacksParents())
}

// run leaves in m what its write did.
func (m *member) run(s *session) {
	m.before = countsOf(m.ctx)
	defer func() {
		m.after = countsOf(m.ctx)
		if p := recover(); p != nil { // the other members are still to be answered
			m.err = errcode.Internal.Errorf("a write panicked: %v", p)
		}
	}()
	if m.err = m.write(s); m.err == nil {
		s.spool()
		m.err = s.with(func(*slot) error {
			m.edits = s.takeEditsLocked()
			return nil
		})
	}
}

// foreignKeyFailed is SQLITE_CONSTRAINT_FOREIGNKEY.
const foreignKeyFailed = 787

func (m *member) runInSavepoint(s *session) {
	if m.err = sqlconn.Stopped(m.ctx); m.err != nil {
		return
	}
	m.err = s.with(func(c *slot) error {
		c.SetForeignKeys(wantsForeignKeys(m.ctx))
		return c.Control("SAVEPOINT member")
	})
	if m.err != nil {
		return
	}
	m.run(s)
	_ = s.with(func(c *slot) error { // fails if the transaction has gone, which settle sees to
		if m.err == nil && c.LacksParents() { // SQLite would notice only at the commit
			m.err = errcode.WithSQLiteCode(errcode.Constraint.Errorf("FOREIGN KEY constraint failed"), foreignKeyFailed)
		}
		end := []string{"RELEASE member"}
		if m.err != nil {
			end = []string{"ROLLBACK TO member", "RELEASE member"}
			s.db.log.Undo(0)
			s.forgetPlansLocked(c)
		}
		if err := c.Control(end...); err != nil {
			s.releaseLocked(err)
		}
		return nil
	})
}

// settle commits what gather ran, and leaves each member with its final outcome.
func (db *DB) settle(s *session, members []*member) {
	defer s.release(errEnded)
	first, last := members[0], members[len(members)-1]
	if first.err != nil {
		return // it is alone, and has been rolled back
	}
	edits := make([][]commit.Edit, len(members))
	for i, m := range members {
		if m.err == nil {
			edits[i] = m.edits
		}
	}
	undone := !s.takesMore(false)
	err := s.commit(context.Background(), edits...)
	if err == nil {
		return
	}
	for _, m := range slices.Backward(members) {
		m.after.undo(m.before)
		m.after, m.err = clientCounts{}, err
	}
	switch {
	case len(members) == 1 || errcode.Of(err) == errcode.OutcomeUnknown:
	case undone: // by the last member, though the cause may lie in what the others wrote
		last.alone = true
		db.again(members[:len(members)-1])
	default: // the commit failed, and there is no telling for whom
		for _, m := range members {
			m.alone = true
		}
	}
}

// again runs members whose transaction was undone, in as few groups as it can.
func (db *DB) again(members []*member) {
	for len(members) > 0 {
		first, rest := members[0], members[1:]
		s, err := db.borrowWriter(first.ctx, forWriting)
		if first.err = err; err == nil {
			db.settle(s, s.gather(first, func() (m *member) {
				if len(rest) > 0 {
					m, rest = rest[0], rest[1:]
				}
				return m
			}))
		}
		members = rest
	}
}
