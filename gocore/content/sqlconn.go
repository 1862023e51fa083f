package content

import (
	"context"
	"errors"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/internal/expr"
	"github.com/transom/transom/gocore/internal/wire"
)

// A SQLConn runs statements in a provider as one SQLite connection would. It
// takes scripts, and turns BEGIN, COMMIT and ROLLBACK into a [Tx]. It is for
// one goroutine at a time.
//
// If the provider rolls a transaction back, or dies, every statement fails
// until the caller ends that transaction. None runs outside it by accident.
//
// A provider keeps last_insert_rowid(), changes() and PRAGMA foreign_keys for
// each resolver. Give a SQLConn its own resolver if it relies on those.
type SQLConn struct {
	resolver *Resolver
	uri      string

	tx         *Tx
	failed     error         // of the last commit, until the caller rolls back or begins again
	savepoints []string      // the open ones, if the first of them began tx
	configured *providerLink // the connection on which a PRAGMA was set, or nil
}

// SQLConn returns a connection to the provider that uri belongs to. It holds
// nothing until a transaction begins.
func (r *Resolver) SQLConn(uri string) *SQLConn { return &SQLConn{resolver: r, uri: uri} }

// Run runs the statements of script in order, and stops at the first that fails.
// If there are several, the error gives that one's number and line.
//
// An [database/sql.NamedArg] goes to every statement that has its parameter.
// Each statement takes as many of the other arguments as it needs, in order.
//
// Run calls each with the cursor of every statement, except those that begin or
// end a transaction or a savepoint. each must close the cursor, and may do so
// later. last says that no statement follows.
func (c *SQLConn) Run(ctx context.Context, script string, args []any, each func(rows *cursor.Cursor, last bool) error) error {
	pieces, err := expr.SplitWithArgs(script, args)
	if err != nil {
		return err
	}
	for i := range pieces {
		rows, err := c.statement(ctx, &pieces[i])
		if rows != nil {
			err = each(rows, i == len(pieces)-1)
		}
		if i > 0 && errors.Is(err, binderlike.ErrNotDelivered) {
			err = errcode.Of(err).Errorf("%v", err) // not wrapped: part of the script has run
		}
		if err != nil && len(pieces) > 1 {
			err = pieces[i].Blame(i, err)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *SQLConn) statement(ctx context.Context, p *expr.Piece) (*cursor.Cursor, error) {
	d, err := expr.ReadDirective(p.SQL)
	switch {
	case err != nil:
		return nil, err
	case d.Effect == expr.NoEffect:
		return c.query(ctx, p.SQL, p.Args)
	case d.Effect == expr.Configures:
		return c.configure(ctx, p)
	case len(p.Args) > 0:
		return nil, errcode.Invalid.Errorf("the number of arguments is %d, but the statement has no parameters", len(p.Args))
	}
	return nil, c.direct(ctx, d, p.SQL)
}

func (c *SQLConn) query(ctx context.Context, statement string, args []any) (*cursor.Cursor, error) {
	if c.failed != nil {
		return nil, errcode.Expired.Errorf("the transaction has ended, so ROLLBACK or BEGIN must come next: %v", c.failed)
	}
	ctx, err := c.context(ctx)
	if err != nil {
		return nil, err
	}
	return c.resolver.QuerySQL(ctx, c.uri, statement, args...)
}

// context ties a call to the transaction, or else to the connection that has the PRAGMAs.
func (c *SQLConn) context(ctx context.Context) (context.Context, error) {
	switch {
	case c.tx != nil:
		return c.tx.Context(ctx), nil
	case c.configured == nil:
		return ctx, nil
	}
	with := carriedBy(ctx)
	with.only = c.configured
	return with.in(ctx), c.Err()
}

// configure runs a PRAGMA, and keeps later statements on the connection that took it.
func (c *SQLConn) configure(ctx context.Context, p *expr.Piece) (*cursor.Cursor, error) {
	before := c.configured
	if before == nil {
		l, err := c.link(ctx)
		if err != nil {
			return nil, err
		}
		c.configured = l
	}
	rows, err := c.query(ctx, p.SQL, p.Args)
	if err != nil {
		c.configured = before
	}
	return rows, err
}

// link returns the connection that the next statement will use. It is only for comparing.
func (c *SQLConn) link(ctx context.Context) (*providerLink, error) {
	if c.tx != nil {
		return c.tx.link, nil
	}
	// A call finds out whether the resolver's connection still leads to a provider.
	reply, l, _, err := c.resolver.send(ctx, providerCall{code: wire.Hold, uri: c.uri}, nil)
	if err != nil {
		return nil, err
	}
	return l, reply.Close()
}

var errPragmasLost = errcode.Dead.Errorf("the provider has stopped, and this connection's PRAGMAs are lost: %w", binderlike.ErrNotDelivered)

// Err returns an error once the provider has stopped after a PRAGMA was set.
// Its successor would not know of the PRAGMA, so c is of no more use.
func (c *SQLConn) Err() error {
	if c.configured != nil && isClosed(c.configured.gone) {
		return errPragmasLost
	}
	return nil
}
