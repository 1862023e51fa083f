package binderlike

import (
	"context"
	"errors"
	"maps"
	"net"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/principal"
)

// A Server accepts connections, and holds each user's and each app's to its [Limits].
type Server struct {
	opts     Options
	stopping context.Context // ends at Shutdown or Close
	stop     context.CancelFunc
	overflow overflowIDs
	closing  chan struct{} // has an element for each refused socket being closed

	mu        sync.Mutex // guards the fields below
	listeners map[*net.UnixListener]struct{}
	conns     map[*Conn]struct{}
	accounts  map[principal.ID]*peerQuotas
	attending int           // goroutines in attend
	finished  chan struct{} // closed once stopping, with none of them left
}

// maxClosing bounds the threads that refused sockets can tie up. A close also
// closes the descriptors that the peer sent, and may block on them.
const maxClosing = 64

// NewServer returns a server with no listeners.
func NewServer(opts Options) *Server {
	s := &Server{
		opts: opts.withDefaults(), finished: make(chan struct{}),
		overflow: readOverflowIDs(), closing: make(chan struct{}, maxClosing),
		listeners: map[*net.UnixListener]struct{}{}, conns: map[*Conn]struct{}{}, accounts: map[principal.ID]*peerQuotas{},
	}
	s.stopping, s.stop = context.WithCancel(context.Background())
	return s
}

// Serve accepts connections on l, which it takes, until l is closed or the
// server stops, and then returns nil. It may be called for many listeners.
//
// root is called for each connection, concurrently, and must not make calls
// over it. It returns a handle to the connection's root object, which the
// server takes, or a refusal, which the client gets as its error.
func (s *Server) Serve(l *net.UnixListener, root func(*Conn) (*Handle, error)) error {
	return s.ServeApp(l, "", root)
}

// ServeApp is Serve for a listener that belongs to an app. Whoever connects
// there has the app's [Identity] and the app's share of the limits, whatever
// its uid. An empty name means no app.
func (s *Server) ServeApp(l *net.UnixListener, app string, root func(*Conn) (*Handle, error)) error {
	defer l.Close()
	if !s.unlessStopping(func() { s.listeners[l] = struct{}{} }) {
		return nil
	}
	defer s.locked(func() { delete(s.listeners, l) })
	for pause := time.Duration(0); ; {
		socket, err := l.AcceptUnix()
		switch {
		case err == nil:
			pause = 0
			if s.unlessStopping(func() { s.attending++ }) {
				go s.attend(socket, app, root)
			} else {
				socket.Close()
			}
		case errors.Is(err, net.ErrClosed):
			return nil
		case errcode.Of(err) == errcode.Limit || errors.Is(err, unix.ENOBUFS):
			if pause == 0 {
				s.opts.Logger.Warn("binderlike: cannot accept connections for now", "error", err)
			}
			pause = min(2*pause+time.Millisecond, maxPause)
			sleep(s.stopping, pause)
		default:
			return errcode.Of(err).Errorf("%w", err)
		}
	}
}

func (s *Server) locked(f func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f()
}

// unlessStopping runs f under the lock, and reports whether it did.
func (s *Server) unlessStopping(f func()) (ran bool) {
	s.locked(func() {
		if ran = s.stopping.Err() == nil; ran {
			f()
		}
	})
	return ran
}

// attend looks after one connection from its handshake to its last Release.
func (s *Server) attend(socket *net.UnixConn, app string, root func(*Conn) (*Handle, error)) {
	defer s.locked(func() {
		if s.attending--; s.attending == 0 && s.stopping.Err() != nil {
			close(s.finished)
		}
	})
	c, err := s.admit(socket, app)
	if err != nil {
		_, _ = socket.Write(goodbye(err)) // fits in an empty socket
		s.closing <- struct{}{}
		socket.Close()
		<-s.closing
		return
	}
	socket.Close()
	defer s.locked(func() { delete(s.conns, c) })
	if err := s.welcome(c, root); err != nil {
		c.end(ending{cause: err, explain: true})
	}
	c.stopReading(forGood)
	select {
	case <-c.done:
	case <-s.stopping.Done():
		c.drain()
	}
	c.await(func() bool { return c.closed }) // a close that blocks still counts against its user
	c.account.connections.Give(1)
	c.awaitIdle()
}

// identify says who is at the other end of a socket that was accepted for app.
func (s *Server) identify(socket *net.UnixConn, app string) (Identity, error) {
	peer, err := PeerOf(socket)
	switch {
	case err != nil:
		return Identity{}, err
	case app != "":
		return Identity{UID: principal.NoID, GID: principal.NoID, PID: peer.PID, App: app}, nil
	}
	return s.overflow.vet(peer)
}

// admit counts a connection to its user or app, and reads its hello.
func (s *Server) admit(socket *net.UnixConn, app string) (c *Conn, err error) {
	peer, err := s.identify(socket, app)
	if err != nil {
		return nil, err
	}
	a := s.accountOf(peer.principal())
	if err := a.connections.Take(1); err != nil {
		return nil, err
	}
	if _, err = readHello(s.stopping, socket); s.stopping.Err() != nil {
		err = errShutDown
	}
	if err == nil {
		c, err = newConn(socket, peer, s.opts, a)
	}
	if err != nil {
		a.connections.Give(1)
	}
	return c, err
}

func (s *Server) accountOf(id principal.ID) *peerQuotas {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.accounts[id] == nil {
		s.accounts[id] = newPeerQuotas(s.opts.Limits)
	}
	return s.accounts[id]
}

// welcome gives c its root object and answers its hello.
func (s *Server) welcome(c *Conn, root func(*Conn) (*Handle, error)) (err error) {
	if !s.unlessStopping(func() { s.conns[c] = struct{}{} }) {
		return errShutDown
	}
	defer survive(c.log, "the server's root function", &err)
	h, err := root(c)
	if err != nil {
		h.Close()
		return flatten(err)
	}
	defer h.Close()
	r, err := h.hold()
	if err != nil {
		return errcode.Internal.Errorf("the server has no root object: %w", err)
	}
	defer r.release()
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err == nil {
		c.addExportLocked(rootID, r.node).lend(tally{1, 1})
		_, _ = transmit(c.fd, hello(), nil, nil) // fits in an empty socket; if the peer has gone, the reader finds out
	}
	return nil
}

// stopAccepting closes the listeners, and has every connection drained.
func (s *Server) stopAccepting() {
	var listeners []*net.UnixListener
	s.unlessStopping(func() {
		s.stop()
		if s.attending == 0 {
			close(s.finished)
		}
		listeners = slices.Collect(maps.Keys(s.listeners))
	})
	for _, l := range listeners {
		l.Close()
	}
}

// Shutdown stops the server without losing a call. It closes the listeners,
// refuses new calls with [ErrNotDelivered], finishes those in flight and the
// one-way calls already sent, and waits for the Release of all that peers
// held. If ctx ends first, it closes the server and returns ctx's error.
func (s *Server) Shutdown(ctx context.Context) error {
	s.stopAccepting()
	select {
	case <-s.finished:
		return nil
	case <-ctx.Done():
		s.Close()
		return errcode.Of(ctx.Err()).Errorf("calls were still in flight at shutdown: %w", ctx.Err())
	}
}

// Close closes the listeners, and every connection as [Conn.Close] does.
func (s *Server) Close() error {
	s.stopAccepting()
	var conns []*Conn
	s.locked(func() { conns = slices.Collect(maps.Keys(s.conns)) })
	for _, c := range conns {
		c.Close()
	}
	return nil
}
