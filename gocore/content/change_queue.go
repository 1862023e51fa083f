package content

import (
	"context"
	"sync"
)

// queuedURIs bounds the changes that wait for one observer, on either side of
// the socket.
const queuedURIs = 1024

// A changeQueue never blocks its writer and never grows past a bound. When it
// is full, all that it holds becomes one Change that says Missed.
type changeQueue struct {
	observed URI
	ready    chan struct{} // has a token when a reader should look

	mu      sync.Mutex // guards the rest
	changes []Change
	uris    int
	err     error // why no more will come
}

func newChangeQueue(observed URI) *changeQueue {
	return &changeQueue{observed: observed, ready: make(chan struct{}, 1)}
}

func (q *changeQueue) signal() {
	select {
	case q.ready <- struct{}{}:
	default:
	}
}

func (q *changeQueue) push(c Change) {
	q.mu.Lock()
	defer q.mu.Unlock()
	switch {
	case len(q.changes) > 0 && q.changes[0].Missed:
		return // whoever reads that will look at everything, after this change
	case c.Missed || q.uris+len(c.URIs) > queuedURIs:
		q.changes, q.uris = nil, 0
		c = Change{URIs: []URI{q.observed}, Missed: true}
	}
	q.changes = append(q.changes, c)
	q.uris += max(len(c.URIs), 1)
	q.signal()
}

func (q *changeQueue) miss() { q.push(Change{Missed: true}) }

// end makes take fail once the queue is empty.
func (q *changeQueue) end(err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.err == nil {
		q.err = err
	}
	q.signal()
}

// take waits for changes, and returns up to most of them.
func (q *changeQueue) take(ctx context.Context, most int) ([]Change, error) {
	for {
		if changes, err := q.poll(most); len(changes) > 0 || err != nil {
			return changes, err
		}
		select {
		case <-q.ready:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func (q *changeQueue) poll(most int) ([]Change, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	n := min(most, len(q.changes))
	taken := q.changes[:n:n]
	q.changes = q.changes[n:]
	for _, c := range taken {
		q.uris -= max(len(c.URIs), 1)
	}
	if len(q.changes) > 0 || q.err != nil {
		q.signal() // for another reader
	}
	if n > 0 {
		return taken, nil
	}
	return nil, q.err
}
