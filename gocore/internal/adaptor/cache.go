package adaptor

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/internal/shm"
)

const cachedWindows = 32

// A Cache is what the cursors of one connection share in the client. The zero
// value is ready, and it is safe for concurrent use.
type Cache struct {
	columns, types lastNames

	mu      sync.Mutex       // guards the rest
	windows []numberedWindow // the last used is last; each holds a reference
	trimmer *time.Timer
	closed  bool
}

// lastNames is a list from the last query's descriptor. The list is never modified.
type lastNames struct{ list atomic.Pointer[[]string] }

// read spares a repeated query the allocation of its names.
func (c *lastNames) read(p *binderlike.Parcel) []string {
	n := p.ReadCount(4)
	var last []string
	if l := c.list.Load(); l != nil && len(*l) == n {
		last = *l
	}
	for i := range n {
		name := p.ViewBytes()
		if last != nil && last[i] == string(name) {
			continue
		}
		fresh := make([]string, n)
		copy(fresh, last)
		for fresh[i] = string(name); i+1 < n; i++ {
			fresh[i+1] = p.ReadString()
		}
		c.list.Store(&fresh)
		return fresh
	}
	return last
}

// readWindow returns a reference to the window that p describes, or fails p.
// The descriptor comes with every page, so the two sides need not agree on
// what is cached.
func (c *Cache) readWindow(p *binderlike.Parcel) *shm.Mem {
	size, id, fd := int(p.ReadUint32()), p.ReadInt64(), p.ReadFD()
	if fd < 0 {
		return nil
	}
	defer unix.Close(fd)
	c.mu.Lock()
	defer c.mu.Unlock()
	w := numberedWindow{id: id}
	if i := slices.IndexFunc(c.windows, func(w numberedWindow) bool { return w.id == id }); i >= 0 {
		w = c.windows[i]
		c.windows = slices.Delete(c.windows, i, i+1)
	} else {
		var err error
		if w.Mem, err = shm.Adopt(fd, size, shm.Read); err != nil {
			p.Fail(err)
			return nil
		}
	}
	if id == 0 || c.closed {
		return w.Mem
	}
	if len(c.windows) == cachedWindows {
		c.windows[0].Release()
		c.windows = slices.Delete(c.windows, 0, 1)
	}
	c.windows = append(c.windows, w)
	if c.trimmer == nil {
		c.trimmer = time.AfterFunc(linger, c.trim)
	}
	c.trimmer.Reset(linger)
	w.Retain()
	return w.Mem
}

func (c *Cache) trim() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, w := range c.windows {
		w.Release()
	}
	c.windows = nil
}

// Close drops the mappings. A cursor keeps the one that it is reading.
func (c *Cache) Close() {
	c.mu.Lock()
	c.closed = true
	if c.trimmer != nil {
		c.trimmer.Stop()
	}
	c.mu.Unlock()
	c.trim()
}
