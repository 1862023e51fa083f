// Package sqldriver owns the database/sql driver "transom", through which
// ordinary Go code, and helpers such as sqlx, run statements in a provider.
// It needs no cgo.
//
//	import _ "github.com/transom/transom/gocore/sqldriver"
//
//	db, err := sql.Open("transom", "content://chinook")
//
// The data source name is content://[USER@]AUTHORITY, with these parameters:
//
//	dir=PATH     look for the provider in this runtime directory only
//	times=A,B    give the text in columns of these names as time.Time
//
// Cells keep their storage class, and a result does not say how its columns
// were declared. A column can therefore be scanned into a time.Time only if
// times names it.
//
// The provider must be a [content.SQLQuerier]. That for a SQLite file takes one
// SELECT, INSERT, UPDATE or DELETE at a time, with ? or named parameters. Its
// transactions are serializable, and it rolls back one that outlasts
// [content.Limits.TxTime].
//
// Errors keep their codes, such as errcode.Constraint. A write is tried again
// only when it is certain not to have run.
package sqldriver

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"strings"

	"github.com/transom/transom/errcode"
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
	uri, err := content.ParseURI(name)
	if err != nil {
		return nil, err
	}
	root := uri.Prefix(0)
	known := root
	param := func(name string) string {
		value, ok := uri.Param(name)
		if ok {
			known = known.WithParam(name, value)
		}
		return value
	}
	c := &connector{
		uri:   root.String(),
		dir:   param("dir"),
		times: strings.FieldsFunc(param("times"), func(r rune) bool { return r == ',' }),
	}
	if known != uri {
		return nil, errcode.Invalid.Errorf("bad data source name %q: it takes no path, and only the parameters dir and times, once each", name)
	}
	return c, nil
}

// A connector is a parsed data source name. It is immutable.
type connector struct {
	uri   string
	dir   string
	times []string
}

func (*connector) Driver() driver.Driver { return Driver{} }

// Connect gives each connection a resolver, and so a socket, of its own, which
// makes the pool's size the number of calls that can run side by side.
func (c *connector) Connect(context.Context) (driver.Conn, error) {
	r, err := content.NewResolver(content.WithDir(c.dir))
	if err != nil {
		return nil, err
	}
	return &driverConn{connector: c, resolver: r}, nil
}
