package content

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/notice"
	"github.com/transom/transom/gocore/internal/rundir"
	"github.com/transom/transom/internal/appdir"
	"github.com/transom/transom/internal/principal"
)

// How the host works
//
// A Host has a published for each provider, which has a clientSession for each
// connection. Each request becomes a call, which is also the context that the
// provider is given. What a client holds between calls belongs to its session:
// cursors, leases, observers and transactions. All of it ends with the session.
//
// The host runs these goroutines:
//
//   - One for each socket accepts connections.
//   - The transport's goroutine that read a call also serves it, and owns the
//     call and its parcels. A client in this process lends its own goroutine.
//   - One for each transaction or savepoint waits inside the provider's Transact,
//     and owns the outcome. A second one keeps a transaction's time limit.
//   - One for each observer takes from its queue and calls the client.
//   - One for each pipe runs the provider's writer.
//   - The idle timer's stops the host. Package adaptor has those of cursors.
//
// Notices have no goroutine of their own. Whoever commits carries them to the
// observers' queues; see package notice.
//
// Locks are taken in this order:
//
//  1. hostTx.mu, a transaction's before its savepoint's. It makes their calls
//     run one at a time. Of the host's locks, only it is held while provider
//     code runs. A cursor's locks, in package adaptor, come next.
//  2. One of Host.mu, then registry.mu; guard.mu, which is held while the grants
//     file is written; or the locks of package notice, in their own order.
//  3. published.mu, clientSession.mu and activity.mu. Nothing is locked under these.
//
// Checks of access take no lock. Every call into a provider is under a deferred
// contain, so that a panic fails only what the provider was asked to do.

// shutdownTime is how long calls in flight get when nobody gave a context.
const shutdownTime = 30 * time.Second

// A Host publishes providers and serves their clients. It is safe for
// concurrent use.
type Host struct {
	opts     HostOptions // with defaults filled in
	server   *binderlike.Server
	activity activity
	done     chan struct{}
	halt     context.Context // ends when calls in flight are to be cut off
	cutOff   context.CancelFunc
	stopping sync.Once
	stopErr  error // set before done is closed

	mu        sync.Mutex // guards the rest
	published []*published
	users     map[principal.ID]*userCounters
	stopped   bool
}

// A published is a provider and the state that the host keeps for it.
type published struct {
	provider    Provider
	authorities []string
	host        *Host
	guard       *guard
	hub         *notice.Hub[URI]
	apps        map[string]string // folders, by the app's name
	sockets     []hostSocket      // guarded by host.mu

	mu       sync.Mutex // guards sessions
	sessions map[*clientSession]struct{}
}

// NewHost returns a host with nothing published. Close it when done.
//
// When a broker has started this process, an IdleTime of 0 means the one in
// the provider's manifest.
func NewHost(opts HostOptions) (_ *Host, err error) {
	if opts.Dir == "" {
		opts.Dir, err = rundir.Default()
	}
	if err == nil {
		opts.Dir, err = filepath.Abs(opts.Dir)
	}
	if err == nil {
		err = opts.Limits.check()
	}
	if text := os.Getenv(idleVar); err == nil && text != "" && opts.IdleTime == 0 && !opts.Private {
		if opts.IdleTime, err = time.ParseDuration(text); err != nil {
			err = errcode.Invalid.Errorf("$%s: %w", idleVar, err)
		}
	}
	if err != nil {
		return nil, err
	}
	opts.Limits, opts.Logger = opts.Limits.withDefaults(), cmp.Or(opts.Logger, silent)
	l := opts.Limits
	h := &Host{opts: opts, done: make(chan struct{}), users: map[principal.ID]*userCounters{}}
	h.halt, h.cutOff = context.WithCancel(context.Background())
	h.server = binderlike.NewServer(binderlike.Options{Logger: opts.Logger, Limits: binderlike.Limits{
		Connections: l.Connections, Handles: l.Handles, Calls: l.Calls, MessageBytes: l.MessageBytes, Nesting: l.Nesting,
	}})
	if !opts.Private {
		go rundir.TrimOutput(h.halt)
	}
	h.activity.init(opts.IdleTime, func() {
		opts.Logger.Info("stopping, as nobody is using the providers", "idle", opts.IdleTime)
		_ = h.shutdownInTime() // Shutdown and Close report the same error
	})
	return h, nil
}

var silent = slog.New(slog.DiscardHandler)

