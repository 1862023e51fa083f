package binderlike

import (
	"sync"
	"time"
)

// restFor is the longest that a crew keeps a goroutine with nothing to do. It keeps
// them for their stacks: growing a new one costs as much as a small call does.
const restFor = 200 * time.Millisecond

// A crew reads the connections on which bytes have come, and serves their calls.
//
// A member takes one connection after another, so a crowd wakes no thread for
// each call. Any call may be slow or block. So while connections wait, one more
// member is always runnable, and Go's scheduler runs it as soon as a processor
// is free.
type crew struct {
	mu        sync.Mutex // guards the fields below; no other lock is taken under it
	waiting   []*Conn    // from next on; the crew has the reader's role of each
	next      int
	summoned  bool        // a member is runnable, and has not yet looked at waiting
	resting   []chan bool // each gets true to work or false to exit; the last rested last
	timer     *time.Timer // for thin; nil unless it is running
	dismissed bool
}

// add has the crew listen to conns.
func (w *crew) add(conns []*Conn) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.next > 0 {
		n := copy(w.waiting, w.waiting[w.next:])
		clear(w.waiting[n:])
		w.waiting, w.next = w.waiting[:n], 0
	}
	w.waiting = append(w.waiting, conns...)
	w.summonLocked()
}

// behind reports whether a connection is waiting.
func (w *crew) behind() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.next < len(w.waiting)
}

func (w *crew) summonLocked() {
	if w.summoned || w.next == len(w.waiting) {
		return
	}
	w.summoned = true
	if last := len(w.resting) - 1; last >= 0 {
		w.resting[last] <- true // which has room
		w.resting = w.resting[:last]
	} else {
		go w.work()
	}
}

// work is the life of a member.
func (w *crew) work() {
	wake := make(chan bool, 1)
	for stay := true; stay; stay = <-wake {
		for c := w.take(wake, true); c != nil; c = w.take(wake, false) {
			c.listen()
		}
	}
}

// take returns the connection that has waited longest. If there is none, the
// member is to receive from wake.
func (w *crew) take(wake chan bool, justSummoned bool) (c *Conn) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if justSummoned {
		w.summoned = false
	}
	switch {
	case w.next < len(w.waiting):
		c, w.waiting[w.next] = w.waiting[w.next], nil
		w.next++
		w.summonLocked()
	case w.dismissed:
		wake <- false
	default:
		w.resting = append(w.resting, wake)
		if w.timer == nil {
			w.timer = time.AfterFunc(restFor, w.thin)
		}
	}
	return c
}

// thin has the resting members exit.
func (w *crew) thin() {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, wake := range w.resting {
		wake <- false
	}
	w.resting, w.timer = nil, nil
}

// dismiss has each member exit once it has nothing to do.
func (w *crew) dismiss() {
	w.mu.Lock()
	if w.dismissed = true; w.timer != nil {
		w.timer.Stop()
	}
	w.mu.Unlock()
	w.thin()
}
