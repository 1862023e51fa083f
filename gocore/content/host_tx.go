package content

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/commit"
	"github.com/transom/transom/gocore/internal/notice"
	"github.com/transom/transom/gocore/internal/wire"
)

// A hostTx is a client's transaction, or a savepoint in one. A goroutine waits
// inside the provider's Transact for as long as it lasts, while its calls run on
// their own goroutines with the context that Transact gave.
type hostTx struct {
	session  *clientSession
	parent   *hostTx // of a savepoint
	readOnly bool
	origin   commit.Origin // of its calls that name none
	held     *notice.Held[URI]
	began    notice.Moment           // before its snapshot
	cancel   context.CancelCauseFunc // rolls back, and stops a call in flight
	locked   chan struct{}           // closed once it keeps other writers out
	finish   chan error              // takes the verdict: nil commits
	ended    chan struct{}
	err      error // how it ended; set before ended is closed

	mu        sync.Mutex      // held for each call, and taken before a savepoint's; guards the rest
	ctx       context.Context // the provider's
	savepoint *hostTx         // the latest one
	why       error           // calls are refused, once this is set
}

var (
	errTxOver         = errcode.Closed.Errorf("the transaction has ended")
	errHostGone       = errcode.Dead.Errorf("the provider is stopping, and has rolled the transaction back")
	errTxReadOnly     = errcode.ReadOnly.Errorf("the transaction is read-only")
	errSavepointOpen  = errcode.Invalid.Errorf("the transaction has a nested one open; use that, or end it first")
	errSavepointLeft  = errcode.Invalid.Errorf("the transaction was rolled back, because a nested one was still open at its commit")
	errCannotTryAgain = errcode.Busy.Errorf("the transaction could not commit, and a client's cannot be tried again")
)

func (c *call) begin() error {
	opts := readTxOptions(c.in)
	if c.in.Err() != nil || !c.access.admitted() {
		return c.need(0)
	}
	t := &hostTx{
		session: c.session, parent: c.tx, readOnly: opts.ReadOnly, origin: c.origin,
		held: c.pub.hub.Hold(c.held), began: c.beforeSnapshot(),
		locked: make(chan struct{}), finish: make(chan error, 1), ended: make(chan struct{}),
	}
	if c.tx != nil {
		return c.beginSavepoint(t)
	}
	run, err := c.runnerFor(opts, sync.OnceFunc(func() { close(t.locked) }))
	if err == nil {
		err = t.start(context.WithoutCancel(c), c, run)
	}
	if err != nil {
		return err
	}
	c.session.lend(t, c.out)
	return nil
}

// runnerFor checks that the caller may begin, and returns the provider's method
// for it. That calls locked once the transaction keeps other writers out.
func (c *call) runnerFor(opts TxOptions, locked func()) (txRunner, error) {
	snapshots, hasSnapshots := c.pub.provider.(Snapshotter)
	transactions, hasTransactions := c.pub.provider.(Transactor)
	deferred, canDefer := c.pub.provider.(DeferredTransactor)
	switch {
	case opts.ReadOnly && hasSnapshots:
		return snapshots.Snapshot, nil
	case !hasTransactions:
		return nil, c.lacks("transactions")
	case opts.Deferred && canDefer:
		return func(ctx context.Context, body txBody) error { return deferred.TransactDeferred(ctx, locked, body) }, nil
	case !c.access.writesAnything(): // a caller who may only read must not keep writers out
		return nil, c.access.denial(c.uri, Write)
	}
	locked()
	return transactions.Transact, nil
}

// writesAnything reports whether the caller may write at any URI.
func (a Access) writesAnything() bool {
	return a.owner || a.guard.everywhere.write.has(&a.caller) ||
		slices.ContainsFunc(a.held, func(h heldGrant) bool { return h.right == Write }) ||
		slices.ContainsFunc(a.guard.rules, func(r guardRule) bool { return r.write.has(&a.caller) })
}

// beginSavepoint runs with c.tx.mu held. The savepoint has no time limit and no
// place in the session, since it ends no later than its transaction.
func (c *call) beginSavepoint(t *hostTx) error {
	var run txRunner
	switch {
	case c.tx.readOnly: // there will be nothing to undo
		t.readOnly, run = true, func(ctx context.Context, body txBody) error { return body(ctx) }
	case t.readOnly:
		return errcode.Invalid.Errorf("a read-only transaction cannot be nested in one that may write")
	default:
		run = c.pub.provider.(Transactor).Transact // c.tx could not write otherwise
	}
	if err := t.start(c.tx.ctx, c, run); err != nil {
		return err
	}
	c.tx.savepoint = t
	h := binderlike.NewHandle(t)
	c.out.WriteHandle(h)
	return h.Close()
}

