package binderlike

import (
	"bytes"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/transom/transom/internal/shm"
)

// A lane is shared memory by which a frame reaches a spinning reader without a
// system call. It has a box for each direction.
//
// A reader opens its box only while it spins, and says there how much of the
// socket it has read. A writer uses the box only if that is all it has written.
// So the frame has its place in the stream, nobody ever waits for a box, and a
// peer that scribbles on one can do no more than by writing to the socket.
type lane struct {
	mem     *shm.Mem
	in, out *box
	timer   *time.Timer // for ageLane
	sent    int64       // the connection's frames when that last ran
}

type box struct {
	state   atomic.Uint64 // a number, shifted left over one of the tags below
	written atomic.Uint64 // bytes that the writer has sent by the socket; 0 unless it has the lane mapped
	bytes   [boxSize - 16]byte
}

const (
	boxSize = 72 << 10 // a message of mediumMessage bytes and its head

	boxShut = 0
	boxOpen = 1 // the number is how much of the socket the reader has read
	boxFull = 2 // the number is how many bytes the box holds
	tagBits = 2

	// laneAfter is how many answers a client must have found by spinning
	// before a lane is worth setting up.
	laneAfter = 256
	// laneLinger is how long a lane is kept, at least, by an end that sends nothing.
	laneLinger = 2 * time.Second
)

// put reports whether the reader will get the frame. written is how much has
// been sent by the socket.
func (b *box) put(written uint64, head, data []byte) bool {
	open, size := written<<tagBits|boxOpen, len(head)+len(data)
	if size > len(b.bytes) || b.state.Load() != open {
		return false
	}
	copy(b.bytes[copy(b.bytes[:], head):], data)
	return b.state.CompareAndSwap(open, uint64(size)<<tagBits|boxFull)
}

// open lets the writer in, unless the socket has more than was read. If it
// reports true, shut must follow.
func (b *box) open(read uint64) bool {
	if b.written.Load() != read {
		return false
	}
	b.state.Store(read<<tagBits | boxOpen)
	return true
}

// idle reports whether nothing has been sent, either way, since open.
func (b *box) idle(read uint64) bool {
	return b.state.Load() == read<<tagBits|boxOpen && b.written.Load() == read
}

// shut returns what was put, if anything. The peer can still change those
// bytes, so copy them before looking. They expire at the next open.
func (b *box) shut() ([]byte, error) {
	state := b.state.Swap(boxShut)
	switch size := state >> tagBits; {
	case state&(1<<tagBits-1) != boxFull:
		return nil, nil
	case size > uint64(len(b.bytes)):
		return nil, violation("a lane cannot hold %d bytes", size)
	default:
		return b.bytes[:size], nil
	}
}

// considerLane is for a client's reader that has found an answer by spinning.
// If it fails, the socket still works.
func (c *Conn) considerLane() {
	if c.lane != nil && c.lane.in.written.Load() != 0 {
		return
	}
	if c.spun = (c.spun + 1) % laneAfter; c.spun != 0 {
		return
	}
	mem, err := shm.CreateForPeer("transom lane", 2*boxSize)
	if err != nil {
		return
	}
	defer mem.Release()
	if fd, err := duplicate(mem.FD()); err == nil {
		load := newPayload()
		load.fds = append(load.fds, fd)
		c.mapLane(fd)
		c.tell(header{kind: kindLane}, load)
	}
}

// laneOffered takes a lane frame.
func (c *Conn) laneOffered(f *frame) error {
	if c.root != nil {
		return violation("a lane from a server")
	}
	if f.refused == nil && len(f.load.fds) == 1 {
		c.mapLane(f.load.fds[0])
	}
	return nil
}

// mapLane takes a lane up in place of any other, if it is safe to map. The
// caller is the reader, and keeps fd.
func (c *Conn) mapLane(fd int) {
	mem, err := shm.Adopt(fd, 2*boxSize, shm.Write)
	if err != nil {
		c.log.Debug("binderlike: doing without a lane", "error", err)
		return
	}
	boxes := (*[2]box)(unsafe.Pointer(&mem.Bytes()[0]))
	l := &lane{mem: mem, in: &boxes[0], out: &boxes[1]}
	if c.root != nil {
		l.in, l.out = l.out, l.in
	}
	c.out.mu.Lock()
	defer c.out.mu.Unlock()
	c.dropLaneLocked()
	c.lane, l.timer = l, time.AfterFunc(laneLinger, func() { c.ageLane(l) })
	l.out.written.Store(c.out.written)
}

// ageLane gives an unused lane up.
func (c *Conn) ageLane(l *lane) {
	c.out.mu.Lock()
	defer c.out.mu.Unlock()
	c.mu.Lock()
	defer c.mu.Unlock()
	switch sent := c.sent.Load(); {
	case c.err != nil || c.lane != l:
	case c.reading || sent != l.sent:
		l.sent = sent
		l.timer.Reset(laneLinger)
	default:
		c.dropLaneLocked()
	}
}

// dropLaneLocked needs out.mu, and that no other goroutine is reading.
func (c *Conn) dropLaneLocked() {
	if l := c.lane; l != nil {
		c.lane, c.in.rest = nil, bytes.Clone(c.in.rest) // which may lie in the lane
		l.timer.Stop()
		l.out.written.Store(0)
		l.mem.Release()
	}
}
