// Package sqldriver owns the database/sql driver "transom", through which
// ordinary Go code, and libraries such as GORM and sqlx, run statements in a
// provider. It needs no cgo.
//
//	import _ "github.com/transom/transom/gocore/sqldriver"
//
//	db, err := sql.Open("transom", "content://chinook")
//
// The data source name is content://[USER@]AUTHORITY, with these parameters:
//
//	dir=PATH        look for the provider in this runtime directory only
//	times=A,B       give the text in columns of these names as time.Time
//	compat=sqlite3  behave as mattn/go-sqlite3 does, and take its parameters
//
// Without compat, cells keep their storage class, and a column can be scanned
// into a time.Time only if times names it.
//
// The provider must be a [content.SQLQuerier]. Each connection is a
// [content.SQLConn], so a call may hold several statements. The transactions
// of a SQLite file are serializable, and its provider rolls back one that
// outlasts [content.Limits.TxTime].
//
// Errors keep their codes, such as errcode.Constraint. A write is tried again
// only when it is certain not to have run.
package sqldriver

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"time"

	"github.com/transom/transom/gocore/content"
)

func init() { sql.Register("transom", Driver{}) }

// Driver is the driver that is registered as "transom". It is exported for
// packages that wrap drivers, say to trace them.
type Driver struct{}

// Open implements [driver.Driver].
func (d Driver) Open(name string) (driver.Conn, error) {
	c, err := d.OpenConnector(name)
	if err != nil {
		return nil, err
	}
	return c.Connect(context.Background())
}

// OpenConnector implements [driver.DriverContext].
func (Driver) OpenConnector(name string) (driver.Connector, error) {
	c, err := parseDataSource(name)
	if err != nil {
		return nil, err
	}
	return c, nil
}

// A connector is a parsed data source name. It is immutable.
type connector struct {
	uri   string
	dir   string
	times []string

	// The rest are set by compat=sqlite3 and its parameters.
	compat   bool
	deferred bool           // a transaction takes the write lock at its first write
	readOnly bool           // writes are refused
	location *time.Location // of the times that are read, or nil to leave them as stored
	setup    string         // a PRAGMA that each connection starts with, or ""
}

func (*connector) Driver() driver.Driver { return Driver{} }

// Connect gives each connection a resolver, and so a socket, of its own. That
// makes the pool's size the number of calls that can run side by side, and gives
// each connection its own PRAGMAs and last_insert_rowid().
func (c *connector) Connect(ctx context.Context) (driver.Conn, error) {
	r, err := content.NewResolver(content.WithDir(c.dir))
	if err != nil {
		return nil, err
	}
	conn := &driverConn{connector: c, resolver: r, sql: r.SQLConn(c.uri)}
	if c.setup != "" {
		if _, err := conn.ExecContext(ctx, c.setup, nil); err != nil {
			conn.Close()
			return nil, err
		}
		conn.checkout = checkout{}
	}
	return conn, nil
}
