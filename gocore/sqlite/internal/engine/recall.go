package engine

import "time"

// How long a recall lets calls end and cursors be spooled. A write may be
// waiting, and no reader may hold one up for a second.
const (
	recallTime     = 500 * time.Millisecond
	lateRecallTime = 150 * time.Millisecond // for those lent meanwhile
)

// recall takes back every reader, and lends none until resume. At first only the
// principals that have yet to give theirs back must wait for another, so a slow
// one delays nobody else's reads. The caller holds the writer's gate.
func (p *pool) recall(why error) {
	slow := p.evictAll(why, recallTime)
	p.mu.Lock()
	p.halted = true
	p.mu.Unlock()
	forfeit(slow, why)
	forfeit(p.evictAll(why, lateRecallTime), why)
	p.warmth.dropLocks()
}

// hurry has cursors spooled in their pauses, since a recall is near and would
// leave a large one too little time.
func (p *pool) hurry() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, c := range p.all {
		if s := c.lessee; s != nil && s.keeper != nil {
			s.keeper.Hurry()
		}
	}
}

// lessees returns the sessions that have a reader.
func (p *pool) lessees() (sessions []*session) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, c := range p.all {
		if c.lessee != nil {
			sessions = append(sessions, c.lessee)
		}
	}
	return sessions
}

// evictAll evicts every present session, and returns them once that has ended
// or the time has passed.
func (p *pool) evictAll(why error, limit time.Duration) (sessions []*session) {
	p.mu.Lock()
	for _, c := range p.all {
		if s := c.lessee; s != nil {
			s.evictLocked(why, func() {})
			s.recalled, sessions = true, append(sessions, s)
			s.share.owing++
		}
	}
	p.mu.Unlock()
	timeout := time.After(limit)
	for _, s := range sessions {
		select {
		case <-s.evicted:
		case <-timeout:
			return sessions
		}
	}
	return sessions
}

// forfeit stops the sessions' calls and ends their loans, without spooling their rows.
func forfeit(sessions []*session, why error) {
	for _, s := range sessions {
		s.doom.Store(&why)
	}
	for _, s := range sessions {
		s.release(why)
	}
}
