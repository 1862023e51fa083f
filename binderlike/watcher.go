package binderlike

import (
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/transom/transom/errcode"
)

// sweepAfter is the longest that a socket goes unwatched, and so the longest
// that a cancel, a second call or a death can be held up by that.
const sweepAfter = 2 * time.Millisecond

// A socketWatcher waits on the sockets that nobody is reading.
//
// Go's poller would wake a thread for every message, even one that a polling
// goroutine is about to read, and the sender pays for the wake-up. So sockets
// are kept in an epoll set of our own, armed for one event at a time, and Go's
// poller waits on that set.
type socketWatcher struct {
	*epollSet
	crew crew

	mu      sync.Mutex // guards the fields below; no other lock is taken under it
	conns   map[int32]*Conn
	unswept []*Conn
	timer   *time.Timer // runs only while unswept is not empty
}

// shared holds the process's watcher, which exists while any connection does.
var shared struct {
	sync.Mutex
	watcher *socketWatcher
}

// watch adds c's socket, unarmed, to the process's watcher.
func watch(c *Conn) (err error) {
	pollers.resize()
	shared.Lock()
	if shared.watcher == nil {
		shared.watcher, err = newSocketWatcher()
	}
	if err == nil {
		c.watcher = shared.watcher
		err = c.watcher.add(c)
	}
	shared.Unlock()
	if err == nil {
		return nil
	}
	if c.watcher != nil {
		c.watcher.remove(c)
	}
	return errcode.Of(err).Errorf("cannot watch the socket: %w", err)
}

func newSocketWatcher() (*socketWatcher, error) {
	set, err := newEpollSet()
	if err != nil {
		return nil, err
	}
	w := &socketWatcher{epollSet: set, conns: map[int32]*Conn{}}
	w.timer = time.AfterFunc(time.Hour, w.sweep)
	w.timer.Stop()
	go w.run()
	return w, nil
}

func (w *socketWatcher) add(c *Conn) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.conns[int32(c.fd)] = c
	return w.control(unix.EPOLL_CTL_ADD, c.fd, unix.EPOLLONESHOT)
}

// remove must come before the socket is closed: a forked child may hold a
// copy, which would keep it in the set.
func (w *socketWatcher) remove(c *Conn) {
	shared.Lock()
	w.mu.Lock()
	_ = w.control(unix.EPOLL_CTL_DEL, c.fd, 0) // fails only if add did
	delete(w.conns, int32(c.fd))
	last := len(w.conns) == 0
	w.mu.Unlock()
	if last {
		shared.watcher = nil
	}
	shared.Unlock()
	if last {
		w.file.Close()
	}
}

// arm asks for one call of the connection's woken, in place of any earlier request.
func (w *socketWatcher) arm(fd int, events uint32) { w.change(fd, events|unix.EPOLLONESHOT) }

// run returns when the file is closed.
func (w *socketWatcher) run() {
	defer w.crew.dismiss()
	buf, readable := make([]unix.EpollEvent, 128), make([]*Conn, 0, 128)
	_ = w.raw.Read(func(uintptr) bool {
		for {
			events := w.ready(buf)
			for _, e := range events {
				w.mu.Lock()
				c := w.conns[e.Fd]
				w.mu.Unlock()
				if c != nil && c.woken(e.Events) {
					readable = append(readable, c)
				}
			}
			w.crew.add(readable)
			clear(readable)
			readable = readable[:0]
			if len(events) < len(buf) {
				return false
			}
		}
	})
}

// sweepSoon asks for a call of c's swept within sweepAfter.
func (w *socketWatcher) sweepSoon(c *Conn) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.unswept = append(w.unswept, c); len(w.unswept) == 1 {
		w.timer.Reset(sweepAfter)
	}
}

func (w *socketWatcher) sweep() {
	pollers.resize()
	w.mu.Lock()
	conns := w.unswept
	w.unswept = nil
	w.mu.Unlock()
	for _, c := range conns {
		c.swept()
	}
}
