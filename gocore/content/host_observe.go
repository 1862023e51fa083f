package content

import (
	"context"
	"sync"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/notice"
	"github.com/transom/transom/gocore/internal/wire"
)

// A hostObserver is the host's side of an observer. Its goroutine makes one call
// at a time to the client, so a stopped client holds one message and one queue.
type hostObserver struct {
	session      *clientSession
	subscription notice.Subscription[URI]
	cancel       context.CancelFunc
	ending       sync.Once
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
		err = c.session.quotas.observers.Take(1)
	}
	if err != nil {
		return err
	}
	life, cancel := context.WithCancel(context.Background())
	w := &hostObserver{session: c.session, cancel: cancel, subscription: notice.Subscription[URI]{
		Scope: scope, Descendants: opts.Descendants || scope != observed,
		Origin: c.origin, Self: opts.Self, Queue: notice.NewQueue(observed),
	}}
	if access := c.access; !access.owner {
		w.subscription.Screen = func(m notice.Message[URI]) notice.Message[URI] { return access.screen(m, observed) }
	}
	c.pub.hub.Subscribe(&w.subscription, since)
	go w.deliver(life, callback.Clone())
	c.session.lend(w, c.out)
	return nil
}

// deliver owns callback. Closing it is how the client learns that w has ended.
func (w *hostObserver) deliver(ctx context.Context, callback *binderlike.Handle) {
	defer callback.Close()
	defer w.Release()
	for {
		changes, err := w.subscription.Queue.Take(ctx, notice.QueuedURIs)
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

func (w *hostObserver) Interface() string { return wire.Lease }

func (w *hostObserver) Transact(_ context.Context, code uint32, _, _ *binderlike.Parcel) error {
	return errcode.Unsupported.Errorf("an observer's lease has no call %d", code)
}

func (w *hostObserver) Release() {
	w.ending.Do(func() {
		w.cancel()
		w.session.pub.hub.Unsubscribe(&w.subscription)
		w.session.quotas.observers.Give(1)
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
	announce(c.pub.hub, c, flags, uris)
	return nil
}
