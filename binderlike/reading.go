package binderlike

import (
	"context"
	"errors"
	"io"
	"runtime"
	"time"

	"golang.org/x/sys/unix"

	"github.com/transom/transom/errcode"
)

// A small call costs less than waking a goroutine, so a connection has no
// reading goroutine. Reading is a role, held by one goroutine at a time:
//
//   - A caller takes it if it is free, and spins briefly for its own answer.
//     A client's caller then keeps it, and sleeps on the socket.
//   - When nobody has it, the watcher gives it to the crew as soon as bytes come.
//   - The crew's goroutine gives the role up to serve a call itself. A server's
//     then takes it again and spins briefly for the next, unless others wait.
//
// Telling the watcher costs a system call each way, and two cases go without. A
// caller that expects nothing more has the watcher wait only for a hang-up for a
// while, and that can stay so during further calls. A server whose peer is waiting
// for the answer to its only call lets the watcher find out at its next sweep.

// quietFor is the longest that a frame which nobody expects goes unread.
const quietFor = 100 * time.Millisecond

// A readerTurn is how a caller begins to read its own answer.
type readerTurn int

const (
	noTurn   readerTurn = iota
	spinning            // it has a place among the pollers
	sleeping
)

// takeTurnLocked gives a caller the role, if that is free and of use. With one
// processor it is not, since the watcher then runs on the caller's own thread.
func (c *Conn) takeTurnLocked() (turn readerTurn) {
	switch {
	case !c.mayReadLocked():
		return noTurn
	case c.maySpin():
		turn = spinning
	case c.parking != nil && pollers.possible():
		turn = sleeping
	}
	c.reading = turn != noTurn
	return turn
}

// pollForAnswer is a caller's turn as the reader.
func (c *Conn) pollForAnswer(ctx context.Context, turn readerTurn, sent bool) {
	got := gotNothing
	if turn == spinning {
		if sent {
			_, got = c.spin(false)
		}
		pollers.leave()
	}
	if sent && got != gotWork && c.parking != nil {
		c.park(ctx)
	}
	c.stopReading(untilOurTurn)
}

// listen is the turn of a goroutine that the watcher has given the role.
func (c *Conn) listen() {
	v, got := c.receive(true)
	for got == gotBytes && c.in.partway() {
		v, got = c.receive(true)
	}
	for spun := false; v != nil; spun = true {
		if spun && v.alone {
			c.stopReading(untilAnswered)
		} else {
			c.stopReading(forGood)
		}
		c.work(v)
		if !c.resumeReading(v) {
			return
		}
		v, _ = c.spin(true)
		pollers.leave()
	}
	c.stopReading(forGood)
}

// resumeReading reports whether the goroutine that has served v is to spin for
// the next call. If so it has the role, and a place among the pollers.
//
// A goroutine that v woke is queued behind this one, and would wait for the spin.
// A call to a client usually wakes one, and so does a write that has observers.
func (c *Conn) resumeReading(v *invocation) bool {
	wanted := c.root == nil && !c.watcher.crew.behind()
	if wanted && v.out.written {
		runtime.Gosched()
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	spin := wanted && c.mayReadLocked() && c.maySpin()
	c.reading = c.reading || spin
	c.watchLocked()
	return spin
}

// mayReadLocked reports whether the role is free for a goroutine to take by itself.
func (c *Conn) mayReadLocked() bool { return !c.reading && c.err == nil && !c.deaf }

// A pause says whether a reader that stops expects to be reading again soon.
// Only then is the watcher left uninformed, for that takes a timer.
type pause int

const (
	forGood       pause = iota
	untilOurTurn        // a caller may soon call again
	untilAnswered       // the peer is waiting for the call that we are about to serve
)

// stopReading gives the role up.
func (c *Conn) stopReading(p pause) {
	c.mu.Lock()
	c.reading = false
	ended := c.err != nil
	if p == untilOurTurn && !c.quiet && !ended && len(c.exports) == 0 {
		c.quiet = true
		time.AfterFunc(quietFor, c.endQuiet)
	}
	if p != untilAnswered || len(c.waiters) > 0 || c.draining {
		c.watchLocked()
	} else if !c.unswept && !ended {
		c.unswept = true
		c.watcher.sweepSoon(c)
	}
	c.mu.Unlock()
	if ended {
		c.closeSocket()
	}
}

// watchLocked has the watcher wait for just what nobody else attends to.
func (c *Conn) watchLocked() {
	var events uint32
	switch {
	case c.drained:
	case c.reading:
		events = c.watched & unix.EPOLLRDHUP // which no answer sets off
	case c.quiet && len(c.exports)+len(c.waiters)+len(c.serving) == 0 && !c.draining:
		events = unix.EPOLLRDHUP // a peer that holds nothing of ours and owes no answer has only its end to tell
	default:
		events = unix.EPOLLIN
	}
	if c.full {
		events |= unix.EPOLLOUT
	}
	if events != c.watched && c.err == nil {
		c.watched = events
		c.watcher.arm(c.fd, events)
	}
}

// endQuiet has the watcher look for bytes again.
func (c *Conn) endQuiet() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.quiet = false
	c.watchLocked()
}

