package content

import (
	"context"
	"maps"
	"slices"
	"sync"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/adaptor"
	"github.com/transom/transom/gocore/internal/caller"
	"github.com/transom/transom/gocore/internal/pager"
	"github.com/transom/transom/gocore/internal/wire"
	"github.com/transom/transom/internal/principal"
	"github.com/transom/transom/internal/quota"
)

// userCounters count what one user or app holds in a host, over all its connections.
type userCounters struct {
	cursors, observers, windows, spool *quota.Counter
}

func (h *Host) quotasOf(id principal.ID) *userCounters {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.users[id] == nil {
		l := h.opts.Limits
		h.users[id] = &userCounters{
			cursors: quota.New("Cursors", l.Cursors), observers: quota.New("Observers", l.Observers),
			windows: quota.New("WindowBytes", l.WindowBytes), spool: quota.New("SpoolBytes", l.SpoolBytes),
		}
	}
	return h.users[id]
}

// A clientSession is one client's connection to one authority: the root object that
// it calls, and its unstable reference. All that the client has open ends with it.
type clientSession struct {
	pub       *published
	authority string
	peer      binderlike.Identity
	quotas    *userCounters
	cursors   *adaptor.Server
	sql       caller.SQLState
	ending    sync.Once

	mu sync.Mutex // guards held and ended
	// held has the client's observers, leases and transactions. Each stays until
	// it has been released, so that a Status counts a rollback still under way.
	held  map[binderlike.Releaser]struct{}
	ended bool
}

// admit starts a session for a caller who has any right at all. If it has a
// connection, ended is closed when that ends.
func (p *published) admit(authority string, peer binderlike.Identity, ended <-chan struct{}) (*binderlike.Handle, error) {
	h, id := p.host, principalOf(&peer)
	if !p.guard.access(peer).admitted() {
		h.opts.Logger.Warn("refused a connection", "authority", authority, id.Attr(), "pid", peer.PID)
		return nil, errcode.Denied.Errorf("permission denied: %s may not use %q", id, authority)
	}
	if !h.activity.enter() {
		return nil, binderlike.ErrNotDelivered
	}
	defer h.activity.leave(false)
	a, l := h.quotasOf(id), h.opts.Limits
	s := &clientSession{pub: p, authority: authority, peer: peer, quotas: a, held: map[binderlike.Releaser]struct{}{}}
	s.cursors = adaptor.NewServer(adaptor.Settings{
		Cursors: a.cursors, Windows: a.windows, Storage: pager.Storage{Dir: h.opts.SpoolDir, Quota: a.spool},
		Idle: l.CursorIdle, Expiry: l.CursorExpiry, Nesting: l.Nesting, Ended: ended,
	})
	p.mu.Lock()
	defer p.mu.Unlock()
	p.sessions[s] = struct{}{}
	return binderlike.NewHandle(s), nil
}

func (p *published) allSessions() []*clientSession {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Collect(maps.Keys(p.sessions))
}

func (s *clientSession) Interface() string { return wire.Provider }

func (s *clientSession) Transact(ctx context.Context, code uint32, in, out *binderlike.Parcel) error {
	return s.serve(ctx, nil, code, in, out)
}

// A releasable is an object that a client holds. Release may be called twice.
type releasable interface {
	binderlike.Object
	binderlike.Releaser
}

// lend writes a handle to o, which is released when the client lets go of it
// or the session ends. Its Release must call forget.
func (s *clientSession) lend(o releasable, out *binderlike.Parcel) {
	s.mu.Lock()
	ended := s.ended
	if !ended {
		s.held[o] = struct{}{}
	}
	s.mu.Unlock()
	if ended {
		out.Fail(errcode.Dead.Errorf("the connection has ended"))
	}
	h := binderlike.NewHandle(o)
	out.WriteHandle(h)
	h.Close()
}

func (s *clientSession) forget(o binderlike.Releaser) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.held, o)
}

func (s *clientSession) holdings() []binderlike.Releaser {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Keys(s.held))
}

func (s *clientSession) endTransactions() {
	for _, o := range s.holdings() {
		if t, ok := o.(*hostTx); ok {
			t.decide(errHostGone)
		}
	}
}

// Release ends the session, and returns when the provider is free of it.
func (s *clientSession) Release() {
	s.ending.Do(func() {
		s.mu.Lock()
		s.ended = true
		s.mu.Unlock()
		for _, o := range s.holdings() {
			o.Release()
		}
		s.cursors.Close()
		s.pub.mu.Lock()
		defer s.pub.mu.Unlock()
		delete(s.pub.sessions, s)
	})
}

// A lease is a stable reference.
type lease struct {
	session *clientSession
	file    *File // that it is for, or nil; its descriptor is closed already
	copied  int   // bytes of the windows quota that a copy of file takes
	ending  sync.Once
}

func (l *lease) lend(out *binderlike.Parcel) {
	l.session.pub.host.activity.hold(1)
	l.session.lend(l, out)
}

func (l *lease) Interface() string { return wire.Lease }

func (l *lease) Transact(ctx context.Context, code uint32, _, _ *binderlike.Parcel) error {
	if code != wire.Outcome || l.file == nil || l.file.outcome == nil {
		return errcode.Unsupported.Errorf("this lease has no call %d", code)
	}
	return l.file.outcome(ctx)
}

func (l *lease) Release() {
	l.ending.Do(func() {
		if l.file != nil {
			l.file.Close()
		}
		l.session.quotas.windows.Give(l.copied)
		l.session.forget(l)
		l.session.pub.host.activity.hold(-1)
	})
}
