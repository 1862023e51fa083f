package engine

import (
	"slices"
	"time"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/pager"
)

// unkeptGrace is the Grace of a session that no cursor keeps. Evicting it loses
// its snapshot, so it is given longer than a cursor is.
const unkeptGrace = time.Second

// entrustLocked lets the pool take the reader back once s goes unused. With no
// keeper from a cursor, s gets one of its own.
func (s *session) entrustLocked(keeper *pager.Keeper) {
	if keeper == nil {
		keeper = new(pager.Keeper)
		keeper.Init(pager.Terms{Grace: unkeptGrace}, nil)
		s.clock = keeper
	}
	s.db.pool.entrust(s, keeper)
}

// entrust names the keeper that knows how long s has gone unused.
func (p *pool) entrust(s *session, keeper *pager.Keeper) {
	p.mu.Lock()
	defer p.mu.Unlock()
	s.keeper = keeper
	p.relieveLocked()
}

// Relieve implements pager.Lender.
func (p *pool) Relieve() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.relieveLocked()
}

// relieveLocked starts an eviction for each waiter that has a session to evict.
// A call is never stopped just because another wants its reader.
func (p *pool) relieveLocked() {
	for _, share := range p.queued {
		for !p.halted && share.owing == 0 && share.evicting < len(share.waiters) {
			s := p.victimLocked(share)
			if s == nil {
				break
			}
			share.evicting++
			s.evictLocked(errcode.Expired.Errorf("an idle cursor or snapshot was let go at its caller's share of the limit MaxReaders (%d)", p.db.opts.MaxReaders), func() {
				p.mu.Lock()
				defer p.mu.Unlock()
				share.evicting--
				p.relieveLocked()
			})
		}
	}
}

// victimLocked picks the session that has been idle longest past its due, of
// those that yield to share. Those that are not yet due call back when they are.
func (p *pool) victimLocked(share *readerShare) (victim *session) {
	var most time.Duration
	for _, c := range p.all {
		s := c.lessee
		if s == nil || s.keeper == nil || s.evicted != nil || !p.yieldsLocked(s.share, share) {
			continue
		}
		if overdue := s.keeper.Overdue(); overdue < 0 {
			s.keeper.WhenDue(p)
		} else if overdue >= most {
			victim, most = s, overdue
		}
	}
	return victim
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

// spool has the keepers of s's rows copy them out and close them. It waits for
// these rows only: the rest of a merged result may need the same pool.
func (s *session) spool() {
	for {
		s.mu.Lock()
		i := slices.IndexFunc(s.rows, func(r *Rows) bool { return r.keeper != nil })
		if i < 0 {
			s.mu.Unlock()
			return
		}
		r, detached := s.rows[i], make(chan struct{})
		keeper := r.keeper
		r.keeper, r.detached = nil, detached
		s.mu.Unlock()
		select {
		case <-keeper.Evict():
		case <-detached:
		}
	}
}
