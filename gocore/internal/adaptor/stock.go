package adaptor

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/transom/transom/internal/page"
	"github.com/transom/transom/internal/quota"
	"github.com/transom/transom/internal/shm"
)

const (
	firstPage     = 8 << 10
	inlinePage    = 64 << 10
	defaultWindow = 1 << 20 // a cursor has at most four
	minWindow     = 1 << 10
	maxWindow     = 64 << 20
	fewRows       = 1000

	pooledWindows = 8
	pooledBuffers = 4
	// linger is how long either side keeps windows that no cursor uses.
	linger = 5 * time.Second
)

func windowSize(asked int) int { return min(max(cmp.Or(asked, defaultWindow), minWindow), maxWindow) }

// A numberedWindow is shared memory that one connection has been, or will be, sent.
type numberedWindow struct {
	*shm.Mem
	id        int64 // lets the client keep its mapping; 0 for a window that is used once
	populated int   // bytes at its start that have been faulted in
}

func (w *numberedWindow) prefix(size int) []byte {
	if size > w.populated {
		w.Populate(size)
		w.populated = size
	}
	return w.Bytes()[:size]
}

// A stock recycles a connection's memory, since faulting in a new window costs
// more than filling it.
type stock struct {
	quota  *quota.Counter
	ended  <-chan struct{}
	bytes  atomic.Int64
	lastID atomic.Int64

	mu      sync.Mutex // guards the rest
	windows []*numberedWindow
	buffers [][]byte
	trimmer *time.Timer
	closed  bool
}

func (p *stock) buffer(size int) []byte {
	p.mu.Lock()
	defer p.mu.Unlock()
	if n := len(p.buffers); n > 0 {
		b := p.buffers[n-1]
		p.buffers = p.buffers[:n-1]
		if cap(b) >= size {
			return b[:size]
		}
	}
	return make([]byte, size)
}

func (p *stock) putBuffer(b []byte) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.buffers) < pooledBuffers && cap(b) <= inlinePage {
		p.buffers = append(p.buffers, b)
	}
}

// window returns a recycled window of this size, or a new one.
func (p *stock) window(size int, spare bool) (*numberedWindow, error) {
	p.mu.Lock()
	for i, w := range slices.Backward(p.windows) {
		if len(w.Bytes()) == size {
			p.windows = slices.Delete(p.windows, i, i+1)
			p.mu.Unlock()
			return w, nil
		}
	}
	p.mu.Unlock()
	return p.create(size, p.lastID.Add(1), spare)
}

// create makes a window. A spare one is for rows that could go through the socket.
func (p *stock) create(size int, id int64, spare bool) (*numberedWindow, error) {
	take := p.quota.Take
	if spare {
		take = p.quota.TakeSpare
	}
	if take(size) != nil {
		p.trim()
		if err := take(size); err != nil {
			return nil, err
		}
	}
	mem, err := shm.Create("transom window", size)
	if err != nil {
		p.quota.Give(size)
		return nil, err
	}
	p.bytes.Add(int64(size))
	return &numberedWindow{Mem: mem, id: id}, nil
}

// put takes back a window that the client has finished with.
func (p *stock) put(w *numberedWindow) {
	if w == nil {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	select {
	case <-p.ended: // the client did not close this cursor, and may still be reading
		p.closed = true
	default:
	}
	if p.closed || w.id == 0 || len(p.windows) == pooledWindows {
		p.discard(w)
		return
	}
	p.windows = append(p.windows, w)
	if p.trimmer == nil {
		p.trimmer = time.AfterFunc(linger, p.trim)
	}
	p.trimmer.Reset(linger)
}

// discard lets go of a window. The client may go on reading it.
func (p *stock) discard(w *numberedWindow) {
	if w != nil {
		size := len(w.Bytes())
		w.Release()
		p.bytes.Add(-int64(size))
		p.quota.Give(size)
	}
}

func (p *stock) trim() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, w := range p.windows {
		p.discard(w)
	}
	p.windows, p.buffers = nil, nil
}

func (p *stock) close() {
	p.mu.Lock()
	p.closed = true
	if p.trimmer != nil {
		p.trimmer.Stop()
	}
	p.mu.Unlock()
	p.trim()
}

// A loan is the memory for one page: a buffer, a window, or neither when the
// page goes in the client's own window.
type loan struct {
	c      *served
	want   int // bytes of rows to aim for; above inlinePage, in a window
	buffer []byte
	window *numberedWindow
}

// Lend implements pager.Memory.
func (l *loan) Lend(need int) (mem []byte, layout page.Layout, err error) {
	c, stock := l.c, &l.c.server.stock
	if c.own != nil && need <= len(c.own.Bytes()) {
		l.end()
		return c.own.Bytes(), page.Chunked, nil
	}
	size := max(need, min(l.want, c.windowSize))
	if max(need, l.want) > inlinePage {
		l.end()
		spare := need <= defaultWindow
		if size > c.windowSize {
			size += page.ChunkedStart // need may have been worked out for the other layout
			l.window, err = stock.create(size, 0, spare)
		} else {
			l.window, err = stock.window(c.windowSize, spare)
		}
		if err == nil {
			return l.window.prefix(size), page.Chunked, nil
		}
		// Short of memory or descriptors, the socket still works. A spooled
		// page can need as much as the window that it was made in.
		if !spare {
			return nil, 0, err
		}
		size = max(need, min(size, inlinePage))
	}
	l.end()
	l.buffer = stock.buffer(size)
	return l.buffer, page.Stacked, nil
}

// end gives back what the client was not sent.
func (l *loan) end() {
	if l.buffer != nil {
		l.c.server.stock.putBuffer(l.buffer)
	}
	l.c.server.stock.put(l.window)
	l.buffer, l.window = nil, nil
}