// awaitRoom has the outbox flushed once the socket can take more.
func (c *Conn) awaitRoom() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.full = true
	c.watchLocked()
}

// swept is the watcher's call after sweepSoon.
func (c *Conn) swept() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.unswept = false
	c.watchLocked()
}

// woken is the watcher's call when events have happened, or seem to have. It
// reports whether the watcher has been given the reader's role.
func (c *Conn) woken(events uint32) (read bool) {
	const broken = unix.EPOLLHUP | unix.EPOLLERR
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err != nil {
		return false
	}
	c.watched = 0
	if events&(unix.EPOLLIN|unix.EPOLLRDHUP|broken) != 0 && !c.reading && !c.drained {
		c.reading, read = true, true
	}
	if events&(unix.EPOLLOUT|broken) != 0 && c.full {
		c.full = false
		c.tasks++
		go c.flush()
	}
	c.watchLocked()
	return read
}

// readProgress is what one read came to.
type readProgress int

const (
	gotNothing readProgress = iota
	gotBytes
	gotWork // a call to serve, an answer that was awaited, or the end
)

// receive reads once and acts on every frame that is then whole. If serve is
// set and the last of them is a call, it returns that for the reader to serve.
func (c *Conn) receive(serve bool) (*invocation, readProgress) {
	if came, err := c.in.fill(c.fd); err != nil {
		c.readFailed(err)
		return nil, gotWork
	} else if !came {
		return nil, gotNothing
	}
	return c.parse(serve)
}

// receiveByLane is receive for a reader whose box is open.
func (c *Conn) receiveByLane(serve bool) (*invocation, readProgress) {
	var err error
	if c.in.rest, err = c.lane.in.shut(); err != nil {
		c.fail(err)
		return nil, gotWork
	}
	if len(c.in.rest) == 0 {
		return c.receive(serve)
	}
	return c.parse(serve)
}

func (c *Conn) parse(serve bool) (*invocation, readProgress) {
	for got := gotBytes; ; {
		var f frame
		var v *invocation
		whole, err := c.in.next(&f)
		woke := false
		if whole {
			v, woke, err = c.dispatch(&f)
		}
		switch {
		case err != nil:
			c.fail(err)
			return nil, gotWork
		case !whole:
			return nil, got
		case v != nil && serve && len(c.in.rest) == 0:
			return v, gotWork
		case v != nil:
			go c.work(v)
			got = gotWork
		case woke:
			got = gotWork
		}
	}
}

// dispatch acts on a frame. It returns a call that is to start, or reports
// that a caller has its answer. An error ends the connection.
func (c *Conn) dispatch(f *frame) (v *invocation, woke bool, err error) {
	if f.refs > 0 {
		err = c.resolve(f)
	}
	switch {
	case err != nil:
	case f.asks():
		v, err = c.called(f)
	case f.kind == kindReply || f.kind == kindError:
		woke, err = c.answered(f)
	case f.kind == kindCancel:
		c.canceled(f)
	case f.kind == kindRelease:
		err = c.unexport(f.target, tally{all: f.id, strong: f.parent})
	case f.kind == kindLane:
		err = c.laneOffered(f)
	case f.kind == kindGoodbye:
		err = farewell(f.code, f.load.data)
		c.end(ending{cause: err, undelivered: f.code == 0})
	}
	c.account.refund(&f.charge)
	f.load.free(c.release)
	return v, woke, err
}

// farewell is the reason that a goodbye frame gives.
func farewell(code uint32, text []byte) error {
	if code == 0 {
		return errShutDown
	}
	return newCallError(errcode.Code(code), string(text), false)
}

func (c *Conn) readFailed(err error) {
	switch {
	case !errors.Is(err, io.EOF) && !errors.Is(err, unix.ECONNRESET):
		c.fail(errcode.Of(err).Errorf("cannot read from the socket: %w", err))
	case !c.finishDraining():
		c.end(ending{cause: errPeerGone})
	}
}
