package notice

import (
	"context"
	"sync"
)

// QueuedURIs bounds the messages that wait for one observer, on either side of
// the socket.
const QueuedURIs = 1024

// A Queue never blocks its writer and never grows past a bound. When it is
// full, all that it holds becomes one Message that says Missed. It is safe for
// concurrent use.
type Queue[U Path[U]] struct {
	observed U
	ready    chan struct{} // has a token when a reader should look

	mu       sync.Mutex // guards the rest
	messages []Message[U]
	uris     int
	err      error // why no more will come
}

// NewQueue returns an empty queue for an observer of a URI.
func NewQueue[U Path[U]](observed U) *Queue[U] {
	return &Queue[U]{observed: observed, ready: make(chan struct{}, 1)}
}

func (q *Queue[U]) signal() {
	select {
	case q.ready <- struct{}{}:
	default:
	}
}

// Push adds messages, which a reader then finds together.
func (q *Queue[U]) Push(messages ...Message[U]) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, m := range messages {
		switch {
		case len(q.messages) > 0 && q.messages[0].Missed:
			return // whoever reads that will look at everything, after this change
		case m.Missed || q.uris+len(m.URIs) > QueuedURIs:
			q.messages, q.uris = nil, 0
			m = Message[U]{URIs: []U{q.observed}, Missed: true}
		}
		q.messages = append(q.messages, m)
		q.uris += max(len(m.URIs), 1)
		q.signal()
	}
}

// Miss tells the reader that anything may have changed.
func (q *Queue[U]) Miss() { q.Push(Message[U]{Missed: true}) }

// End makes Take fail once the queue is empty.
func (q *Queue[U]) End(err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.err == nil {
		q.err = err
	}
	q.signal()
}

// Take waits for messages, and returns up to most of them.
func (q *Queue[U]) Take(ctx context.Context, most int) ([]Message[U], error) {
	for {
		if messages, err := q.Poll(most); len(messages) > 0 || err != nil {
			return messages, err
		}
		select {
		case <-q.ready:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// Poll is Take without the wait.
func (q *Queue[U]) Poll(most int) ([]Message[U], error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	n := min(most, len(q.messages))
	taken := q.messages[:n:n]
	q.messages = q.messages[n:]
	for _, m := range taken {
		q.uris -= max(len(m.URIs), 1)
	}
	if len(q.messages) > 0 || q.err != nil {
		q.signal() // for another reader
	}
	if n > 0 {
		return taken, nil
	}
	return nil, q.err
}
