package binderlike

import (
	"context"
	"sync"
	"time"

	"github.com/transom/transom/errcode"
)

// A result is the outcome of a call. Whoever receives it owns the payload.
type result struct {
	load *payload
	err  error
}

// A waiter stands for a call of ours that has not been answered. Whoever
// removes it from Conn.waiters sends on done, unless that is the caller.
type waiter struct {
	done    chan result
	within  *callContext // the call that we were serving when we made this one
	depth   int
	receipt bool // for a one-way call: nobody may ever receive the result
}

func newWaiter() *waiter { return &waiter{done: make(chan result, 1)} }

var spareWaiters = sync.Pool{New: func() any { return newWaiter() }}

// roundTrip sends a call or a promotion and waits for its answer. It takes
// load, and the caller takes the result.
func (c *Conn) roundTrip(ctx context.Context, h header, iface string, load *payload) (*payload, error) {
	w := spareWaiters.Get().(*waiter)
	w.within, w.depth = nesting(ctx)
	h.depth, h.parent = uint16(w.depth), w.within.parentOn(c)
	if deadline, ok := ctx.Deadline(); ok {
		h.timeout = uint64(max(time.Until(deadline), 1))
	}
	r := c.exchange(ctx, w, h, iface, load)
	w.within = nil
	spareWaiters.Put(w)
	return r.load, r.err
}

// exchange leaves w empty and unregistered.
func (c *Conn) exchange(ctx context.Context, w *waiter, h header, iface string, load *payload) result {
	// Become the reader before writing, so that the answer wakes no one else.
	turn, err := c.expect(w, &h, true)
	if err != nil {
		load.free(c.release)
		return result{err: err}
	}
	c.calls.Add(1)
	queued, err := c.send(h, iface, load)
	if turn != noTurn {
		c.pollForAnswer(ctx, turn, queued == nil && err == nil)
	}
	if err != nil {
		if !c.forget(h.id) {
			(<-w.done).load.free(c.release)
		}
		return result{err: err}
	}
	if len(w.done) > 0 {
		return <-w.done // without asking ctx for a channel, which it may have to make
	}
	select {
	case r := <-w.done:
		return r
	case <-ctx.Done():
		return c.abandon(w, h.id, queued, ctx.Err())
	}
}

// expect numbers a call and registers its waiter. If mayRead, it also tries to
// make the caller the reader.
func (c *Conn) expect(w *waiter, h *header, mayRead bool) (turn readerTurn, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err != nil {
		return noTurn, cutOff(c.err, true)
	}
	if c.drained {
		return noTurn, cutOff(errShutDown, true)
	}
	if len(c.waiters) > 0 {
		h.flags |= flagConcurrent
	}
	c.lastCall++
	h.id = c.lastCall
	c.waiters[h.id] = w
	if mayRead {
		turn = c.takeTurnLocked()
	}
	c.watchLocked()
	return turn, nil
}

// forget unregisters a call, and reports whether it was still unanswered.
func (c *Conn) forget(id uint64) bool { return c.takeWaiter(id) != nil }

func (c *Conn) takeWaiter(id uint64) *waiter {
	c.mu.Lock()
	defer c.mu.Unlock()
	w := c.waiters[id]
	delete(c.waiters, id)
	return w
}

// abandon gives up a call whose context has ended, unless its answer is here.
func (c *Conn) abandon(w *waiter, id uint64, queued *outFrame, why error) result {
	if !c.forget(id) {
		return <-w.done
	}
	unsent := queued != nil && c.withdraw(queued)
	if !unsent {
		c.tell(header{kind: kindCancel, id: id, code: uint32(errcode.Of(why))}, nil)
	}
	return result{err: abandoned(why, unsent)}
}

// complete hands r to the caller of call id, and reports whether one was waiting.
func (c *Conn) complete(id uint64, r result) bool {
	w := c.takeWaiter(id)
	if w == nil || w.receipt {
		r.load.free(c.release)
		r.load = nil
	}
	if w != nil {
		w.done <- r
	}
	return w != nil
}

// answered takes a reply or error frame, and reports whether it woke a caller.
func (c *Conn) answered(f *frame) (bool, error) {
	r := result{load: f.load, err: f.refused}
	if f.kind == kindError {
		e := newCallError(errcode.Code(f.code), string(f.load.data), f.flags&flagNotDelivered != 0)
		e.sqliteCode = uint32(f.target)
		r.err = e
	}
	if r.err != nil {
		r.load.free(c.release)
		r.load = nil
	}
	f.load = nil
	if c.complete(f.id, r) {
		return true, nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if f.id == 0 || f.id > c.lastCall {
		return false, violation("an answer to call %d, which was never made", f.id)
	}
	return false, nil // its caller gave up
}

func failAll(waiters map[uint64]*waiter, err error) {
	for _, w := range waiters {
		w.done <- result{err: err}
	}
}
