package engine

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
)

const (
	// spellTime is the longest that a reader keeps a lock which it is not using.
	spellTime = 10 * time.Millisecond
	// settleTime is how long there must have been no commit for locks to be kept.
	// Checkpoints follow commits, and one that waits for a lock only tries it now
	// and then, so it would seldom hit the gap between two spells.
	settleTime = 100 * time.Millisecond
	// coolTime is how long the cache outlasts the last read.
	coolTime = 5 * time.Second
)

// A warmth decides when the readers keep their locks and pages, which spares
// small reads their system calls. A loan starts a spell, and a timer ends it, so
// a loan within one costs nothing and an idle database has no timer running. It
// is safe for concurrent use.
type warmth struct {
	commons sqlconn.Commons
	budget  int
	inSpell atomic.Bool // stored under mu

	mu        sync.Mutex  // guards the rest; held across calls to the commons
	timer     *time.Timer // nil while cold
	caching   bool
	signature uint64    // of the file, at the last spell
	changed   time.Time // when a spell first had that signature
}

// use notes a loan, made when the file had the given signature.
func (w *warmth) use(signature uint64) {
	if w.inSpell.Load() {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.inSpell.Swap(true) {
		return
	}
	if signature != w.signature {
		w.signature, w.changed = signature, time.Now()
	} else if time.Since(w.changed) >= settleTime {
		w.commons.KeepLocks(true)
	}
	if w.timer == nil { // a lone query has no use for a cache
		w.timer = time.AfterFunc(spellTime, w.ring)
		return
	}
	w.timer.Reset(spellTime)
	if !w.caching {
		w.commons.ResetCache(w.budget)
		w.caching = true
	}
}

func (w *warmth) ring() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.inSpell.Load() {
		w.coolLocked()
		return
	}
	w.commons.KeepLocks(false)
	w.inSpell.Store(false)
	w.timer.Reset(coolTime)
}

// dropLocks gives up the kept locks for the rest of this spell.
func (w *warmth) dropLocks() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.commons.KeepLocks(false)
}

// cool gives up the kept locks and the cache.
func (w *warmth) cool() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.coolLocked()
}

func (w *warmth) coolLocked() {
	if w.timer == nil {
		return
	}
	w.timer.Stop()
	w.commons.KeepLocks(false)
	w.commons.ResetCache(0)
	w.timer, w.caching = nil, false
	w.inSpell.Store(false)
}

func (w *warmth) cachedBytes() int64 {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.caching {
		return 0
	}
	return w.commons.CachedBytes()
}
