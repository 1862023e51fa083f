package content

import (
	"context"

	"github.com/transom/transom/errcode"
)

// A txBody is the work of a transaction, and a txRunner is a provider's method
// that runs one, such as Transact.
type (
	txBody   = func(context.Context) error
	txRunner = func(context.Context, txBody) error
)

// atomically runs body in a transaction, if the provider has them.
func (c *call) atomically(ctx context.Context, body txBody) error {
	p, ok := c.pub.provider.(Transactor)
	if !ok {
		return body(ctx)
	}
	part := c.derive(ctx)
	part.held = c.pub.hub.Hold(part.held)
	return part.transact(p.Transact, body)
}

// onlyOnce makes body fail if a provider tries it again.
func onlyOnce(body txBody) txBody {
	tried := false
	return func(ctx context.Context) error {
		if tried {
			return errCannotTryAgain
		}
		tried = true
		return body(ctx)
	}
}

var (
	errNeverRan       = errcode.Internal.Errorf("the provider ended a transaction without running it")
	errSavepointBroke = errcode.Internal.Errorf("the transaction was rolled back, because the provider panicked in a savepoint")
)

// transact runs body in a provider's transaction, and ends c.held with it. Every
// batch, client's transaction and savepoint goes through here. The error is nil
// if the work was committed, and errcode.OutcomeUnknown if it may have been.
func (c *call) transact(run txRunner, body txBody) (err error) {
	last := errNeverRan // the result of the latest attempt
	returned, mayStand := false, false
	defer func() {
		if !returned && c.tx != nil {
			c.tx.root().cancel(errSavepointBroke)
		} else if !returned && last == nil {
			err, mayStand = outcomeUnknown(err), true
		}
		c.held.End(last == nil && mayStand)
	}()
	defer contain(c.pub.host.opts.Logger, "transact", &err)
	err = run(c, func(ctx context.Context) error {
		last = errNeverRan
		last = c.attempt(ctx, body)
		return last
	})
	if err == nil {
		err = last // a provider that hides a failure must not make it a success
	}
	returned, mayStand = true, err == nil || errcode.Of(err) == errcode.OutcomeUnknown
	return err
}

// attempt turns a panic in body into an error, so that the provider rolls back.
func (c *call) attempt(ctx context.Context, body txBody) (err error) {
	defer contain(c.pub.host.opts.Logger, "transact", &err)
	c.held.Try()
	if err = body(ctx); err == nil {
		c.held.Committing()
	}
	return err
}
