package binderlike

import (
	"fmt"
	"os"
	"sync"
	"syscall"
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
	fd   int
	file *os.File // owns fd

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
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, err
	}
	_ = unix.SetNonblock(fd, true) // makes NewFile use Go's poller, which is checked below
	w := &socketWatcher{fd: fd, file: os.NewFile(uintptr(fd), "epoll"), conns: map[int32]*Conn{}}
	raw, err := w.file.SyscallConn()
	if err == nil {
		err = w.file.SetReadDeadline(time.Time{})
	}
	if err != nil {
		w.file.Close()
		return nil, fmt.Errorf("the runtime cannot wait on an epoll set: %w", err)
	}
	w.timer = time.AfterFunc(time.Hour, w.sweep)
	w.timer.Stop()
	go w.run(raw)
	return w, nil
}

func (w *socketWatcher) add(c *Conn) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.conns[int32(c.fd)] = c
	return unix.EpollCtl(w.fd, unix.EPOLL_CTL_ADD, c.fd, &unix.EpollEvent{Events: unix.EPOLLONESHOT, Fd: int32(c.fd)})
}

// remove must come before the socket is closed: a forked child may hold a
// copy, which would keep it in the set.
func (w *socketWatcher) remove(c *Conn) {
	shared.Lock()
	w.mu.Lock()
	_ = unix.EpollCtl(w.fd, unix.EPOLL_CTL_DEL, c.fd, nil) // fails only if add did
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
func (w *socketWatcher) arm(fd int, events uint32) {
	// Changing an entry that exists allocates nothing, and cannot fail.
	_ = unix.EpollCtl(w.fd, unix.EPOLL_CTL_MOD, fd, &unix.EpollEvent{Events: events | unix.EPOLLONESHOT, Fd: int32(fd)})
}

// run returns when the file is closed.
func (w *socketWatcher) run(raw syscall.RawConn) {
	events := make([]unix.EpollEvent, 128)
	_ = raw.Read(func(uintptr) bool {
		for {
			n, err := unix.EpollWait(w.fd, events, 0)
			for _, e := range events[:max(n, 0)] {
				w.mu.Lock()
				c := w.conns[e.Fd]
				w.mu.Unlock()
				if c != nil {
					c.woken(e.Events)
				}
			}
			if n < len(events) && err != unix.EINTR {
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
