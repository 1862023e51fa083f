package engine

import (
	"slices"
	"time"

	"github.com/transom/transom/gocore/internal/pager"
)

// patience is how long an eviction of every session waits for a call in progress
// to end by itself. A call is never stopped just because another wants its reader.
const patience = 5 * time.Second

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
