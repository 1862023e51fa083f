package content

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"path/filepath"
	"sync"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/rundir"
	"github.com/transom/transom/gocore/internal/wire"
)

// A Resolver reaches providers by URI. It keeps one connection to each, has a
// broker start those that are not running, and calls those in this process
// directly. It is safe for concurrent use; most programs need only one.
//
// When a provider dies during a call, one that only reads is tried once more.
// A write is never sent twice: it fails with errcode.OutcomeUnknown.
type Resolver struct {
	dirs   []string
	logger *slog.Logger
	remote bool // use sockets even for providers in this process

	life   context.Context // ends at Close
	cancel context.CancelFunc
	tasks  sync.WaitGroup

	mu    sync.Mutex // guards links, and adding to tasks
	links map[providerName]*providerLink
}

// An Option configures a [Resolver].
type Option struct{ apply func(*Resolver) }

// WithDir looks for providers in one runtime directory only. The default, also
// given by "", is the user's own and then /run/transom.
func WithDir(dir string) Option {
	return Option{func(r *Resolver) { r.dirs = rundir.Search(dir) }}
}

// WithLogger logs connections and retries, at the debug level. By default
// nothing is logged.
func WithLogger(l *slog.Logger) Option {
	return Option{func(r *Resolver) { r.logger = l }}
}

// WithoutLocal uses the socket even for a provider in this process, as a test
// of that provider should.
func WithoutLocal() Option {
	return Option{func(r *Resolver) { r.remote = true }}
}

// NewResolver returns a resolver, which has not yet connected to anything.
func NewResolver(opts ...Option) (_ *Resolver, err error) {
	r := &Resolver{links: map[providerName]*providerLink{}}
	for _, opt := range opts {
		if opt.apply != nil {
			opt.apply(r)
		}
	}
	if r.dirs == nil {
		r.dirs = rundir.Search("")
	}
	for i, dir := range r.dirs {
		if r.dirs[i], err = filepath.Abs(dir); err != nil {
			return nil, err
		}
	}
	r.logger = cmp.Or(r.logger, silent)
	r.life, r.cancel = context.WithCancel(context.Background())
	return r, nil
}

// Close ends the resolver's connections, observers and transactions. Its
// cursors keep the rows in hand, and can fetch no more. Closing twice is harmless.
func (r *Resolver) Close() error {
	r.mu.Lock()
	r.cancel()
	r.mu.Unlock()
	r.tasks.Wait()
	return nil
}

var errResolverClosed = errcode.Closed.Errorf("the resolver is closed")

// spawn runs a task that Close waits for, unless Close has been called.
func (r *Resolver) spawn(task func()) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.life.Err() != nil {
		return false
	}
	r.tasks.Go(task)
	return true
}

// A providerCall is one call to a provider.
type providerCall struct {
	code    uint32
	uri     string
	writes  bool // it must not run twice
	passive bool // it must not start the provider
}

// carried is what a client's context adds to the calls made with it.
type carried struct {
	token int64 // of the observer whose own writes they are, or 0
	tx    *Tx
	only  *providerLink // the connection that they must use, or nil for any
}

type carriedKey struct{}

func carriedBy(ctx context.Context) carried {
	c, _ := ctx.Value(carriedKey{}).(carried)
	return c
}

func (c carried) in(ctx context.Context) context.Context {
	return context.WithValue(ctx, carriedKey{}, c)
}

// maxHandOvers bounds how often a call that was never begun is sent again. It
// takes that many providers stopping, one after another, just as it arrives.
const maxHandOvers = 20

// send makes a request, whose arguments write may be asked for more than once.
// It returns the reply, the link that it came by, and the parsed URI.
func (r *Resolver) send(ctx context.Context, req providerCall, write func(*binderlike.Parcel)) (*binderlike.Parcel, *providerLink, URI, error) {
	uri, err := ParseURI(req.uri)
	if err != nil {
		return nil, nil, uri, err
	}
	with := carriedBy(ctx)
	call := func(h *binderlike.Handle) (*binderlike.Parcel, error) {
		in := binderlike.NewParcel()
		in.WriteString(req.uri)
		in.WriteInt64(with.token)
		if write != nil {
			write(in)
		}
		return h.Call(ctx, wire.Provider, req.code, in)
	}
	if tx := with.tx; tx != nil && !req.passive {
		if tx, err = tx.at(ctx, r, uri); err != nil {
			return nil, nil, uri, err
		} else if tx != nil {
			reply, err := tx.call(ctx, req.writes, call)
			return reply, tx.link, uri, err
		}
	}
	var died error
	for tries := 0; ; tries++ {
		l, err := r.acquire(ctx, providerName{uri.Authority(), uri.User()}, req.passive)
		if err != nil {
			if died != nil && errors.Is(err, errNoProvider) {
				err = died
			}
			return nil, nil, uri, err
		}
		if with.only != nil && l != with.only {
			l.release()
			return nil, nil, uri, errPragmasLost
		}
		reply, err := call(l.root)
		l.release()
		if err == nil {
			return reply, l, uri, nil
		}
		switch fate := l.fate(ctx, err); {
		case fate == unbegun && ctx.Err() == nil && tries < maxHandOvers:
		case fate == lost && req.writes:
			return nil, nil, uri, outcomeUnknown(err)
		case fate == lost && ctx.Err() == nil && died == nil && errcode.Of(err) == errcode.Dead:
			died = errcode.Dead.Errorf("the provider of %q has died: %w", uri.Authority(), err)
		default:
			return nil, nil, uri, err
		}
		r.logger.Debug("trying again", "uri", req.uri, "error", err)
		r.retire(l)
	}
}

func outcomeUnknown(err error) error {
	return errcode.OutcomeUnknown.Errorf("the write may or may not have happened: %w", err)
}

// ask is send for a reply that read consumes.
func (r *Resolver) ask(ctx context.Context, req providerCall, write, read func(*binderlike.Parcel)) error {
	reply, _, _, err := r.send(ctx, req, write)
	if err != nil {
		return err
	}
	defer reply.Close()
	if read != nil {
		read(reply)
	}
	return reply.Err()
}
