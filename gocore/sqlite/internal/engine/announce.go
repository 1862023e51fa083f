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
	order    commit.Order
	sequence uint64 // of the last record; belongs to whoever has the turn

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

// An announcement is records that have their place in the order. It must be
// published, since later ones wait for it. The zero value announces nothing.
type announcement struct {
	to      *announcer
	turn    commit.Turn
	records [][]commit.Edit
}

// queueNews gives the next place to what other programs have been seen to write,
// and then to our own records. With any of those, the caller holds the writer's gate.
func (db *DB) queueNews(records ...[]commit.Edit) announcement {
	records = slices.DeleteFunc(records, func(edits []commit.Edit) bool { return len(edits) == 0 })
	if db.watcher.unannounced.Swap(false) {
		records = slices.Insert(records, 0, []commit.Edit{{Verb: commit.Anything}})
	}
	if len(records) == 0 {
		return announcement{}
	}
	return announcement{&db.announcer, db.announcer.order.Take(), records}
}

// publish waits for its turn. The caller holds no lock.
func (a announcement) publish() {
	if a.to == nil {
		return
	}
	a.turn.Run(func() {
		for _, edits := range a.records {
			a.to.sequence++
			for _, l := range a.to.all() {
				l.hear(commit.Record{Sequence: a.to.sequence, Edits: edits})
			}
		}
	})
}
