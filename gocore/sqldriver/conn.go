package sqldriver

import (
	"cmp"
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/internal/expr"
)

// A driverConn has one user at a time. It outlives a restart of its provider,
// since its resolver connects again, unless it has set a PRAGMA.
type driverConn struct {
	connector *connector
	resolver  *content.Resolver
	sql       *content.SQLConn
	latest    execResult // with compat, what SQLite would keep for the connection
	checkout  checkout
}

var _ interface {
	driver.ConnBeginTx
	driver.ExecerContext
	driver.QueryerContext
	driver.Pinger
	driver.SessionResetter
	driver.Validator
} = (*driverConn)(nil)

// Close rolls back a transaction that is still open.
func (c *driverConn) Close() error { return errors.Join(c.sql.Rollback(), c.resolver.Close()) }

// Ping starts the provider if a broker can.
func (c *driverConn) Ping(ctx context.Context) error {
	if err := c.sql.Err(); err != nil {
		return c.failure(ctx, err)
	}
	held, err := c.resolver.Hold(ctx, c.connector.uri)
	if err != nil {
		return c.failure(ctx, err)
	}
	return held.Close()
}

// failure is err as database/sql should see it. That package repeats a call on
// another connection after ErrBadConn, so the call must certainly not have run,
// and must not belong to a transaction.
func (c *driverConn) failure(ctx context.Context, err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, binderlike.ErrNotDelivered) && ctx.Err() == nil && !c.sql.InTransaction():
		return fmt.Errorf("%w: %w", driver.ErrBadConn, err)
	case c.connector.compat:
		return asMattnError(ctx, err)
	}
	return err
}

// run is [content.SQLConn.Run] with database/sql's arguments and errors.
func (c *driverConn) run(ctx context.Context, script string, named []driver.NamedValue, each func(*cursor.Cursor, bool) error) (err error) {
	args := make([]any, len(named))
	for i, arg := range named {
		if args[i] = arg.Value; arg.Name != "" {
			args[i] = sql.Named(arg.Name, arg.Value)
		}
	}
	if c.connector.compat {
		err = c.runAsMattn(ctx, script, args, each)
	} else {
		err = c.sql.Run(ctx, script, args, each)
	}
	c.checkout.note(err, c.sql.InTransaction())
	return c.failure(ctx, err)
}

// QueryContext returns the rows of the script's last statement.
func (c *driverConn) QueryContext(ctx context.Context, script string, args []driver.NamedValue) (driver.Rows, error) {
	var rows driver.Rows = noRows{}
	err := c.run(ctx, script, args, func(result *cursor.Cursor, last bool) error {
		if !last {
			return c.finish(result)
		}
		rows = newRows(ctx, result, c.connector)
		return nil
	})
	if err != nil {
		return nil, err
	}
	return rows, nil
}

// ExecContext returns the counts of the script's last statement that has any.
func (c *driverConn) ExecContext(ctx context.Context, script string, args []driver.NamedValue) (driver.Result, error) {
	var counts execResult
	err := c.run(ctx, script, args, func(result *cursor.Cursor, _ bool) error {
		if these, wrote := countsOf(result); wrote {
			counts = these
		}
		return c.finish(result)
	})
	switch {
	case err != nil:
		return nil, err
	case c.connector.compat && !expr.IsEmpty(script):
		return c.latest, nil
	}
	return counts, nil
}

// finish closes a result whose rows are not wanted. A query runs only as far as
// it is read: to its end, or with compat to its first row.
func (c *driverConn) finish(result *cursor.Cursor) error {
	defer result.Close()
	_, wrote := countsOf(result)
	for more := !wrote; more; {
		more = result.Next() && !c.connector.compat
	}
	return result.Err()
}

type execResult struct{ count, lastID int64 }

func countsOf(result *cursor.Cursor) (r execResult, wrote bool) {
	r.count, wrote = result.Extras()[content.ExtraCount].(int64)
	r.lastID, _ = result.Extras()[content.ExtraLastID].(int64)
	return r, wrote
}

func (r execResult) LastInsertId() (int64, error) { return r.lastID, nil }
func (r execResult) RowsAffected() (int64, error) { return r.count, nil }

func (c *driverConn) Begin() (driver.Tx, error) {
	return c.BeginTx(context.Background(), driver.TxOptions{})
}

func (c *driverConn) BeginTx(ctx context.Context, opts driver.TxOptions) (driver.Tx, error) {
	if level := sql.IsolationLevel(opts.Isolation); level > sql.LevelSerializable && !c.connector.compat {
		return nil, errcode.Unsupported.Errorf("the isolation level %q is not supported", level)
	}
	err := c.sql.Begin(ctx, content.TxOptions{ReadOnly: opts.ReadOnly || c.connector.readOnly, Deferred: c.connector.deferred})
	if err != nil {
		return nil, c.failure(ctx, err)
	}
	return &driverTx{ctx, c}, nil
}

// A driverTx ends whichever transaction its connection is in, since statements
// in it may have committed the first and begun another.
type driverTx struct {
	ctx  context.Context // that of BeginTx, which also bounds the commit
	conn *driverConn
}

// Commit ends the transaction even if it fails, as database/sql expects.
func (t *driverTx) Commit() error {
	err := t.conn.failure(t.ctx, t.conn.sql.Run(t.ctx, "COMMIT", nil, nil))
	return cmp.Or(err, t.Rollback())
}

func (t *driverTx) Rollback() error { return t.conn.sql.Rollback() }
