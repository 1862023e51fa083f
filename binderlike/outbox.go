package binderlike

import (
	"bytes"
	"errors"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/transom/transom/errcode"
)

// An outbox holds the frames that the socket had no room for. Nothing ever
// blocks in a write, so a peer that does not read stalls no goroutine but
// those that wait for it.
type outbox struct {
	mu      sync.Mutex // guards the fields below, and is held across writes
	queue   []*outFrame
	scratch []byte
	written uint64 // bytes sent by the socket, the hello included
	err     error  // why nothing more can be written
}

// An outFrame is a frame on its way out.
type outFrame struct {
	header
	head, data []byte    // what remains to be written
	load       *payload  // kept until then, for its descriptors and references
	exported   []wireRef // to take back if the frame is never sent
	started    bool
	charge     charge
	written    chan error // for a queued frame that its sender waits on
}

// send writes a frame, taking load, which may be nil. If the socket is full it
// queues the frame and returns it. After an error the peer has none of it.
func (c *Conn) send(h header, iface string, load *payload) (*outFrame, error) {
	f := outFrame{header: h, load: load}
	c.out.mu.Lock()
	queued, err := c.sendLocked(&f, iface)
	c.out.mu.Unlock()
	if queued == nil {
		c.dispose(&f, err)
	}
	return queued, err
}

// tell sends a frame whose loss could only mean that the connection is ending.
func (c *Conn) tell(h header, load *payload) { _, _ = c.send(h, "", load) }

func (c *Conn) sendLocked(f *outFrame, iface string) (*outFrame, error) {
	if c.out.err != nil {
		return nil, cutOff(c.out.err, true)
	}
	if err := c.encodeLocked(f, iface); err != nil {
		return nil, err
	}
	if err := c.chargeLocked(f); err != nil {
		return nil, err
	}
	if len(c.out.queue) == 0 {
		if whole, err := c.writeLocked(f); whole || err != nil {
			return nil, err
		}
		c.awaitRoom()
	}
	queued := new(outFrame)
	*queued = *f
	queued.head = bytes.Clone(f.head)
	if f.oneWay() || f.kind == kindGoodbye {
		queued.written = make(chan error, 1)
	}
	c.out.queue = append(c.out.queue, queued)
	return queued, nil
}

// encodeLocked completes f's header, and builds its head in the scratch space.
func (c *Conn) encodeLocked(f *outFrame, iface string) (err error) {
	f.iface = uint8(len(iface))
	if l := f.load; l != nil {
		if len(l.data) > c.limits.MessageBytes && f.kind != kindError {
			return tooLarge(uint64(len(l.data)), c.limits.MessageBytes)
		}
		f.data, f.size, f.fds, f.refs = l.data, uint32(len(l.data)), uint8(len(l.fds)), uint16(len(l.refs))
	}
	head := append(f.append(c.out.scratch[:0]), iface...)
	if f.refs > 0 {
		f.exported, err = c.export(f.load.refs)
		for _, r := range f.exported {
			head = r.append(head)
		}
	}
	f.head, c.out.scratch = head, head
	return err
}

// chargeLocked counts a frame that the peer could leave on our hands. A call
// is not one of those: its caller waits, and can take it back.
func (c *Conn) chargeLocked(f *outFrame) error {
	behind := len(c.out.queue) > 0
	if f.kind == kindReply {
		if behind {
			if err := take(c.account.queued, len(f.data), &f.charge.queued); err != nil {
				return err
			}
		}
		if behind || len(f.data) > mediumMessage {
			if err := take(c.account.unsent, len(f.data), &f.charge.unsent); err != nil {
				return err
			}
		}
		if err := take(c.account.handles, int(f.fds), &f.charge.fds); err != nil {
			return err
		}
	}
	if !behind || f.asks() {
		return nil
	}
	err := take(c.account.backlog, 1, &f.charge.frames)
	if err != nil {
		c.breakLocked(err)
	}
	return err
}

// breakLocked ends the connection because a frame that it needs cannot be sent.
func (c *Conn) breakLocked(err error) {
	c.out.err = err
	go c.fail(err)
}

