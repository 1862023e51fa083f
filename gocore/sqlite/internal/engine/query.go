package engine

import (
	"context"
	"sync"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
)

// maxDescriptions bounds the statements that an epoch remembers.
const maxDescriptions = 1024

// descriptions remembers what statements were found to do, so that a query
// borrows a reader only to run. It is safe for concurrent use.
type descriptions struct {
	mu    sync.RWMutex // guards known
	known map[sqlconn.Key]*sqlconn.Description
}

func (d *descriptions) find(key sqlconn.Key) *sqlconn.Description {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return d.known[key]
}

func (d *descriptions) add(key sqlconn.Key, found *sqlconn.Description) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.known == nil || len(d.known) == maxDescriptions {
		d.known = map[sqlconn.Key]*sqlconn.Description{}
	}
	d.known[key] = found
}

// Describe says what a statement would do, without running it. Its Args are
// ignored. It needs a connection only the first time in each epoch.
func (db *DB) Describe(ctx context.Context, s sqlconn.Statement) (d *sqlconn.Description, err error) {
	var e *epoch
	if db.begun(ctx) == nil { // a transaction may have a schema of its own
		if e, err = db.currentEpoch(ctx); err != nil {
			return nil, err
		}
		if d = e.descriptions.find(s.Key()); d != nil {
			return d, nil
		}
	}
	err = db.withStatement(ctx, s, func(_ *slot, st *sqlconn.Stmt) error {
		if d = st.Description; e != nil && st.Cached() {
			e.descriptions.add(s.Key(), d)
		}
		return nil
	})
	return d, err
}

// withStatement prepares s in ctx's transaction, or on a reader that is
// borrowed for just that long.
func (db *DB) withStatement(ctx context.Context, s sqlconn.Statement, use func(*slot, *sqlconn.Stmt) error) error {
	prepare := func(c *slot) error {
		st, err := c.Prepare(ctx, s)
		if err != nil {
			return err
		}
		defer st.Release()
		return use(c, st)
	}
	if tx := db.begun(ctx); tx != nil {
		if err := tx.enter(ctx); err != nil {
			return err
		}
		defer tx.unlock()
		return prepare(tx.conn)
	}
	if _, err := db.currentEpoch(ctx); err != nil {
		return err
	}
	return db.pool.borrow(ctx, prepare)
}

// Values reads a small result whole. Cells are nil, int64, float64, string or []byte.
func (db *DB) Values(ctx context.Context, s sqlconn.Statement) (rows [][]any, err error) {
	if _, err := db.sessionToRead(ctx); err != nil {
		return nil, err
	}
	err = db.withStatement(ctx, s, func(c *slot, st *sqlconn.Stmt) error {
		args, err := db.queryArgs(st.Description, s.Args, nil)
		if err == nil {
			rows, _, err = c.Collect(ctx, st, args)
		}
		return err
	})
	return rows, err
}

// queryArgs is EncodeArgs for a statement that must only read.
func (db *DB) queryArgs(st *sqlconn.Description, args []any, buf []byte) ([]byte, error) {
	if st.Writes && !st.ActsEarly {
		if err := db.writable(); err != nil {
			return nil, err
		}
		return nil, errcode.Invalid.Errorf("a statement that writes cannot be run as a query")
	}
	return db.profile.EncodeArgs(st, 0, args, buf)
}
