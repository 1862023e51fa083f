package content

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/commit"
	"github.com/transom/transom/gocore/internal/wire"
)

// A transaction is a client's. A goroutine waits inside the provider's Transact
// for as long as it lasts, while its calls run on their own goroutines with the
// context that Transact gave.
type transaction struct {
	session  *session
	readOnly bool
	origin   commit.Origin // of its calls that name none
	pending  *deferral
	began    moment                  // before its snapshot
	cancel   context.CancelCauseFunc // rolls back, and stops a call in flight
	finish   chan error              // takes the verdict: nil commits
	ended    chan struct{}
	err      error // what Transact returned; set before ended is closed

	mu  sync.Mutex      // held for each call; guards the rest
	ctx context.Context // the provider's
	why error           // calls are refused, once this is set
}

var errTxOver = errcode.Closed.Errorf("the transaction has ended")

func (c *call) begin() error {
	t := &transaction{session: c.session, readOnly: c.in.ReadBool(), origin: c.origin, pending: new(deferral), began: c.hub.now(), finish: make(chan error, 1), ended: make(chan struct{})}
	within, limit, err := c.transactor(t.readOnly)
	if err != nil {
		return err
	}
	life, cancel := context.WithCancelCause(context.WithoutCancel(c))
	t.cancel = cancel
	defer context.AfterFunc(c, func() { cancel(c.Err()) })()

	begun := make(chan struct{})
	c.host.activity.hold(1)
	go func() {
		defer close(t.ended)
		defer c.host.activity.hold(-1)
		defer cancel(nil)
		defer contain(&t.err)
		t.err = c.derive(life).deferring(t.pending, func(ctx context.Context) error {
			return within(ctx, func(ctx context.Context) error { return t.wait(ctx, begun, limit) })
		})
	}()
	select {
	case <-begun:
		c.lend(t, c.out)
		return nil
	case <-t.ended:
		return errors.Join(t.err, context.Cause(c))
	}
}

// transactor checks that the caller may begin, and says how and for how long.
func (c *call) transactor(readOnly bool) (within func(context.Context, func(context.Context) error) error, limit time.Duration, err error) {
	snapshots, hasSnapshots := c.Provider.(Snapshotter)
	transactions, hasTransactions := c.Provider.(Transactor)
	switch {
	case c.in.Err() != nil || !c.access.admitted():
		return nil, 0, c.need(0)
	case c.tx != nil:
		return nil, 0, errcode.Invalid.Errorf("a transaction has already begun")
	case readOnly && hasSnapshots:
		return snapshots.Snapshot, c.host.opts.Limits.CursorExpiry, nil
	case !hasTransactions:
		return nil, 0, c.lacks("transactions")
	case !c.access.writesAnything(): // or a reader could keep writers out
		return nil, 0, c.access.denial(c.uri, Write)
	}
	return transactions.Transact, c.host.opts.Limits.TxTime, nil
}

// writesAnything reports whether the caller may write at any URI.
func (a Access) writesAnything() bool {
	return a.owner || a.guard.everywhere.write.has(&a.caller) ||
		slices.ContainsFunc(a.held, func(h heldGrant) bool { return h.right == Write }) ||
		slices.ContainsFunc(a.guard.rules, func(r guardRule) bool { return r.write.has(&a.caller) })
}

// wait is the body of the provider's transaction. It returns the verdict once
// no call is using ctx.
func (t *transaction) wait(ctx context.Context, begun chan struct{}, limit time.Duration) (verdict error) {
	t.mu.Lock()
	again := t.ctx != nil
	t.ctx = ctx
	t.mu.Unlock()
	if again {
		return errcode.Busy.Errorf("the transaction could not commit, and a client's cannot be tried again")
	}
	close(begun)
	timer := time.AfterFunc(limit, func() {
		t.cancel(errcode.Expired.Errorf("the transaction was rolled back: it outlasted its limit of %v (TxTime, or CursorExpiry if read-only)", limit))
	})
	defer timer.Stop()
	select {
	case verdict = <-t.finish:
	case <-ctx.Done():
		verdict = context.Cause(ctx)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.why = verdict; verdict == nil {
		t.why = errTxOver
	}
	return verdict
}

func (t *transaction) Interface() string { return wire.Provider }

func (t *transaction) Transact(ctx context.Context, code uint32, in, out *binderlike.Parcel) error {
	switch code {
	case wire.Commit:
		return t.end(nil)
	case wire.Rollback:
		t.Release()
		return nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.why != nil {
		return t.why
	}
	both, cancel := context.WithCancel(t.ctx)
	defer cancel()
	defer context.AfterFunc(ctx, cancel)()
	err := t.session.serve(both, t, code, in, out)
	if t.ctx.Err() != nil {
		return context.Cause(t.ctx)
	}
	if errors.Is(err, binderlike.ErrNotDelivered) {
		return errHostGone // a successor would know nothing of the transaction
	}
	return err
}

var errHostGone = errcode.Dead.Errorf("the provider is stopping, and has rolled the transaction back")

// end gives the verdict, unless there is one, and returns how the transaction ended.
func (t *transaction) end(verdict error) error {
	select {
	case t.finish <- verdict:
	default:
	}
	<-t.ended
	return t.err
}

// abandon rolls back once the call in flight, if any, has finished.
func (t *transaction) abandon() {
	select {
	case t.finish <- errHostGone:
	default:
	}
}

// Release rolls back, unless the transaction has ended.
func (t *transaction) Release() {
	why := errTxOver
	if t.session.host.activity.stopped() { // a client in this process can still ask
		why = errHostGone
	}
	t.cancel(why)
	<-t.ended
	t.session.forget(t)
}
