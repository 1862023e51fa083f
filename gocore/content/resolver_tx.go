package content

import (
	"context"
	"os"
	"sync/atomic"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/wire"
)

// TxOptions adjust a transaction.
type TxOptions struct {
	ReadOnly bool // one snapshot for many queries, which keeps no writer waiting
}

// A Tx is a transaction in one provider. Calls made with [Tx.Context] are part
// of it, and run one at a time.
//
// It keeps other writers out, so the provider rolls it back after
// [Limits.TxTime]. Prefer [Resolver.Apply] when the steps are known beforehand.
type Tx struct {
	resolver *Resolver
	link     *link
	handle   *binderlike.Handle
	outer    *Tx         // in another provider, from the context that began this one
	doubt    atomic.Bool // a write got no answer, and may or may not be part of it
}

// Begin starts a transaction in the provider that uri belongs to. End it with
// Commit or Rollback. ctx bounds only the wait for it to begin.
func (r *Resolver) Begin(ctx context.Context, uri string, opts TxOptions) (*Tx, error) {
	reply, l, _, err := r.send(ctx, request{code: wire.Begin, uri: uri}, func(p *binderlike.Parcel) { p.WriteBool(opts.ReadOnly) })
	if err != nil {
		return nil, err
	}
	defer reply.Close()
	tx := &Tx{resolver: r, link: l, handle: readHandle(reply)}
	if err := reply.Err(); err != nil {
		return nil, err
	}
	tx.outer = carriedBy(ctx).tx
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
	wanted := target{uri.Authority(), uri.User()}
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

func (tx *Tx) call(ctx context.Context, writes bool, call func(*binderlike.Handle) (*binderlike.Parcel, error)) (*binderlike.Parcel, error) {
	reply, err := call(tx.handle)
	switch {
	case err == nil:
	case errcode.Of(err) == errcode.Closed:
		err = errTxOver
	case errcode.Of(err) == errcode.Dead:
		// Not wrapped: the call alone must not be sent to a successor.
		err = errcode.Dead.Errorf("the transaction was rolled back: %v", err)
	case writes && (tx.link.fate(ctx, err) == lost || errcode.Of(err) == errcode.OutcomeUnknown):
		tx.doubt.Store(true)
	}
	return reply, err
}

// Commit makes the transaction's writes lasting. If the reply is lost, the error
// is errcode.OutcomeUnknown. After any other error nothing has been written.
func (tx *Tx) Commit(ctx context.Context) error {
	defer tx.handle.Close()
	if tx.doubt.Load() {
		return errcode.Canceled.Errorf("the transaction was rolled back, because one of its writes was cancelled or lost its reply")
	}
	reply, err := tx.handle.Call(ctx, wire.Provider, wire.Commit, nil)
	switch {
	case err == nil:
		return reply.Close()
	case tx.link.fate(ctx, err) == lost:
		return outcomeUnknown(err)
	case errcode.Of(err) == errcode.Closed:
		return errTxOver
	}
	return err
}

// Rollback undoes the transaction, without waiting for the provider. After
// Commit it does nothing, so it can be deferred.
func (tx *Tx) Rollback() error { return tx.handle.Close() }
