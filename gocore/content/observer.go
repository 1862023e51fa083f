package content

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/notice"
	"github.com/transom/transom/gocore/internal/rundir"
	"github.com/transom/transom/gocore/internal/wire"
)

// An Observer hears of changes at a URI. It outlives its provider: when that is
// back, the next [Change] says Missed. It neither keeps a provider running nor
// starts one again. It is safe for concurrent use.
type Observer struct {
	resolver *Resolver
	uri      URI
	opts     ObserveOptions
	token    int64 // marks the changes made with Context
	queue    *notice.Queue[URI]
	cancel   context.CancelFunc
	done     chan struct{}
}

// Observe starts an observer, which hears of every change that commits after
// it returns. Close it when done. ctx bounds only the start.
func (r *Resolver) Observe(ctx context.Context, uri string, opts ObserveOptions) (*Observer, error) {
	u, err := ParseURI(uri)
	if err != nil {
		return nil, err
	}
	return r.observe(ctx, u, opts, notice.Moment{})
}

func (r *Resolver) observe(ctx context.Context, u URI, opts ObserveOptions, since notice.Moment) (*Observer, error) {
	u = u.Prefix(u.Len())
	o := &Observer{resolver: r, uri: u, opts: opts, token: rand.Int64() | 1, queue: notice.NewQueue(u), done: make(chan struct{})}
	reg, err := o.register(ctx, since, false)
	if err != nil {
		return nil, err
	}
	life, cancel := context.WithCancel(r.life)
	o.cancel = cancel
	if !r.spawn(func() { o.renew(life, reg) }) {
		cancel()
		reg.lease.Close()
		return nil, errResolverClosed
	}
	return o, nil
}

// Next waits for a change. Changes wait in a bounded queue meanwhile, so an
// observer that is slow to call it slows nobody, and is told what it Missed.
func (o *Observer) Next(ctx context.Context) (Change, error) {
	changes, err := o.queue.Take(ctx, 1)
	if err != nil {
		return Change{}, err
	}
	m := changes[0]
	return Change{URIs: m.URIs, Flags: Flags(m.Flags), Self: m.Self, Missed: m.Missed}, nil
}

// Context returns a context whose writes count as this observer's own. It does
// not hear of them, unless it asked for [ObserveOptions.Self].
func (o *Observer) Context(ctx context.Context) context.Context {
	return carried{token: o.token, tx: carriedBy(ctx).tx}.in(ctx)
}

// Close stops the observer. Next then fails with errcode.Closed.
func (o *Observer) Close() error {
	o.cancel()
	<-o.done
	_, _ = o.queue.Poll(notice.QueuedURIs)
	return nil
}

// A registration is an observer's presence in one run of a provider, and the
// object that the provider calls.
type registration struct {
	observer *Observer
	lease    *binderlike.Handle
	ended    chan struct{} // closed when the provider lets go, as it does by dying
}

func (g *registration) Interface() string { return wire.Observer }

func (g *registration) Release() { close(g.ended) }

func (g *registration) Transact(_ context.Context, code uint32, in, _ *binderlike.Parcel) error {
	if code != wire.Changed {
		return errcode.Unsupported.Errorf("an observer has no call %d", code)
	}
	changes := readChanges(in, g.observer.uri)
	if in.Err() == nil {
		g.observer.queue.Push(changes...)
	}
	return in.Err()
}

func (o *Observer) register(ctx context.Context, since notice.Moment, passive bool) (*registration, error) {
	g := &registration{observer: o, ended: make(chan struct{})}
	callback := binderlike.NewHandle(g)
	defer callback.Close()
	// An observer is no part of a transaction, which may end first.
	ctx = carried{token: o.token}.in(ctx)
	req := providerCall{code: wire.Observe, uri: o.uri.String(), passive: passive}
	return g, o.resolver.ask(ctx, req, func(p *binderlike.Parcel) {
		p.WriteBool(o.opts.Descendants)
		p.WriteBool(o.opts.Self)
		writeMoment(p, since)
		p.WriteHandle(callback)
	}, func(p *binderlike.Parcel) { g.lease = readHandle(p) })
}

// renew registers again each time that a registration ends, until ctx does.
func (o *Observer) renew(ctx context.Context, g *registration) {
	defer close(o.done)
	for {
		select {
		case <-g.ended:
		case <-ctx.Done():
		}
		g.lease.Close()
		var err error
		if g, err = o.registerAgain(ctx); err != nil {
			if ctx.Err() != nil {
				err = errcode.Closed.Errorf("the observer is closed")
			}
			o.queue.End(err)
			return
		}
		o.queue.Miss()
	}
}

func (o *Observer) registerAgain(ctx context.Context) (*registration, error) {
	for pause := time.Millisecond; ; pause = min(2*pause, time.Second) {
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
		if err := o.resolver.await(ctx, o.uri.Authority()); err != nil {
			return nil, err
		}
		g, err := o.register(ctx, notice.Moment{}, true)
		if !errors.Is(err, errNoProvider) && !errors.Is(err, errcode.Dead) && !errors.Is(err, errcode.Limit) {
			return g, err
		}
	}
}

// await returns when a provider may be running.
func (r *Resolver) await(ctx context.Context, authority string) error {
	waiting, wake := context.WithCancel(ctx)
	defer wake()
	defer context.AfterFunc(locals.nextAdd(), wake)()
	for _, dir := range r.dirs {
		if locals.find(dir, authority) != nil {
			return nil
		}
	}
	if err := rundir.Await(waiting, r.dirs, authority); waiting.Err() == nil {
		return err
	}
	return ctx.Err()
}

// Notify announces that the data at some URIs of one provider has changed. It
// needs the [Write] right at each.
func (r *Resolver) Notify(ctx context.Context, flags Flags, uris ...string) error {
	if len(uris) == 0 {
		return nil
	}
	return r.ask(ctx, providerCall{code: wire.Notify, uri: uris[0]}, func(p *binderlike.Parcel) {
		p.WriteUint32(uint32(flags))
		wire.WriteStrings(p, uris[1:])
	}, nil)
}
