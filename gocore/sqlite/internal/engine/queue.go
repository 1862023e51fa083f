package engine

import (
	"slices"
	"sync"
)

// A writeQueue holds the writes that wait for a group. The first of them leads:
// it alone waits for the writer, and then runs the others on its own goroutine.
// The rest sleep until they have their answers. It is safe for concurrent use.
type writeQueue struct {
	mu      sync.Mutex // guards the rest
	led     bool       // some write is leading, and will take or promote those that wait
	waiting []*member
}

// join reports whether m leads. If not, m is woken when it is answered or promoted.
func (q *writeQueue) join(m *member) (leads bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if !q.led {
		q.led = true
		return true
	}
	m.woken = make(chan bool, 1)
	q.waiting = append(q.waiting, m)
	return false
}

// withdraw takes m out of the queue, unless a leader has taken or promoted it.
func (q *writeQueue) withdraw(m *member) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	i := slices.Index(q.waiting, m)
	if i >= 0 {
		q.waiting = slices.Delete(q.waiting, i, i+1)
	}
	return i >= 0
}

// take gives the leader the next write, or nil.
func (q *writeQueue) take() *member {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.takeLocked()
}

func (q *writeQueue) takeLocked() (m *member) {
	if len(q.waiting) > 0 {
		m, q.waiting[0], q.waiting = q.waiting[0], nil, q.waiting[1:]
	}
	return m
}

// resign passes the lead to the next write, if one is waiting.
func (q *writeQueue) resign() {
	q.mu.Lock()
	defer q.mu.Unlock()
	if m := q.takeLocked(); m != nil {
		m.woken <- true
	} else {
		q.led = false
	}
}
