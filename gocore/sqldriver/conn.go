package sqldriver

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
)

// A driverConn has one user at a time. It outlives a restart of its provider, since
// its resolver connects again.
type driverConn struct {
	connector *connector
	resolver  *content.Resolver
	tx        *content.Tx // nil outside a transaction
}

var _ interface {
	driver.ConnBeginTx
	driver.ExecerContext
	driver.QueryerContext
	driver.Pinger
} = (*driverConn)(nil)

func (c *driverConn) Close() error { return c.resolver.Close() }

// Ping starts the provider if a broker can.
func (c *driverConn) Ping(ctx context.Context) error {
	held, err := c.resolver.Hold(ctx, c.connector.uri)
	if err != nil {
		return c.retryable(err)
	}
	return held.Close()
}

// retryable lets database/sql repeat a call that certainly did not run.
func (c *driverConn) retryable(err error) error {
	if c.tx == nil && errors.Is(err, binderlike.ErrNotDelivered) {
		return fmt.Errorf("%w: %w", driver.ErrBadConn, err)
	}
	return err
}

func (c *driverConn) run(ctx context.Context, statement string, named []driver.NamedValue) (*cursor.Cursor, error) {
	args := make([]any, len(named))
	for i, arg := range named {
		if args[i] = arg.Value; arg.Name != "" {
			args[i] = sql.Named(arg.Name, arg.Value)
		}
	}
	if c.tx != nil {
		ctx = c.tx.Context(ctx)
	}
	result, err := c.resolver.QuerySQL(ctx, c.connector.uri, statement, args...)
	return result, c.retryable(err)
}

func (c *driverConn) QueryContext(ctx context.Context, statement string, args []driver.NamedValue) (driver.Rows, error) {
	result, err := c.run(ctx, statement, args)
	if err != nil {
		return nil, err
	}
	return newRows(result, c.connector.times), nil
}

func (c *driverConn) ExecContext(ctx context.Context, statement string, args []driver.NamedValue) (driver.Result, error) {
	result, err := c.run(ctx, statement, args)
	if err != nil {
		return nil, err
	}
	defer result.Close()
	count, wrote := result.Extras()[content.ExtraCount].(int64)
	lastID, _ := result.Extras()[content.ExtraLastID].(int64)
	if !wrote { // a query runs only as far as it is read
		for more := true; more; {
			more = result.Next()
		}
	}
	return execResult{count, lastID}, result.Err()
}

type execResult struct{ count, lastID int64 }

func (o execResult) LastInsertId() (int64, error) { return o.lastID, nil }
func (o execResult) RowsAffected() (int64, error) { return o.count, nil }

func (c *driverConn) Begin() (driver.Tx, error) {
	return c.BeginTx(context.Background(), driver.TxOptions{})
}

func (c *driverConn) BeginTx(ctx context.Context, opts driver.TxOptions) (driver.Tx, error) {
	if level := sql.IsolationLevel(opts.Isolation); level > sql.LevelSerializable {
		return nil, errcode.Unsupported.Errorf("the isolation level %q is not supported", level)
	}
	if c.tx != nil {
		return nil, errcode.Invalid.Errorf("this connection is already in a transaction")
	}
	tx, err := c.resolver.Begin(ctx, c.connector.uri, content.TxOptions{ReadOnly: opts.ReadOnly})
	if err != nil {
		return nil, c.retryable(err)
	}
	c.tx = tx
	return &driverTx{ctx, c, tx}, nil
}

type driverTx struct {
	ctx  context.Context // that of BeginTx, which also bounds the commit
	conn *driverConn
	tx   *content.Tx
}

func (t *driverTx) Commit() error {
	t.conn.tx = nil
	return t.tx.Commit(t.ctx)
}

func (t *driverTx) Rollback() error {
	t.conn.tx = nil
	return t.tx.Rollback()
}

// Prepare only keeps the text: the provider has its own cache of statements.
func (c *driverConn) Prepare(text string) (driver.Stmt, error) { return &driverStmt{c, text}, nil }

type driverStmt struct {
	conn *driverConn
	text string
}

func (*driverStmt) Close() error  { return nil }
func (*driverStmt) NumInput() int { return -1 } // the provider checks

func (s *driverStmt) ExecContext(ctx context.Context, args []driver.NamedValue) (driver.Result, error) {
	return s.conn.ExecContext(ctx, s.text, args)
}

func (s *driverStmt) QueryContext(ctx context.Context, args []driver.NamedValue) (driver.Rows, error) {
	return s.conn.QueryContext(ctx, s.text, args)
}

func (s *driverStmt) Exec(args []driver.Value) (driver.Result, error) {
	return s.ExecContext(context.Background(), positional(args))
}

func (s *driverStmt) Query(args []driver.Value) (driver.Rows, error) {
	return s.QueryContext(context.Background(), positional(args))
}

func positional(args []driver.Value) []driver.NamedValue {
	named := make([]driver.NamedValue, len(args))
	for i, v := range args {
		named[i] = driver.NamedValue{Ordinal: i + 1, Value: v}
	}
	return named
}
