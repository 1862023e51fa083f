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
func (c *Counter) Take(n int) error {
	for c != nil {
		used := c.used.Load()
		if int64(n) > c.limit-used {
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
