package engine

import (
	"context"
	"sync/atomic"

	"github.com/transom/transom/gocore/sqlite/internal/schema"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
)

// An epoch is the time during which the schema stays the same.
type epoch struct {
	number uint64                        // unlike that of any other epoch
	cookie int64                         // SQLite's schema version
	schema atomic.Pointer[schema.Schema] // nil until wanted

	descriptions descriptions
}

func (db *DB) newEpoch(cookie int64) *epoch { return &epoch{number: db.epochs.Add(1), cookie: cookie} }

// sync makes c prepare for the epoch that was last confirmed.
func (db *DB) sync(ctx context.Context, c *slot) error {
	e := db.epoch.Load()
	if e == nil { // the file is being opened anew
		e = db.newEpoch(-1)
	}
	return c.Sync(ctx, e.number)
}

// currentEpoch is epochIfOpen, after trying again a file that could not be
// reopened. The caller must not hold the writer.
func (db *DB) currentEpoch(ctx context.Context) (*epoch, error) {
	e, err := db.epochIfOpen(ctx)
	if err == nil || ctx.Err() != nil || !db.writerGate.try() {
		return e, err
	}
	if !db.monitor.IsOpen() || db.replaced() {
		err = db.reopen(ctx)
	}
	db.writerGate.release()
	if e, again := db.epochIfOpen(ctx); again == nil {
		return e, nil
	}
	return nil, err
}

// epochIfOpen asks SQLite only if something has been committed since it last did.
func (db *DB) epochIfOpen(ctx context.Context) (e *epoch, err error) {
	if err := sqlconn.Stopped(ctx); err != nil {
		return nil, err
	}
	if signature := db.peek.Signature(); signature != 0 && signature == db.checked.Load() {
		if e := db.epoch.Load(); e != nil {
			return e, nil
		}
	}
	err = db.onMonitor(ctx, func(*slot) error {
		e, err = db.confirmEpoch(ctx)
		return err
	})
	return e, err
}

func (db *DB) onMonitor(ctx context.Context, fn func(*slot) error) error {
	if err := db.monitorGate.acquire(ctx); err != nil {
		return err
	}
	defer db.monitorGate.release()
	if db.broken != nil {
		return db.broken
	}
	return fn(db.monitor)
}

// confirmEpoch takes the signature first, so that a commit that comes in
// between is looked into next time. The caller holds the monitor's gate.
func (db *DB) confirmEpoch(ctx context.Context) (*epoch, error) {
	signature := db.peek.Signature()
	e, err := db.readEpoch(ctx)
	if err != nil {
		return nil, err
	}
	if !db.peek.Marks().WAL {
		mode, err := sqlconn.AskOne[string](ctx, db.monitor.Conn, "PRAGMA journal_mode")
		if err != nil {
			return nil, err
		}
		if mode == "wal" {
			db.peek.Set(sqlconn.File{}, db.monitor.WALIndex())
		}
	}
	db.checked.Store(signature)
	return e, nil
}

func (db *DB) readEpoch(ctx context.Context) (*epoch, error) {
	cookie, err := sqlconn.AskOne[int64](ctx, db.monitor.Conn, "PRAGMA schema_version")
	if err != nil {
		return nil, err
	}
	e := db.epoch.Load()
	if e == nil || e.cookie != cookie {
		e = db.newEpoch(cookie)
		db.epoch.Store(e)
	}
	return e, nil
}
