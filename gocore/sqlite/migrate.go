package sqlite

import (
	"context"
	"fmt"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
)

// A Migration takes the schema from one version to the next.
//
// All that a file lacks run in one transaction. So that a table can be rebuilt,
// foreign keys are off meanwhile, cascades included, and are checked at the end.
type Migration struct {
	// SQL is any number of statements.
	SQL string
	// Func, if set, runs after SQL. Its context carries the transaction, so
	// use db.Exec and db.Query: db.SQL would wait for that transaction's lock.
	Func func(ctx context.Context, db *DB) error
}

func (db *DB) migrate(ctx context.Context, steps []Migration) error {
	if len(steps) == 0 {
		return nil
	}
	version, err := db.userVersion(ctx, len(steps))
	if err != nil || version == len(steps) {
		return err
	}
	if db.engine.ReadOnly() {
		return errcode.ReadOnly.Errorf("%s has schema version %d and needs %d, but is open read-only", db.engine.Path(), version, len(steps))
	}
	return db.engine.Migrate(ctx, func(ctx context.Context) error {
		// Another program may have got the write lock first.
		version, err := db.userVersion(ctx, len(steps))
		if err != nil {
			return err
		}
		for i, step := range steps[version:] {
			if err := step.apply(ctx, db); err != nil {
				return fmt.Errorf("migrating to schema version %d: %w", version+i+1, err)
			}
		}
		_, err = db.Exec(ctx, fmt.Sprint("PRAGMA user_version = ", len(steps)))
		return err
	})
}

func (m Migration) apply(ctx context.Context, db *DB) error {
	if _, err := db.engine.Script(ctx, m.SQL); err != nil || m.Func == nil {
		return err
	}
	return m.Func(ctx, db)
}

func (db *DB) userVersion(ctx context.Context, known int) (int, error) {
	rows, err := db.engine.Values(ctx, sqlconn.Statement{SQL: "PRAGMA user_version"})
	if err != nil {
		return 0, err
	}
	version := int(rows[0][0].(int64))
	if version < 0 || version > known {
		return 0, errcode.Unsupported.Errorf("%s has schema version %d, and this program knows only up to %d", db.engine.Path(), version, known)
	}
	return version, nil
}
