package binderlike

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// A callContext is the context of a call being served. Until something waits
// on it, it has no channel, timer or registration to pay for.
type callContext struct {
	conn     *Conn           // that the call came through; nil for a local one
	id       uint64          // the caller's number for the call
	depth    int             // how many calls it is nested in
	outer    *callContext    // the nearest of those that this process serves
	source   context.Context // a local caller's, followed for its end only
	deadline time.Time
	returned atomic.Bool

	mu      sync.Mutex // guards the fields below
	err     error
	done    chan struct{}
	after   []*func()
	unwatch func() bool // stops the timer, or the watch on source
}

type callKey struct{}

func callOf(ctx context.Context) *callContext {
	c, _ := ctx.Value(callKey{}).(*callContext)
	return c
}

// Caller returns the identity of the process whose call ctx belongs to. For a
// local call, and outside any call, that is [Self].
func Caller(ctx context.Context) Identity {
	if c := callOf(ctx); c != nil && c.conn != nil {
		return c.conn.peer
	}
	return Self()
}

// nesting returns the call in progress that a new call made with ctx is part
// of, if any, and the new call's depth.
func nesting(ctx context.Context) (within *callContext, depth int) {
	c := callOf(ctx)
	if c == nil || c.returned.Load() {
		return nil, 0
	}
	return c, c.depth + 1
}

// parentOn returns the peer's number for the nearest call, from c outwards,
// that came through conn, or 0.
func (c *callContext) parentOn(conn *Conn) uint64 {
	for ; c != nil; c = c.outer {
		if c.conn == conn {
			return c.id
		}
	}
	return 0
}

func (c *callContext) Deadline() (time.Time, bool) { return c.deadline, !c.deadline.IsZero() }

func (c *callContext) Value(key any) any {
	if key == (callKey{}) {
		return c
	}
	return nil
}

func (c *callContext) Err() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.checkLocked()
}

func (c *callContext) Done() <-chan struct{} {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.done == nil {
		ended := c.checkLocked() != nil
		c.done = make(chan struct{})
		if ended {
			close(c.done)
		} else {
			c.watchLocked()
		}
	}
	return c.done
}

// AfterFunc lets the context package derive from c without a goroutine.
func (c *callContext) AfterFunc(f func()) (stop func() bool) {
	c.Done()
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err != nil {
		go f()
	} else {
		c.after = append(c.after, &f)
	}
	return func() bool {
		c.mu.Lock()
		defer c.mu.Unlock()
		i := slices.Index(c.after, &f)
		if i >= 0 {
			c.after = slices.Delete(c.after, i, i+1)
		}
		return i >= 0
	}
}

// checkLocked ends c if its source or deadline says so, and returns its error.
func (c *callContext) checkLocked() error {
	switch {
	case c.err != nil:
	case c.source != nil:
		c.cancelLocked(c.source.Err())
	case !c.deadline.IsZero() && time.Until(c.deadline) <= 0:
		c.cancelLocked(context.DeadlineExceeded)
	}
	return c.err
}

func (c *callContext) watchLocked() {
	switch {
	case c.source != nil:
		if c.source.Done() != nil {
			c.unwatch = context.AfterFunc(c.source, func() { c.cancel(c.source.Err()) })
		}
	case !c.deadline.IsZero():
		c.unwatch = time.AfterFunc(time.Until(c.deadline), func() { c.cancel(context.DeadlineExceeded) }).Stop
	}
}

func (c *callContext) cancel(err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.cancelLocked(err)
}

func (c *callContext) cancelLocked(err error) {
	if err == nil || c.err != nil {
		return
	}
	c.err = err
	if c.done != nil {
		close(c.done)
	}
	if c.unwatch != nil {
		c.unwatch()
	}
	for _, f := range c.after {
		go (*f)()
	}
	c.after = nil
}