// start returns when t is ready for calls, or has failed. t ends with outer.
func (t *hostTx) start(outer context.Context, c *call, run txRunner) error {
	life, cancel := context.WithCancelCause(outer)
	t.cancel = cancel
	defer context.AfterFunc(c, func() { cancel(c.Err()) })()
	part := c.derive(life)
	part.held = t.held

	begun, activity := make(chan struct{}), &c.pub.host.activity
	activity.hold(1)
	go func() {
		defer close(t.ended)
		defer activity.hold(-1)
		defer cancel(nil)
		t.err = errNeverRan // stays if the provider ends this goroutine
		t.err = part.transact(run, onlyOnce(func(ctx context.Context) error { return t.wait(ctx, begun) }))
	}()
	select {
	case <-begun:
		return nil
	case <-t.ended:
		// A deadline reaches the provider as a cancellation, so the caller's own reason comes first.
		return cmp.Or(context.Cause(c), t.err)
	}
}

// startClock starts t's time limit. Once stop has returned, t cannot expire.
func (t *hostTx) startClock() (stop func()) {
	if t.parent != nil {
		return func() {}
	}
	var clock sync.WaitGroup
	stopped := make(chan struct{})
	clock.Go(func() { t.expire(stopped) })
	return func() {
		close(stopped)
		clock.Wait()
	}
}

// expire rolls t back when its time is up. That is CursorExpiry while it only
// holds a snapshot, and TxTime from when it keeps other writers out.
func (t *hostTx) expire(stopped <-chan struct{}) {
	limits := &t.session.pub.host.opts.Limits
	locked, name, limit := t.locked, "CursorExpiry", limits.CursorExpiry
	for {
		select {
		case <-locked:
			locked, name, limit = nil, "TxTime", limits.TxTime
		case <-time.After(limit):
			if !isClosed(locked) {
				t.cancel(errcode.Expired.Errorf("the transaction was rolled back: it outlasted its limit of %v (%s)", limit, name))
				return
			}
		case <-stopped:
			return
		}
	}
}

// wait is the body of the provider's transaction. It returns the verdict once
// no call or savepoint is using ctx.
func (t *hostTx) wait(ctx context.Context, begun chan struct{}) (verdict error) {
	t.ctx = ctx // no call can come before begun is closed
	stopClock := t.startClock()
	close(begun)
	select {
	case verdict = <-t.finish:
	case <-ctx.Done():
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.savepointOpenLocked() {
		verdict = cmp.Or(verdict, errSavepointLeft)
		_ = t.savepoint.end(verdict) // all of t is undone next
	}
	stopClock() // a commit that the limit cut short could not say whether it happened
	// This overrides a commit, since a call may have been told of the rollback.
	if ctx.Err() != nil {
		verdict = context.Cause(ctx)
	}
	t.why = cmp.Or(verdict, errTxOver)
	return verdict
}

func (t *hostTx) savepointOpenLocked() bool {
	return t.savepoint != nil && !isClosed(t.savepoint.ended)
}

func (t *hostTx) root() *hostTx {
	for t.parent != nil {
		t = t.parent
	}
	return t
}

func (t *hostTx) Interface() string { return wire.Provider }

func (t *hostTx) Transact(ctx context.Context, code uint32, in, out *binderlike.Parcel) error {
	switch code {
	case wire.Commit:
		return begunAnyway(t.end(nil))
	case wire.Rollback:
		t.Release()
		return nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	switch {
	case t.why != nil:
		return t.why
	case t.ctx.Err() != nil:
		return context.Cause(t.ctx)
	case t.savepointOpenLocked():
		return errSavepointOpen // the savepoint's rollback would undo this call too
	}
	both, cancel := context.WithCancel(t.ctx)
	defer cancel()
	defer context.AfterFunc(ctx, cancel)()
	err := t.session.serve(both, t, code, in, out)
	if errors.Is(err, binderlike.ErrNotDelivered) && t.session.pub.host.activity.stopped() {
		t.root().cancel(errHostGone)
		return errHostGone
	}
	if err != nil && t.ctx.Err() != nil {
		return context.Cause(t.ctx)
	}
	return begunAnyway(err)
}

// begunAnyway keeps an error from inviting the client to send its call to a
// successor, which would know nothing of the transaction.
func begunAnyway(err error) error {
	if errors.Is(err, binderlike.ErrNotDelivered) {
		return errcode.Of(err).Errorf("%v", err)
	}
	return err
}

// end gives the verdict, and returns how the transaction ended.
func (t *hostTx) end(verdict error) error {
	t.decide(verdict)
	<-t.ended
	return t.err
}

// decide gives the verdict, unless there is one. It takes effect once the call
// in flight, if any, has finished.
func (t *hostTx) decide(verdict error) {
	select {
	case t.finish <- verdict:
	default:
	}
}

// Release rolls back, unless the transaction has ended.
func (t *hostTx) Release() {
	why := errTxOver
	if t.session.pub.host.activity.stopped() { // a client in this process can still ask
		why = errHostGone
	}
	// A savepoint keeps its context, which the provider needs for ROLLBACK TO.
	if t.parent == nil {
		t.cancel(why)
	}
	_ = t.end(why) // nobody is left to tell
	t.session.forget(t)
}
