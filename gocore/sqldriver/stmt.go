package sqldriver

import (
	"context"
	"database/sql/driver"
)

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
