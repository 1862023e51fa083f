package content

import (
	"context"
	"errors"
	"os"
	"sync/atomic"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/wire"
)

// TxOptions adjust a transaction.
type TxOptions struct {
	ReadOnly bool // one snapshot for many queries, which keeps no writer waiting

	// Deferred takes the write lock at the first write, which can then fail with
	// errcode.Busy if another writer has committed since the first read. A
	// provider that is not a [DeferredTransactor] takes the lock at once.
	Deferred bool
}

// A Tx is a transaction in one provider. Calls made with [Tx.Context] are part
// of it, and run one at a time. It is safe for concurrent use.
//
// It keeps other writers out, so the provider rolls it back after
// [Limits.TxTime]. Prefer [Resolver.Apply] when the steps are known beforehand.
type Tx struct {
	resolver *Resolver
	link     *providerLink
	handle   *binderlike.Handle
	outer    *Tx // in any provider, from the context that began this one
	parent   *Tx // that this one is a savepoint in, or nil
	readOnly bool

	over    atomic.Bool                   // the handle has been given up
	doubt   atomic.Bool                   // a write got no answer, and may or may not be part of it
	undoing atomic.Pointer[chan struct{}] // closed when its latest savepoint has been rolled back
}

// Begin starts a transaction in the provider that uri belongs to. End it with
// Commit or Rollback. ctx bounds only the wait for it to begin.
//
// If ctx carries a transaction of the same provider, the new one is a savepoint
// in it, and shares its lock and its time limit. Until the savepoint has ended,
// calls in the outer transaction fail with errcode.Invalid. So does its Commit,
// which rolls both back.
func (r *Resolver) Begin(ctx context.Context, uri string, opts TxOptions) (*Tx, error) {
	u, err := ParseURI(uri)
	if err != nil {
		return nil, err
	}
	tx := &Tx{resolver: r, outer: carriedBy(ctx).tx}
	if tx.parent, err = tx.outer.at(ctx, r, u); err != nil {
		return nil, err
	}
	tx.readOnly = opts.ReadOnly || tx.parent != nil && tx.parent.readOnly
	req := providerCall{code: wire.Begin, uri: uri, writes: tx.parent != nil}
	reply, l, _, err := r.send(ctx, req, func(p *binderlike.Parcel) { writeTxOptions(p, opts) })
	if err != nil {
		return nil, err
	}
	defer reply.Close()
	tx.link, tx.handle = l, readHandle(reply)
	if err := reply.Err(); err != nil {
		return nil, err
	}
	return tx, nil
}

// readHandle reads a handle that must be there.
func readHandle(p *binderlike.Parcel) *binderlike.Handle {
	h := p.ReadHandle()
	if h == nil {
		p.Fail(errcode.Protocol.Errorf("the provider's reply lacks a handle"))
	}
	return h
}

// Context returns a context whose calls to the transaction's provider are part
// of the transaction. Their cursors stay readable after it ends.
func (tx *Tx) Context(ctx context.Context) context.Context {
	return carried{token: carriedBy(ctx).token, tx: tx}.in(ctx)
}

// at returns the transaction that r's calls to uri belong to, or nil. With
// another resolver or user, the same authority may be another provider.
func (tx *Tx) at(ctx context.Context, r *Resolver, uri URI) (*Tx, error) {
	wanted := providerName{uri.Authority(), uri.User()}
	for ; tx != nil; tx = tx.outer {
		if tx.link.target.authority != wanted.authority {
			continue
		}
		if tx.resolver == r && tx.link.target == wanted {
			break
		}
		l, err := r.acquire(ctx, wanted, false)
		if err != nil {
			return nil, err
		}
		l.release()
		if sameDir(l.dir, tx.link.dir) {
			break
		}
	}
	return tx, nil
}

func sameDir(a, b string) bool {
	x, errA := os.Stat(a)
	y, errB := os.Stat(b)
	return a == b || errA == nil && errB == nil && os.SameFile(x, y)
}

// ready returns nil once tx can take a call.
func (tx *Tx) ready(ctx context.Context) error {
	if tx.over.Load() {
		return errTxOver
	}
	if undone := tx.undoing.Load(); undone != nil && !isClosed(*undone) {
		select {
		case <-*undone:
		case <-ctx.Done():
			return errcode.Of(ctx.Err()).Errorf("%w", ctx.Err())
		}
	}
	return nil
}

// call makes a call in tx. An error from the provider is passed on as it is,
// whatever its code: only the host and the transport know that tx has ended.
func (tx *Tx) call(ctx context.Context, writes bool, call func(*binderlike.Handle) (*binderlike.Parcel, error)) (*binderlike.Parcel, error) {
	if err := tx.ready(ctx); err != nil {
		return nil, err
	}
	reply, err := call(tx.handle)
	if err == nil {
		return reply, nil
	}
	switch fate := tx.link.fate(ctx, err); {
	case fate != answered && errors.Is(err, errcode.Dead) && tx.over.Load():
		err = errTxOver // a Commit has overtaken this call, and tells the outcome itself
	case fate != answered && errors.Is(err, errcode.Dead):
		// The connection takes no more calls, so no commit can follow. The cause is
		// not wrapped, since this call alone must not be sent to a successor.
		err = errcode.Of(err).Errorf("the transaction was rolled back: %v", err)
	case writes && (fate == lost || errcode.Of(err) == errcode.OutcomeUnknown):
		tx.doubt.Store(true)
	}
	return nil, err
}

var errInDoubt = errcode.Canceled.Errorf("the transaction was rolled back, because one of its writes was cancelled or lost its reply")

// Commit makes the transaction's writes lasting. If the reply is lost, the error
// is errcode.OutcomeUnknown, unless the transaction is read-only. After any
// other error nothing has been written.
//
// A savepoint's writes become part of the transaction around it. If that reply
// is lost, the outer transaction can only be rolled back.
func (tx *Tx) Commit(ctx context.Context) error {
	err := tx.ready(ctx)
	if tx.over.Swap(true) {
		return errTxOver
	}
	if err == nil && tx.doubt.Load() {
		err = errInDoubt
	}
	if err == nil {
		err = tx.sendCommit(ctx)
	}
	if err != nil {
		tx.undo()
		return err
	}
	return tx.handle.Close()
}

func (tx *Tx) sendCommit(ctx context.Context) error {
	reply, err := tx.handle.Call(ctx, wire.Provider, wire.Commit, nil)
	if err == nil {
		return reply.Close()
	}
	if tx.link.fate(ctx, err) == lost && !tx.readOnly {
		err = outcomeUnknown(err)
	}
	if tx.parent != nil && errcode.Of(err) == errcode.OutcomeUnknown {
		tx.parent.doubt.Store(true)
	}
	return err
}

// Rollback undoes the transaction, without waiting for the provider. After
// Commit it does nothing, so it can be deferred.
func (tx *Tx) Rollback() error {
	if !tx.over.Swap(true) {
		tx.undo()
	}
	return nil
}

// undo gives up the handle, which rolls back. The next call around a savepoint
// must not overtake that, so it waits for the provider's answer.
func (tx *Tx) undo() {
	if tx.parent == nil {
		tx.handle.Close()
		return
	}
	undone := make(chan struct{})
	tx.parent.undoing.Store(&undone)
	go func() {
		defer close(undone)
		defer tx.handle.Close()
		if reply, err := tx.handle.Call(context.Background(), wire.Provider, wire.Rollback, nil); err == nil {
			reply.Close()
		}
	}()
}