// writeLocked writes until f is out, which it reports, or the socket is full.
func (c *Conn) writeLocked(f *outFrame) (bool, error) {
	if c.lane != nil && !f.started && f.fds == 0 && c.lane.out.put(c.out.written, f.head, f.data) {
		f.head, f.data, f.started = nil, nil, true
	}
	for len(f.head)+len(f.data) > 0 {
		var fds []int
		if !f.started && f.fds > 0 {
			fds = f.load.fds
		}
		n, err := transmit(c.fd, f.head, f.data, fds)
		if err != nil {
			return false, c.writeFailedLocked(err, fds != nil)
		}
		if n == 0 {
			return false, nil
		}
		if c.out.written += uint64(n); c.lane != nil {
			c.lane.out.written.Store(c.out.written)
		}
		ofHead := min(n, len(f.head))
		f.head, f.data, f.started = f.head[ofHead:], f.data[n-ofHead:], true
	}
	c.sent.Add(1)
	return true, nil
}

func (c *Conn) writeFailedLocked(err error, withFDs bool) error {
	switch {
	case errors.Is(err, unix.EPIPE) || errors.Is(err, unix.ECONNRESET):
		// The reader ends the connection: answers and a goodbye may still be on their way.
		c.out.err = errPeerGone
	case errors.Is(err, unix.ETOOMANYREFS):
		return errFDsInFlight
	case withFDs: // the kernel refuses to pass some kinds, and the stream is unharmed
		return errcode.Of(err).Errorf("cannot pass descriptors: %w", err)
	default:
		c.breakLocked(errcode.Of(err).Errorf("cannot write to the socket: %w", err))
	}
	return cutOff(c.out.err, true)
}

// flush writes queued frames until the socket is full again.
func (c *Conn) flush() {
	defer c.addTasks(-1)
	for {
		f, err := c.flushOne()
		if f == nil {
			return
		}
		c.dequeued(f, err)
	}
}

// flushOne removes and returns the first frame, if it can be written or never will be.
func (c *Conn) flushOne() (f *outFrame, err error) {
	c.out.mu.Lock()
	defer c.out.mu.Unlock()
	if len(c.out.queue) == 0 {
		return nil, nil
	}
	f = c.out.queue[0]
	var whole bool
	if c.out.err != nil {
		err = cutOff(c.out.err, true)
	} else if whole, err = c.writeLocked(f); !whole && err == nil {
		c.awaitRoom()
		return nil, nil
	}
	if err != nil && f.kind == kindReply && c.out.err == nil {
		// The error takes the reply's place, for a goodbye may be queued behind.
		h, load := errorFrame(f.id, err)
		h.size = uint32(len(load.data))
		c.out.queue[0] = &outFrame{header: h, head: h.append(nil), data: load.data, load: load}
	} else {
		c.out.queue[0], c.out.queue = nil, c.out.queue[1:]
	}
	return f, err
}

// withdraw takes a queued frame back, unless some of it has been written.
func (c *Conn) withdraw(f *outFrame) bool {
	c.out.mu.Lock()
	i := slices.Index(c.out.queue, f)
	unsent := i >= 0 && !f.started
	if unsent {
		c.out.queue = slices.Delete(c.out.queue, i, i+1)
	}
	c.out.mu.Unlock()
	if unsent {
		c.dispose(f, ErrNotDelivered)
	}
	return unsent
}

// dequeued tells whoever cares that a queued frame was written, or failed with err.
func (c *Conn) dequeued(f *outFrame, err error) {
	c.dispose(f, err)
	if f.written != nil {
		f.written <- err
	} else if err != nil && f.asks() {
		c.complete(f.id, result{err: err})
	}
}

// dispose frees a frame that was written, or failed with err.
func (c *Conn) dispose(f *outFrame, err error) {
	if err != nil {
		for _, r := range f.exported {
			if r.bits&refHome == 0 {
				_ = c.unexport(r.id, r.tally()) // fails only if the peer released what it was never sent
			}
		}
	}
	c.account.refund(&f.charge)
	f.load.free(c.release)
}

func errorFrame(id uint64, err error) (header, *payload) {
	e := flatten(err)
	h := header{kind: kindError, id: id, code: uint32(e.code), target: uint64(e.sqliteCode)}
	if e.undelivered {
		h.flags = flagNotDelivered
	}
	load := newPayload()
	load.data = append(load.data, e.text...)
	return h, load
}
