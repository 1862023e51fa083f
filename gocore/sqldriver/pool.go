package sqldriver

import (
	"context"
	"database/sql/driver"
)

// A checkout is one use of a connection, from leaving the pool to returning.
//
// It decides what becomes of a transaction that is open on return. After
// db.Exec("BEGIN"), the program expects its next call to find the transaction,
// so that must stay. One that an sql.Conn or a failed script leaves open has no
// owner. It would keep the write lock, and lose the writes of the next user.
type checkout struct {
	inherited bool // the connection is in the transaction that it had when it left the pool
	calls     int
	failed    bool
}

func (u *checkout) note(err error, inTransaction bool) {
	u.inherited = u.inherited && inTransaction
	u.calls++
	u.failed = u.failed || err != nil
}

func (u *checkout) keepsTransaction() bool { return u.inherited || u.calls == 1 && !u.failed }

// IsValid is called as the connection returns to the pool.
func (c *driverConn) IsValid() bool {
	if !c.checkout.keepsTransaction() {
		_ = c.sql.Rollback() // it only lets go of a handle
	}
	c.checkout = checkout{inherited: c.sql.InTransaction()}
	return c.usable()
}

// ResetSession is called as the connection leaves the pool.
func (c *driverConn) ResetSession(context.Context) error {
	if !c.usable() {
		return driver.ErrBadConn
	}
	return nil
}

// usable is false once the connection has lost its PRAGMAs. One in a transaction
// stays, or the rest of that transaction would run on another in autocommit.
func (c *driverConn) usable() bool { return c.sql.Err() == nil || c.sql.InTransaction() }
