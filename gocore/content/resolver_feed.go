package content

import (
	"context"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/adaptor"
	"github.com/transom/transom/gocore/internal/notice"
	"github.com/transom/transom/gocore/internal/pager"
	"github.com/transom/transom/gocore/internal/wire"
	"github.com/transom/transom/internal/shm"
)

// A remoteResult is a result in a provider, with what it takes to watch it and run it again.
type remoteResult struct {
	adaptor.Client
	resolver *Resolver
	uri      string // "" if it cannot be run again
	query    Query
	watch    URI
	began    notice.Moment

	changed chan struct{}
	unwatch func()
}

func (r *Resolver) query(ctx context.Context, uri string, q Query) (*remoteResult, error) {
	f := &remoteResult{resolver: r, uri: uri, query: q}
	var own *shm.Mem
	if q.ClientWindow {
		var err error
		if own, err = adaptor.NewWindow(q.WindowSize); err != nil {
			return nil, err
		}
		q.WindowSize = len(own.Bytes())
	}
	return f, f.open(ctx, providerCall{code: wire.Query, uri: uri}, own, func(p *binderlike.Parcel) {
		writeQuery(p, &q)
		if own != nil {
			p.WriteFD(own.FD())
		}
	})
}

// open takes over own.
func (f *remoteResult) open(ctx context.Context, req providerCall, own *shm.Mem, write func(*binderlike.Parcel)) error {
	reply, l, uri, err := f.resolver.send(ctx, req, write)
	if err != nil {
		if own != nil {
			own.Release()
		}
		return err
	}
	f.began = readMoment(reply)
	if f.watch = readURI(reply, uri); f.watch.IsZero() {
		f.watch = uri
	}
	return f.Open(&l.cache, reply, own)
}

func (f *remoteResult) observe(ctx context.Context) (*Observer, error) {
	return f.resolver.observe(ctx, f.watch, ObserveOptions{Descendants: true}, f.began)
}

// Changed implements pager.Live. Whatever goes wrong, the data may have changed.
func (f *remoteResult) Changed(ctx context.Context) <-chan struct{} {
	if f.changed != nil {
		return f.changed
	}
	changed := make(chan struct{})
	f.changed = changed
	o, err := f.observe(ctx)
	if err != nil {
		close(changed)
		return changed
	}
	life, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	f.unwatch = func() { cancel(); <-done }
	go func() {
		defer close(done)
		defer o.Close()
		if _, _ = o.Next(life); life.Err() == nil {
			close(changed)
		}
	}()
	return changed
}

// Requery implements pager.Live.
func (f *remoteResult) Requery(ctx context.Context) (pager.Abilities, error) {
	if f.uri == "" {
		return pager.Abilities{}, errcode.Unsupported.Errorf("the cursor of a statement cannot be run again")
	}
	again, err := f.resolver.query(ctx, f.uri, f.query)
	if err != nil {
		return pager.Abilities{}, err
	}
	return again.Abilities(), nil
}

// Abilities implements pager.Able.
func (f *remoteResult) Abilities() pager.Abilities {
	a := f.Client.Abilities()
	a.Feed, a.Live, a.Closer = f, f, f
	return a
}

func (f *remoteResult) Close() error {
	if f.unwatch != nil {
		f.unwatch()
	}
	return f.Client.Close()
}
