package binderlike

import (
	"context"
	"math"
	"slices"
	"time"

	"github.com/transom/transom/errcode"
)

// crowdedCalls is for how many calls a connection remembers that two overlapped.
const crowdedCalls = 64

// A schedule holds the peer's calls until they are answered. Conn.mu guards it.
type schedule struct {
	serving  map[*invocation]struct{}
	numbered map[uint64]*invocation // those that the peer can still cancel
	crowded  int                    // for this many more calls, expect each to overlap another
	workers  int
	ready    []*invocation // waiting for a worker
	// behind has an entry for each object with a one-way call running or
	// ready. It holds the one-way calls that must follow that one.
	behind map[*node][]*invocation
}

func newSchedule() schedule {
	return schedule{
		serving: map[*invocation]struct{}{}, numbered: map[uint64]*invocation{}, behind: map[*node][]*invocation{},
	}
}

// called takes a call or promotion frame. It returns the call if it is to
// start now; otherwise the call is waiting its turn or has been refused.
func (c *Conn) called(f *frame) (*invocation, error) {
	v := &invocation{oneWay: f.oneWay(), methodRef: methodRef{code: f.code}}
	v.ctx.conn, v.ctx.id = c, f.id
	if f.timeout != 0 && f.timeout < math.MaxInt64/2 && !v.oneWay {
		v.ctx.deadline = time.Now().Add(time.Duration(f.timeout))
	}
	c.mu.Lock()
	if c.numbered[f.id] != nil {
		c.mu.Unlock()
		return nil, violation("two calls are numbered %d", f.id)
	}
	refusal := c.admitLocked(v, f)
	start := refusal == nil && c.enqueueLocked(v)
	c.mu.Unlock()
	switch {
	case start:
		return v, nil
	case refusal == nil:
		return nil, nil
	case v.target.node != nil:
		c.release(v.target)
	}
	if v.oneWay {
		return nil, refusal // dropping it would leave a silent gap in an ordered stream
	}
	c.tell(errorFrame(f.id, refusal))
	return nil, nil
}

// admitLocked completes v from f, or says why it is refused.
func (c *Conn) admitLocked(v *invocation, f *frame) (err error) {
	var parent *waiter
	if !v.oneWay {
		parent, v.ctx.depth = c.waiters[f.parent], int(f.depth)
	}
	if v.nested = parent != nil; v.nested {
		v.ctx.outer, v.ctx.depth = parent.within, max(v.ctx.depth, parent.depth+1)
	}
	// During a shutdown, only what a call in progress waits for is worth waiting for.
	v.late = c.draining && v.ctx.outer == nil
	switch {
	case c.err != nil:
		return c.err
	case v.late && !v.oneWay:
		return cutOff(errShutDown, true)
	case f.refused != nil:
		return f.refused
	case v.ctx.depth > c.limits.Nesting:
		return limitReached("Nesting", c.limits.Nesting)
	}
	if v.target, err = c.ownLocked(f.target, f.kind == kindPromote); err != nil {
		return err
	}
	if err := c.account.calls.Take(1); err != nil {
		return err
	}
	if v.iface = v.target.node.iface; v.iface != string(f.token()) {
		v.iface = string(f.token())
	}
	if c.crowded = max(c.crowded-1, 0); f.flags&flagConcurrent != 0 || len(c.serving) > 0 {
		c.crowded = crowdedCalls
	}
	v.alone = !v.oneWay && c.crowded == 0
	v.in.load, v.charge, f.load, f.charge = f.load, f.charge, nil, charge{}
	return nil
}

// enqueueLocked records v, and reports whether it may start at once.
func (c *Conn) enqueueLocked(v *invocation) bool {
	c.serving[v] = struct{}{}
	if v.ctx.id != 0 {
		c.numbered[v.ctx.id] = v
	}
	if v.oneWay {
		n := v.target.node
		if others, busy := c.behind[n]; busy {
			c.behind[n] = append(others, v)
			return false
		}
		c.behind[n] = nil
	}
	switch {
	case v.nested: // every worker may be waiting for this very call
	case c.workers < c.limits.Workers:
		c.workers++
	default:
		c.ready = append(c.ready, v)
		return false
	}
	return true
}

// work serves v, and then calls that were waiting for its worker.
func (c *Conn) work(v *invocation) {
	defer func() {
		if v != nil { // the object called runtime.Goexit
			c.answer(v, nil, errcode.Internal.Errorf("%s ended its goroutine", v.iface))
			go c.work(c.retire(v, true))
		}
	}()
	for v != nil {
		results, err := v.run(c.log)
		c.answer(v, results, err)
		v = c.retire(v, true)
	}
}

// answer takes results. All that the call held is given back first, so that a
// peer that keeps within the limits is never refused.
func (c *Conn) answer(v *invocation, results *payload, err error) {
	v.free(c.release)
	c.account.refund(&v.charge)
	c.account.calls.Give(1)
	if v.oneWay {
		results.free(c.release)
		v.report(c.log, err)
		results, err = nil, nil
	}
	if v.ctx.id == 0 {
		return
	}
	c.mu.Lock()
	delete(c.numbered, v.ctx.id)
	c.mu.Unlock()
	if err == nil {
		_, err = c.send(header{kind: kindReply, id: v.ctx.id}, "", results)
		err = v.out.failure(err)
	}
	if err != nil {
		c.tell(errorFrame(v.ctx.id, err))
	}
}

// retire forgets an answered call. If v had a worker, it returns the worker's next call.
func (c *Conn) retire(v *invocation, started bool) (next *invocation) {
	c.release(v.target)
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.serving, v)
	c.changed.Broadcast()
	if !started || v.nested {
		return nil
	}
	if v.oneWay {
		n := v.target.node
		if others := c.behind[n]; len(others) > 0 {
			c.ready = append(c.ready, others[0])
			others[0], c.behind[n] = nil, others[1:]
		} else {
			delete(c.behind, n)
		}
	}
	if len(c.ready) == 0 {
		c.workers--
		return nil
	}
	next, c.ready[0], c.ready = c.ready[0], nil, c.ready[1:]
	return next
}

// canceled takes a cancel frame. Its call may well have been answered already.
func (c *Conn) canceled(f *frame) {
	c.mu.Lock()
	v := c.numbered[f.id]
	c.mu.Unlock()
	switch {
	case v == nil || v.oneWay:
	case errcode.Code(f.code) == errcode.Deadline:
		c.cancel(v, context.DeadlineExceeded)
	default:
		c.cancel(v, context.Canceled)
	}
}

// cancel ends v's context. A two-way call that has not started is answered now.
func (c *Conn) cancel(v *invocation, why error) {
	v.ctx.cancel(why)
	if v.oneWay {
		return
	}
	c.mu.Lock()
	i := slices.Index(c.ready, v)
	if i >= 0 {
		c.ready = slices.Delete(c.ready, i, i+1)
	}
	c.mu.Unlock()
	if i >= 0 {
		c.answer(v, nil, abandoned(why, true))
		c.retire(v, false)
	}
}
