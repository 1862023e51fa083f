package content

import (
	"context"
	"errors"
	"os"
	"sync/atomic"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/adaptor"
	"github.com/transom/transom/gocore/internal/launch"
	"github.com/transom/transom/gocore/internal/rundir"
)

// A providerName is a provider as a URI names it.
type providerName struct{ authority, user string }

// A providerLink is a resolver's unstable reference to a provider.
type providerLink struct {
	target providerName
	users  atomic.Int32  // calls, and one for being in the resolver's map; the last closes root
	ready  chan struct{} // closed when the next group is set, or connecting has failed

	root *binderlike.Handle // nil if connecting failed
	conn *binderlike.Conn   // nil for a provider in this process
	gone <-chan struct{}
	dir  string // where the provider was found

	cache adaptor.Cache
}

// A fate is what became of a call that failed.
type fate int

const (
	answered fate = iota // the error is the provider's, or the call was never fit to send
	unbegun              // it can be sent again
	lost                 // it may have run
)

func (l *providerLink) fate(ctx context.Context, err error) fate {
	switch {
	case errors.Is(err, binderlike.ErrNotDelivered):
		return unbegun
	case errors.Is(err, errcode.Dead):
		// A provider may itself report that some other process is dead.
		if l.conn != nil && l.conn.Err() != nil {
			return lost
		}
	case l.conn != nil && ctx.Err() != nil && errors.Is(err, ctx.Err()):
		return lost
	}
	return answered
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// acquire returns the link to a provider. One caller connects while the others
// wait, and each of those tries for itself if that fails. Release the link.
func (r *Resolver) acquire(ctx context.Context, t providerName, passive bool) (*providerLink, error) {
	for {
		r.mu.Lock()
		l, known := r.links[t]
		if !known {
			l = &providerLink{target: t, ready: make(chan struct{})}
			l.users.Store(1)
			r.links[t] = l
		}
		l.users.Add(1)
		r.mu.Unlock()
		if !known {
			return l, r.establish(ctx, l, passive)
		}
		if !isClosed(l.ready) {
			select {
			case <-l.ready:
			case <-ctx.Done():
				l.release()
				return nil, ctx.Err()
			}
		}
		if l.root != nil {
			return l, nil
		}
	}
}

func (r *Resolver) establish(ctx context.Context, l *providerLink, passive bool) error {
	defer close(l.ready)
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(r.life, cancel)()
	err := r.life.Err()
	if err == nil {
		err = r.connect(ctx, l, passive)
	}
	if err == nil && !r.spawn(func() { r.tend(l) }) {
		l.close()
		l.root.Close()
		l.root, err = nil, errResolverClosed
	}
	if err != nil {
		r.retire(l)
		if r.life.Err() != nil {
			return errResolverClosed
		}
	}
	return err
}

// tend closes a link when either end has finished with it.
func (r *Resolver) tend(l *providerLink) {
	select {
	case <-l.gone:
		r.logger.Debug("the provider has gone", "authority", l.target.authority)
	case <-r.life.Done():
	}
	r.retire(l)
	l.close()
}

func (l *providerLink) close() {
	if l.conn != nil {
		l.conn.Close()
	}
	l.cache.Close()
	l.release()
}

func (l *providerLink) release() {
	if l.users.Add(-1) == 0 {
		l.root.Close()
	}
}

// retire keeps new calls off a link. Those in flight may still be answered.
func (r *Resolver) retire(l *providerLink) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.links[l.target] == l {
		delete(r.links, l.target)
	}
}

// errNoProvider tells a missing provider from something missing in one.
var errNoProvider = errors.New("no provider")

type noProvider struct{ error }

func (e noProvider) Unwrap() []error { return []error{e.error, errNoProvider} }

// connect tries this process, then running providers, then the broker.
func (r *Resolver) connect(ctx context.Context, l *providerLink, passive bool) (err error) {
	authority := l.target.authority
	if !passive && !r.remote && l.target.user == "" {
		if _, err := launch.Here(ctx, r.dirs, authority); err != nil {
			return err
		}
	}
	for range maxHandOvers {
		if err = r.connectRunning(ctx, l); !errors.Is(err, errNoProvider) || passive {
			return err
		}
		if _, err := launch.Start(ctx, r.dirs, authority); errcode.Of(err) == errcode.NotFound {
			return noProvider{err}
		} else if err != nil {
			return err
		}
	}
	return errcode.Unavailable.Errorf("the provider of %q stops as soon as it has started", authority)
}

func (r *Resolver) connectRunning(ctx context.Context, l *providerLink) error {
	var refusal error
	for _, dir := range r.dirs {
		err := r.connectLocal(dir, l)
		if errors.Is(err, errcode.NotFound) || errors.Is(err, errcode.Dead) {
			err = r.connectSocket(ctx, dir, l)
		}
		switch {
		case err == nil:
			l.dir = dir
			r.logger.Debug("connected", "authority", l.target.authority, "dir", dir, "local", l.conn == nil)
			return nil
		case errcode.Of(err) == errcode.NotFound, errcode.Of(err) == errcode.Dead: // absent, or leaving
		case refusal == nil:
			refusal = err
		}
	}
	if refusal != nil {
		return refusal
	}
	return noProvider{errcode.NotFound.Errorf("no provider of %q is running", l.target.authority)}
}

func (r *Resolver) connectLocal(dir string, l *providerLink) (err error) {
	p := locals.find(dir, l.target.authority)
	if p == nil || r.remote {
		return errcode.NotFound
	}
	if err := rundir.Trust(dir, l.target.authority, os.Geteuid(), l.target.user); err != nil {
		return err
	}
	l.gone = p.host.done
	l.root, err = p.admit(l.target.authority, binderlike.Self(), nil)
	return err
}

func (r *Resolver) connectSocket(ctx context.Context, dir string, l *providerLink) error {
	socket, err := rundir.Dial(ctx, dir, l.target.authority)
	if err != nil {
		return err
	}
	peer, err := binderlike.PeerOf(socket)
	if err == nil {
		err = rundir.Trust(dir, l.target.authority, peer.UID, l.target.user)
	}
	if err != nil {
		socket.Close()
		return err
	}
	conn, err := binderlike.Connect(ctx, socket, binderlike.Options{Logger: r.logger})
	if err != nil {
		return err
	}
	l.conn, l.root, l.gone = conn, conn.Root(), conn.Done()
	return nil
}
