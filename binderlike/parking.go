package binderlike

import (
	"context"
	"time"

	"golang.org/x/sys/unix"
)

// A parking lets a client's caller sleep until its own socket has bytes, so
// that an answer wakes one thread. By way of the watcher it would wake two more,
// and a sleep in a system call would keep the runtime's monitor thread awake.
//
// It is an epoll set of the one socket, on which Go's poller waits. That poller
// cannot be given the socket itself: it would also wake whenever the peer read
// from it, and could not be told to stop while a caller spins.
//
// It belongs to the reader.
type parking struct {
	*epollSet
	armed     bool
	got       readProgress       // by the last call of read
	read      func(uintptr) bool // these two are made once, not for each sleep
	interrupt func()
}

func newParking(c *Conn) (*parking, error) {
	set, err := newEpollSet()
	if err != nil {
		return nil, err
	}
	if err := set.control(unix.EPOLL_CTL_ADD, c.fd, unix.EPOLLET); err != nil {
		set.file.Close()
		return nil, err
	}
	p := &parking{epollSet: set}
	p.read = func(uintptr) bool {
		_, p.got = c.receive(false)
		return p.got != gotNothing
	}
	p.interrupt = func() { _ = set.file.SetReadDeadline(time.Unix(1, 0)) } // fails only once closed
	return p, nil
}

// arm says whether bytes on the socket are to wake Go's poller. p may be nil.
func (p *parking) arm(socket int, on bool) {
	if p == nil || p.armed == on {
		return
	}
	events := uint32(unix.EPOLLET)
	if p.armed = on; on {
		events |= unix.EPOLLIN
	}
	p.change(socket, events)
}

// park reads, sleeping as need be, until someone has work to do or ctx ends.
// It may return early, when an earlier caller's context ends.
func (c *Conn) park(ctx context.Context) {
	p := c.parking
	p.arm(c.fd, true)
	if ctx.Done() != nil {
		defer context.AfterFunc(ctx, p.interrupt)()
	}
	for p.got = gotNothing; p.got != gotWork; {
		if p.raw.Read(p.read) != nil {
			_ = p.file.SetReadDeadline(time.Time{}) // the file is open while there is a reader
			return
		}
	}
}
