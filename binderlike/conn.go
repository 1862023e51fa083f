package binderlike

import (
	"context"
	"log/slog"
	"maps"
	"net"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/transom/transom/errcode"
)

// A Conn is a connection to another process. Calls go both ways over it, any
// number at once.
type Conn struct {
	// Locks are taken in this order: out.mu, mu, the watcher's. None is held
	// while a user's code runs or a reference is dropped.

	fd      int // open until the connection has ended and nobody is reading
	peer    Identity
	limits  Limits
	log     *slog.Logger
	account *peerQuotas
	watcher *socketWatcher
	root    *node    // the server's, at the client's end
	parking *parking // likewise
	done    chan struct{}

	calls, sent atomic.Int64

	out outbox
	in  inbox // belongs to the reader
	// lane may be nil. It is changed under out.mu, by the reader or while there is none.
	lane *lane
	spun int // answers that a client found by spinning with no lane; the reader's

	mu      sync.Mutex // guards the fields below
	changed sync.Cond  // signals a step towards being idle, drained or ended
	err     error      // why the connection ended
	tasks   int        // Release methods and flushes running; end and closeSocket until they have run
	closed  bool       // closeSocket has run

	reading   bool        // some goroutine has the reader's role
	spins     pollBackoff // the reader's while there is one
	sharesCPU bool        // likewise; the last spin paid after it let another thread run, which was probably the peer
	full      bool        // the outbox waits for room in the socket
	watched   uint32      // the events that the watcher waits for
	unswept   bool        // the watcher will call swept
	quiet     bool        // a caller has lately been the reader, and endQuiet will run

	draining bool // a shutdown has begun
	deaf     bool // and the peer can write no more
	drained  bool // and all that it wrote has been read

	lastCall uint64
	waiters  map[uint64]*waiter
	tables
	schedule
}

// newConn makes a connection from a copy of socket's descriptor, which Go's
// poller does not know. The caller has the reader's role.
func newConn(socket *net.UnixConn, peer Identity, opts Options, a *peerQuotas) (*Conn, error) {
	c := &Conn{
		peer: peer, limits: opts.Limits, log: opts.Logger, account: a, done: make(chan struct{}),
		out:   outbox{written: headerSize},
		in:    inbox{read: headerSize, account: a, maxBytes: opts.Limits.MessageBytes, buf: make([]byte, readBuffer)},
		tasks: 2, reading: true, waiters: map[uint64]*waiter{}, tables: newTables(), schedule: newSchedule(),
	}
	c.changed.L = &c.mu
	err := withFD(socket, func(fd int) (err error) {
		if kind, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TYPE); kind != unix.SOCK_STREAM {
			return errcode.Invalid.Errorf("the socket is not a stream socket")
		}
		c.fd, err = duplicate(fd)
		return err
	})
	if err != nil {
		return nil, err
	}
	if err := watch(c); err != nil {
		unix.Close(c.fd)
		return nil, err
	}
	return c, nil
}

// Root returns a new handle to the object that the server gave this
// connection. At the server's end it returns nil.
func (c *Conn) Root() *Handle {
	if c.root == nil {
		return nil
	}
	return newHandle(ref{node: c.root}.retain().node)
}

// Peer returns the identity of the process at the other end.
func (c *Conn) Peer() Identity { return c.peer }

// Done returns a channel that is closed when the connection has ended.
func (c *Conn) Done() <-chan struct{} { return c.done }

// Err returns nil until the connection has ended, and then why it did:
// errcode.Dead if the peer went, errcode.Closed after Close, or the fault.
func (c *Conn) Err() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.err
}

// Stats are counts of a connection's traffic from this end.
type Stats struct {
	Calls int64 // round trips begun
	Sent  int64 // frames written, the handshake aside
}

// Stats returns the counts so far.
func (c *Conn) Stats() Stats { return Stats{Calls: c.calls.Load(), Sent: c.sent.Load()} }

// Close ends the connection at once. Calls in flight fail, those being served
// are canceled, and each end releases all that the other held. It does not wait
// for Transact or Release methods to return.
func (c *Conn) Close() error {
	c.end(ending{cause: errConnClosed})
	c.cancelAll(true)
	return nil
}

// fail ends the connection for a fault, and tells the peer which.
func (c *Conn) fail(err error) {
	if c.end(ending{cause: err, explain: true}) {
		c.log.Warn("binderlike: ended a connection", c.peer.principal().Attr(), "pid", c.peer.PID, "error", err)
	}
}

// An ending says how a connection ends.
type ending struct {
	cause       error
	explain     bool // give the peer the cause, if the socket allows
	undelivered bool // the peer never began the calls that it has not answered
}

// end ends the connection, and reports false if it had ended already.
func (c *Conn) end(e ending) bool {
	c.out.mu.Lock()
	c.mu.Lock()
	if c.err != nil {
		c.mu.Unlock()
		c.out.mu.Unlock()
		return false
	}
	if e.explain && len(c.out.queue) == 0 {
		_, _ = transmit(c.fd, goodbye(e.cause), nil, nil) // a courtesy
	}
	_ = unix.Shutdown(c.fd, unix.SHUT_RDWR) // closing is not enough if a child has a copy
	queue, waiters, held, reading := c.out.queue, c.waiters, c.tables, c.reading
	c.err, c.out.err, c.out.queue, c.waiters, c.tables = e.cause, e.cause, nil, nil, tables{}
	close(c.done)
	c.mu.Unlock()
	c.out.mu.Unlock()

	if !reading {
		c.closeSocket()
	}
	for _, f := range queue {
		err := cutOff(e.cause, true)
		if w := waiters[f.id]; w != nil && f.asks() {
			delete(waiters, f.id)
			w.done <- result{err: err}
		}
		c.dequeued(f, err)
	}
	failAll(waiters, cutOff(e.cause, e.undelivered))
	c.cancelAll(false)
	c.releaseAll(held)
	c.addTasks(-1)
	return true
}

// cancelAll cancels the two-way calls being served, and perhaps the one-way ones.
func (c *Conn) cancelAll(oneWayToo bool) {
	c.mu.Lock()
	serving := slices.Collect(maps.Keys(c.serving))
	c.mu.Unlock()
	for _, v := range serving {
		if oneWayToo || !v.oneWay {
			c.cancel(v, context.Canceled)
		}
	}
}

// closeSocket is called once: by end, or by whoever was reading then.
func (c *Conn) closeSocket() {
	c.watcher.remove(c)
	if c.parking != nil {
		c.parking.file.Close()
	}
	unix.Close(c.fd)
	c.in.close()
	c.out.mu.Lock()
	c.dropLaneLocked()
	c.out.mu.Unlock()
	c.mu.Lock()
	c.closed = true
	c.mu.Unlock()
	c.addTasks(-1)
}

func (c *Conn) addTasks(n int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.tasks += n
	c.changed.Broadcast()
}

// await waits until done, which is called under c.mu, reports true.
func (c *Conn) await(done func() bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for !done() {
		c.changed.Wait()
	}
}

// awaitIdle waits until the connection has ended, holds nothing and runs no user's code.
func (c *Conn) awaitIdle() {
	c.await(func() bool { return c.tasks == 0 && len(c.serving) == 0 })
}
