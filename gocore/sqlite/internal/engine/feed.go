package engine

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
)

// A Commit says what a transaction changed. Do not modify it.
type Commit struct {
	Changes []Change // one for each table and op, with the views over those tables
	// Anything means that Changes is not the whole story: another program
	// wrote, the schema changed, or the file was replaced.
	Anything bool
}

// A Change is the rows of one table that one op touched.
type Change struct {
	Table string
	Op    Op // Insert, Update or Delete
	// Keys holds each row's values of Table.Key, or its rowid if that is empty.
	// It is nil when any row may have changed.
	Keys [][]any
}

type listener struct{ fn func(context.Context, Commit) }

// A feed is the set of listeners. It is safe for concurrent use.
type feed struct {
	mu        sync.Mutex                  // orders the writers of listeners
	listeners atomic.Pointer[[]*listener] // nil until the first; each slice is immutable
}

// Watch calls fn after each commit that changed something, until stop is
// called. fn runs before the call that committed returns, with that call's
// context and with no lock held. For outside writes it runs on the DB's own
// goroutine, and must not close the DB.
func (db *DB) Watch(fn func(context.Context, Commit)) (stop func()) {
	l := &listener{fn}
	db.feed.edit(func(all []*listener) []*listener { return append(all, l) })
	return func() {
		db.feed.edit(func(all []*listener) []*listener {
			return slices.DeleteFunc(all, func(other *listener) bool { return other == l })
		})
	}
}

func (f *feed) all() []*listener {
	if all := f.listeners.Load(); all != nil {
		return *all
	}
	return nil
}

func (f *feed) edit(change func([]*listener) []*listener) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.listeners.Store(new(change(slices.Clone(f.all()))))
}

// wanted reports whether anyone has ever watched.
func (f *feed) wanted() bool { return f.listeners.Load() != nil }

func (f *feed) publish(ctx context.Context, c Commit) {
	if !c.Anything && len(c.Changes) == 0 {
		return
	}
	for _, l := range f.all() {
		l.fn(ctx, c)
	}
}