// Serve publishes one provider, to this user and root, until ctx ends. Calls in
// flight are then finished, and it returns nil. For anything more use a [Host].
func Serve(ctx context.Context, authority string, p Provider) error {
	h, err := NewHost(HostOptions{})
	if err != nil {
		return errors.Join(err, closeProvider(silent, p))
	}
	if err = h.Publish(ctx, Publication{Authorities: []string{authority}, Provider: p}); err == nil {
		select {
		case <-ctx.Done():
		case <-h.Done():
		}
	}
	return errors.Join(err, h.shutdownInTime())
}

// Publish creates the providers in order, and then makes them all reachable.
// It takes them over: if it fails, none is published and all are closed. A name
// that is already served is errcode.Exists.
func (h *Host) Publish(ctx context.Context, publications ...Publication) (err error) {
	var made []*published
	defer func() {
		if err != nil {
			for _, p := range publications {
				err = errors.Join(err, closeProvider(h.opts.Logger, p.Provider))
			}
		}
	}()
	if !h.activity.enter() {
		return errHostClosed
	}
	defer h.activity.leave(false)
	for _, pub := range publications {
		p, err := h.create(ctx, pub)
		if err != nil {
			return err
		}
		made = append(made, p)
	}
	if err := h.listen(made); err != nil {
		return err
	}
	h.activity.expectCall()
	if !h.opts.Private {
		rundir.Ready()
	}
	return nil
}

var errHostClosed = errcode.Closed.Errorf("the host has stopped")

func (h *Host) create(ctx context.Context, pub Publication) (p *published, err error) {
	defer contain(h.opts.Logger, "publish", &err)
	if pub.Provider == nil || len(pub.Authorities) == 0 {
		return nil, errcode.Invalid.Errorf("a publication needs a provider and an authority")
	}
	pub.Authorities = append([]string(nil), pub.Authorities...)
	for _, authority := range pub.Authorities {
		if NewURI(authority).IsZero() {
			return nil, errcode.Invalid.Errorf("%q cannot be an authority", authority)
		}
	}
	p = &published{provider: pub.Provider, authorities: pub.Authorities, host: h, hub: notice.NewHub[URI](), sessions: map[*clientSession]struct{}{}}
	if !h.opts.Private {
		if p.apps, err = appdir.MakeAll(pub.Apps, h.opts.Dir, h.opts.SpoolDir, pub.GrantsFile); err != nil {
			return nil, err
		}
	}
	if c, ok := pub.Provider.(Creator); ok {
		if err := c.Create(ctx, (*Notifier)(notice.NewOutlet(p.hub, p.authorities))); err != nil {
			return nil, err
		}
	}
	if p.guard, err = newGuard(ctx, pub); err != nil {
		return nil, err
	}
	p.guard.log = h.opts.Logger
	for _, app := range p.guard.namedApps() {
		if pub.Apps[app] == "" {
			h.opts.Logger.Warn("the policy names an app that has no folder, so it cannot connect", "authority", pub.Authorities[0], "app", app)
		}
	}
	return p, nil
}

// Done returns a channel that is closed once the host has stopped, by Shutdown,
// Close or idleness.
func (h *Host) Done() <-chan struct{} { return h.done }

// Shutdown gives up the host's names, finishes the calls in flight, and closes
// the providers. A call that arrives meanwhile is turned away unbegun, so its
// resolver tries a successor. Open cursors and transactions end. If ctx ends
// first, calls are cut off as by Close and its error is returned.
func (h *Host) Shutdown(ctx context.Context) error {
	stop := context.AfterFunc(ctx, h.cutOff)
	h.stopping.Do(h.stop)
	if !stop() {
		return errors.Join(h.stopErr, ctx.Err())
	}
	return h.stopErr
}

func (h *Host) shutdownInTime() error {
	ctx, cancel := context.WithTimeout(context.Background(), shutdownTime)
	defer cancel()
	return h.Shutdown(ctx)
}

// Close is Shutdown with no patience: it cancels the calls of other processes.
// It still waits for them to return, so a provider is never closed during one.
func (h *Host) Close() error {
	h.cutOff()
	h.stopping.Do(h.stop)
	return h.stopErr
}

func (h *Host) stop() {
	defer close(h.done)
	defer h.cutOff()
	quiet := h.activity.stop()
	h.mu.Lock()
	h.stopped = true
	all := h.published
	for _, p := range all {
		p.withdrawLocked()
	}
	h.mu.Unlock()

	// A call in flight may be waiting for a transaction that can no longer commit.
	for _, p := range all {
		for _, s := range p.allSessions() {
			s.endTransactions()
		}
	}
	if h.server.Shutdown(h.halt) != nil {
		h.server.Close()
	}
	<-quiet
	for _, p := range all {
		for _, s := range p.allSessions() {
			s.Release()
		}
		h.stopErr = errors.Join(h.stopErr, closeProvider(h.opts.Logger, p.provider))
	}
}
