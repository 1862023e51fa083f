package engine

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/transom/transom/gocore/internal/commit"
)

type commitListener struct{ hear func(commit.Record) }

// An announcer is the set of listeners. It is safe for concurrent use.
type announcer struct {
	order     commit.Order
	mu        sync.Mutex                        // orders the writers of listeners
	listeners atomic.Pointer[[]*commitListener] // nil until the first; each slice is immutable
}

// Watch calls hear after each commit that changed something, until stop is
// called. Records come one at a time, in commit order, with no lock held, and
// before the call that committed returns. hear may read the DB, but must neither
// write nor close it.
func (db *DB) Watch(hear func(commit.Record)) (stop func()) {
	l := &commitListener{hear}
	db.announcer.edit(func(all []*commitListener) []*commitListener { return append(all, l) })
	return func() {
		db.announcer.edit(func(all []*commitListener) []*commitListener {
			return slices.DeleteFunc(all, func(other *commitListener) bool { return other == l })
		})
	}
}

func (a *announcer) all() []*commitListener {
	if all := a.listeners.Load(); all != nil {
		return *all
	}
	return nil
}

func (a *announcer) edit(change func([]*commitListener) []*commitListener) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.listeners.Store(new(change(slices.Clone(a.all()))))
}

// wanted reports whether anyone has ever watched.
func (a *announcer) wanted() bool { return a.listeners.Load() != nil }

// An announcement is a record that has its place in the order. It must be
// published, since later ones wait for it. The zero value announces nothing.
type announcement struct {
	to    *announcer
	turn  commit.Turn
	edits []commit.Edit
}

// queue gives edits the next place. For a commit of ours the caller holds the
// writer's gate.
func (a *announcer) queue(edits []commit.Edit) announcement {
	if len(edits) == 0 {
		return announcement{}
	}
	return announcement{a, a.order.Take(), edits}
}

// queueOutsideWrite queues what other programs have been seen to write, if anything.
func (db *DB) queueOutsideWrite() announcement {
	if !db.watcher.unannounced.Swap(false) {
		return announcement{}
	}
	return db.announcer.queue([]commit.Edit{{Verb: commit.Anything}})
}

// publish waits for the record's turn. The caller holds no lock.
func (a announcement) publish() {
	if a.to == nil {
		return
	}
	a.turn.Run(func() {
		for _, l := range a.to.all() {
			l.hear(commit.Record{Sequence: a.turn.Sequence, Edits: a.edits})
		}
	})
}
