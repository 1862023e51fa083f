package commit

import "sync"

// An Order lets writers announce their commits one at a time and in commit
// order, with no lock held while they do. The zero Order is ready, and it is
// safe for concurrent use.
type Order struct {
	mu   sync.Mutex    // guards last
	last chan struct{} // closed when the latest turn has ended
}

// A Turn is a place in an Order. Run must be called on it exactly once, since
// every later turn waits for that.
type Turn struct {
	after, ended chan struct{}
}

// Take returns the next turn. The caller holds whatever keeps other writers
// from committing, which is what makes the order that of the commits.
func (o *Order) Take() Turn {
	o.mu.Lock()
	defer o.mu.Unlock()
	t := Turn{after: o.last, ended: make(chan struct{})}
	o.last = t.ended
	return t
}

// Run waits until all earlier turns have ended, and then calls announce.
func (t Turn) Run(announce func()) {
	defer close(t.ended)
	if t.after != nil {
		<-t.after
	}
	announce()
}
