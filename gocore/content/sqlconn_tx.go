package content

import (
	"context"
	"slices"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/expr"
)

// InTransaction reports whether a transaction is waiting for the caller to end
// it. That includes one that the provider has rolled back, or failed to commit.
func (c *SQLConn) InTransaction() bool { return c.tx != nil || c.failed != nil }

// Begin is the statement BEGIN, with options that SQL has no words for.
func (c *SQLConn) Begin(ctx context.Context, opts TxOptions) error {
	if c.tx != nil {
		return errcode.Invalid.Errorf("cannot start a transaction within a transaction")
	}
	ctx, err := c.context(ctx)
	if err != nil {
		return err
	}
	tx, err := c.resolver.Begin(ctx, c.uri, opts)
	if err == nil {
		c.tx, c.failed = tx, nil
	}
	return err
}

// Rollback ends the transaction, if there is one, so it can be deferred.
func (c *SQLConn) Rollback() error {
	tx := c.tx
	c.tx, c.failed, c.savepoints = nil, nil, nil
	if tx == nil {
		return nil
	}
	return tx.Rollback()
}

// direct carries out a statement that begins or ends a transaction or a savepoint.
func (c *SQLConn) direct(ctx context.Context, d expr.Directive, statement string) error {
	switch {
	case d.Effect == expr.Begins:
		return c.Begin(ctx, TxOptions{Deferred: d.Deferred})
	case d.Effect == expr.Commits:
		return c.commit(ctx)
	case d.Effect == expr.RollsBack && c.InTransaction():
		return c.Rollback()
	case d.Effect == expr.RollsBack:
		return errcode.Invalid.Errorf("cannot rollback - no transaction is active")
	case d.Effect == expr.Saves:
		return c.save(ctx, d.Savepoint, statement)
	case !c.InTransaction():
		return errcode.Invalid.Errorf("no such savepoint: %s", d.Savepoint)
	}
	return c.unwind(ctx, d, statement)
}

// commit ends the transaction even if it fails. SQLite would leave it open, so
// the caller may think that its next statement is still part of it.
func (c *SQLConn) commit(ctx context.Context) error {
	switch {
	case c.failed != nil:
		return c.failed
	case c.tx == nil:
		return errcode.Invalid.Errorf("cannot commit - no transaction is active")
	}
	err := c.tx.Commit(ctx)
	c.tx, c.savepoints = nil, nil
	switch code := errcode.Of(err); code {
	case 0, errcode.OutcomeUnknown, errcode.Expired: // these say what is left
		c.failed = err
	default:
		// Not wrapped: the call alone must not be sent to a successor.
		c.failed = errcode.WithSQLiteCode(code.Errorf("%v; nothing was committed, and the transaction has ended", err), errcode.SQLiteCode(err))
	}
	return c.failed
}

// save opens a savepoint. Outside a transaction, that begins one.
func (c *SQLConn) save(ctx context.Context, name, statement string) error {
	begins := !c.InTransaction()
	if begins {
		if err := c.Begin(ctx, TxOptions{Deferred: true}); err != nil {
			return err
		}
	}
	err := c.exec(ctx, statement)
	switch {
	case err != nil && begins:
		_ = c.Rollback() // it is empty
	case err == nil && (begins || c.savepoints != nil):
		c.savepoints = append(c.savepoints, name)
	}
	return err
}

// unwind runs RELEASE or ROLLBACK TO. Releasing the savepoint that began the
// transaction commits it.
func (c *SQLConn) unwind(ctx context.Context, d expr.Directive, statement string) error {
	at := -1
	for i, name := range slices.Backward(c.savepoints) {
		if name == d.Savepoint {
			at = i
			break
		}
	}
	if d.Effect == expr.Releases && at == 0 {
		return c.commit(ctx)
	}
	if err := c.exec(ctx, statement); err != nil || at < 0 {
		return err
	}
	if d.Effect == expr.RollsBackTo {
		at++ // the savepoint itself stays open
	}
	c.savepoints = c.savepoints[:at]
	return nil
}

func (c *SQLConn) exec(ctx context.Context, statement string) error {
	rows, err := c.query(ctx, statement, nil)
	if err != nil {
		return err
	}
	return rows.Close()
}
