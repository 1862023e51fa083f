package engine

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/pager"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
)

// A pool lends the readers. It is safe for concurrent use.
type pool struct {
	db    *DB
	loans atomic.Int64

	mu       sync.Mutex // guards all below, and each reader's lessee; never held across a call into SQLite
	all      []*slot
	idle     []*slot      // the most recently used, and so the warmest, last
	waiters  []*applicant // first come, first served
	evicting int
	drained  chan struct{} // while paused: closed once every reader is idle
	err      error         // why nothing is lent
}

type applicant struct {
	lessee *session
	conn   chan *slot // nil is sent with err
	err    error
}

// get lends a reader that is open and knows the present schema. lessee is nil
// for a loan that ends within the caller's own call.
func (p *pool) get(ctx context.Context, lessee *session) (*slot, error) {
	c, err := p.await(ctx, lessee)
	if err != nil {
		return nil, err
	}
	if !c.IsOpen() {
		err = p.db.openReader(c)
	}
	if err == nil {
		err = p.db.sync(ctx, c)
	}
	if err != nil {
		p.put(c)
		return nil, err
	}
	return c, nil
}

func (p *pool) await(ctx context.Context, lessee *session) (*slot, error) {
	p.mu.Lock()
	if err := p.err; err != nil {
		p.mu.Unlock()
		return nil, err
	}
	if c := p.takeLocked(lessee); c != nil {
		p.mu.Unlock()
		return c, nil
	}
	w := &applicant{lessee: lessee, conn: make(chan *slot, 1)}
	p.waiters = append(p.waiters, w)
	p.relieveLocked()
	p.mu.Unlock()

	select {
	case c := <-w.conn:
		return c, w.err
	case <-ctx.Done():
	}
	p.mu.Lock()
	i := slices.Index(p.waiters, w)
	if i >= 0 {
		p.waiters = slices.Delete(p.waiters, i, i+1)
	}
	p.mu.Unlock()
	if i < 0 {
		if c := <-w.conn; c != nil {
			p.put(c)
		}
	}
	return nil, sqlconn.Stopped(ctx)
}

// takeLocked cannot jump the queue: there are no waiters while it could succeed.
func (p *pool) takeLocked(lessee *session) (c *slot) {
	switch n := len(p.idle); {
	case p.drained != nil:
		return nil
	case n > 0:
		c, p.idle = p.idle[n-1], p.idle[:n-1]
	case len(p.all) < p.db.opts.MaxReaders:
		c = p.db.newSlot()
		p.all = append(p.all, c)
		if len(p.all) == 2 {
			p.db.watcher.alarm.Wake()
		}
	default:
		return nil
	}
	c.lendTo(lessee)
	p.loans.Add(1)
	return c
}

// put takes back a reader that has no statement running.
func (p *pool) put(c *slot) {
	if c.IsOpen() && c.InTransaction() && c.Control("ROLLBACK") != nil || c.Damaged {
		c.Close(false)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	c.lendTo(nil)
	if c.IsOpen() {
		p.idle = append(p.idle, c)
	} else {
		p.idle = slices.Insert(p.idle, 0, c)
	}
	if p.drained != nil && len(p.idle) == len(p.all) {
		close(p.drained)
	}
	p.serveLocked()
}

func (p *pool) serveLocked() {
	for len(p.waiters) > 0 {
		w := p.waiters[0]
		var c *slot
		if w.err = p.err; w.err == nil {
			if c = p.takeLocked(w.lessee); c == nil {
				return
			}
		}
		p.waiters[0], p.waiters = nil, p.waiters[1:]
		w.conn <- c
	}
}

// entrust names the keeper that knows how long s has gone unused.
func (p *pool) entrust(s *session, keeper *pager.Keeper) {
	p.mu.Lock()
	defer p.mu.Unlock()
	s.keeper = keeper
	p.relieveLocked()
}

func (p *pool) relieve() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.relieveLocked()
}

// relieveLocked starts an eviction for each waiter. If too few sessions are
// due, it has their keepers call back when one is.
func (p *pool) relieveLocked() {
	for p.drained == nil && p.evicting < len(p.waiters) {
		s := p.victimLocked()
		if s == nil {
			for s := range p.evictableLocked {
				s.keeper.WhenDue(p.relieve)
			}
			return
		}
		p.evicting++
		s.evictLocked(errcode.Expired.Errorf("an idle cursor or snapshot was let go at the limit MaxReaders (%d)", p.db.opts.MaxReaders), func() {
			p.mu.Lock()
			defer p.mu.Unlock()
			p.evicting--
			p.relieveLocked()
		})
	}
}

// evictableLocked yields the sessions that have kept a reader past a call.
func (p *pool) evictableLocked(yield func(*session) bool) {
	for _, c := range p.all {
		if s := c.lessee; s != nil && s.keeper != nil && s.evicted == nil && !yield(s) {
			return
		}
	}
}

// victimLocked picks the session that has been idle longest past its due.
func (p *pool) victimLocked() (victim *session) {
	var most time.Duration
	for s := range p.evictableLocked {
		if overdue := s.keeper.Overdue(); overdue >= most {
			victim, most = s, overdue
		}
	}
	return victim
}

// evictAll evicts every present session, and waits for that or for ctx.
func (p *pool) evictAll(ctx context.Context, why error) {
	var evictions []chan struct{}
	p.mu.Lock()
	for _, c := range p.all {
		if s := c.lessee; s != nil {
			s.evictLocked(why, func() {})
			go s.hurry(why)
			evictions = append(evictions, s.evicted)
		}
	}
	p.mu.Unlock()
	for _, done := range evictions {
		select {
		case <-done:
		case <-ctx.Done():
		}
	}
}

// forfeit ends every present session without spooling its rows.
func (p *pool) forfeit(why error) {
	var sessions []*session
	p.mu.Lock()
	for _, c := range p.all {
		if s := c.lessee; s != nil {
			s.doom.Store(&why)
			sessions = append(sessions, s)
		}
	}
	p.mu.Unlock()
	for _, s := range sessions {
		s.release(why)
	}
}

// drain stops lending until resume, and closes every reader. Those that are
// lent are taken back for the reason given; if that is nil, drain does nothing
// and reports false instead. The caller holds the writer.
func (p *pool) drain(why error) bool {
	drained := make(chan struct{})
	p.mu.Lock()
	lent := len(p.idle) < len(p.all)
	if lent && why == nil {
		p.mu.Unlock()
		return false
	}
	p.drained = drained
	p.mu.Unlock()
	if lent {
		p.evictAll(context.Background(), why)
		<-drained
	}
	p.mu.Lock()
	all := p.all
	p.all, p.idle = nil, nil
	p.mu.Unlock()
	for _, c := range all {
		c.Close(false)
	}
	return true
}

// resume lends again, or refuses everyone with err.
func (p *pool) resume(err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.drained, p.err = nil, err
	p.serveLocked()
}

func (p *pool) size() (readers, lent int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.all), len(p.all) - len(p.idle)
}
