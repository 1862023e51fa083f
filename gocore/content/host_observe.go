package content

import (
	"context"
	"slices"
	"sync"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/commit"
	"github.com/transom/transom/gocore/internal/wire"
)

// A watcher is the host's side of an observer. Its goroutine makes one call at
// a time to the client, so a stopped client holds one message and one queue.
type watcher struct {
	session  *session
	access   Access
	observed URI
	scope    URI // what changes are matched against
	opts     ObserveOptions
	origin   commit.Origin
	queue    *changeQueue
	cancel   context.CancelFunc
	ending   sync.Once
}

func (c *call) observe() error {
	opts := ObserveOptions{Descendants: c.in.ReadBool(), Self: c.in.ReadBool()}
	since, callback := readMoment(c.in), c.in.ReadHandle()
	defer callback.Close()
	if callback == nil {
		c.in.Fail(errcode.Protocol.Errorf("an observer needs an object to call"))
	}
	if err := c.in.Err(); err != nil {
		return err
	}
	observed := bareURI(c.uri)
	scope, err := c.access.watch(observed)
	if err == nil {
		err = c.account.observers.Take(1)
	}
	if err != nil {
		return err
	}
	opts.Descendants = opts.Descendants || scope != observed
	life, cancel := context.WithCancel(context.Background())
	w := &watcher{
		session: c.session, access: c.access, observed: observed, scope: scope, opts: opts,
		origin: c.origin, queue: newChangeQueue(observed), cancel: cancel,
	}
	c.hub.add(w, since)
	go w.deliver(life, callback.Clone())
	c.lend(w, c.out)
	return nil
}

// hears applies Android's rule: a change reaches observers at or below it, and
// those above it that asked for descendants.
func (w *watcher) hears(changed URI, flags Flags) bool {
	if changed.Contains(w.scope) {
		return !w.opts.Descendants || flags&SkipDescendants == 0
	}
	return w.opts.Descendants && w.scope.Contains(changed)
}

// offer queues the part of n that concerns w and that its user may know of.
func (w *watcher) offer(n notice) {
	change := Change{Flags: n.flags, Self: n.origin.Token != 0 && n.origin == w.origin}
	if change.Self && !w.opts.Self {
		return
	}
	for _, changed := range n.uris {
		if !w.hears(changed, n.flags) {
			continue
		}
		shown, exact, ok := w.access.notice(changed, w.observed)
		if ok && !exact {
			change.Flags = 0
		}
		if ok && (exact || !slices.Contains(change.URIs, shown)) {
			change.URIs = append(change.URIs, shown)
		}
	}
	if len(change.URIs) > 0 {
		w.queue.push(change)
	}
}

// deliver owns callback. Closing it is how the client learns that w has ended.
func (w *watcher) deliver(ctx context.Context, callback *binderlike.Handle) {
	defer callback.Close()
	defer w.Release()
	for {
		changes, err := w.queue.take(ctx, queuedURIs)
		if err != nil {
			return
		}
		in := binderlike.NewParcel()
		writeChanges(in, changes)
		reply, err := callback.Call(ctx, wire.Observer, wire.Changed, in)
		if err != nil {
			return
		}
		reply.Close()
	}
}

func (w *watcher) Interface() string { return wire.Lease }

func (w *watcher) Transact(_ context.Context, code uint32, _, _ *binderlike.Parcel) error {
	return errcode.Unsupported.Errorf("an observer's lease has no call %d", code)
}

func (w *watcher) Release() {
	w.ending.Do(func() {
		w.cancel()
		w.session.hub.remove(w)
		w.session.account.observers.Give(1)
		w.session.forget(w)
	})
}

// maxNoticeBytes bounds a client's notice, since the hub remembers many.
const maxNoticeBytes = 256 << 10

func (c *call) notify() error {
	if c.in.Len() > maxNoticeBytes {
		return errcode.Limit.Errorf("one notice cannot hold more than %d bytes of URIs", maxNoticeBytes)
	}
	flags, more := Flags(c.in.ReadUint32()), wire.ReadStrings(c.in)
	if err := c.need(Write); err != nil {
		return err
	}
	uris := []URI{c.uri}
	for _, text := range more {
		u, err := c.resolve(text)
		if err == nil {
			err = c.access.check(u, Write)
		}
		if err != nil {
			return err
		}
		uris = append(uris, u)
	}
	c.hub.post(c, notice{uris: uris, flags: flags, origin: c.origin})
	return nil
}
