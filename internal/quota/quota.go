// Package quota counts a resource against a named limit.
package quota

import (
	"sync/atomic"

	"github.com/transom/transom/errcode"
)

// A Counter is safe for concurrent use. A nil Counter has no limit.
type Counter struct {
	name  string
	limit int64
	used  atomic.Int64
}

// New returns a counter whose refusals name the setting that would lift them.
func New(name string, limit int) *Counter {
	return &Counter{name: name, limit: int64(limit)}
}

// Take reserves n units, or fails with errcode.Limit and reserves nothing.
func (c *Counter) Take(n int) error { return c.take(n, false) }

// TakeSpare is Take for what the caller could do without. It leaves the last
// quarter of the limit to those who cannot.
func (c *Counter) TakeSpare(n int) error { return c.take(n, true) }

func (c *Counter) take(n int, spare bool) error {
	for c != nil {
		used := c.used.Load()
		room := c.limit - used
		if spare {
			room -= c.limit / 4
		}
		if int64(n) > room {
			return errcode.Limit.Errorf("the limit %s (%d) is reached", c.name, c.limit)
		}
		if c.used.CompareAndSwap(used, used+int64(n)) {
			break
		}
	}
	return nil
}

// Give returns units that were taken.
func (c *Counter) Give(n int) {
	if c != nil {
		c.used.Add(-int64(n))
	}
}

// Used is the number of units now taken.
func (c *Counter) Used() int {
	if c == nil {
		return 0
	}
	return int(c.used.Load())
}
