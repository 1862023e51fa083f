package engine

import (
	"context"

	"github.com/transom/transom/gocore/sqlite/internal/schema"
)

// Schema returns the present schema, other programs' changes included. The
// pointer changes only when the schema may have.
func (db *DB) Schema(ctx context.Context) (*schema.Schema, error) {
	if s := db.sessionOf(ctx); s != nil && s.purpose.writes() {
		if found, err := s.ownSchema(ctx); found != nil || err != nil {
			return found, err
		}
		return db.committedSchema(ctx, db.epochIfOpen)
	}
	return db.committedSchema(ctx, db.currentEpoch)
}

// ownSchema is nil unless the transaction has changed the schema.
func (s *session) ownSchema(ctx context.Context) (*schema.Schema, error) {
	if err := s.enter(ctx); err != nil {
		return nil, err
	}
	defer s.unlock()
	if !s.altered {
		return nil, nil
	}
	return schema.Load(ctx, s.conn.Conn)
}

func (db *DB) committedSchema(ctx context.Context, current func(context.Context) (*epoch, error)) (*schema.Schema, error) {
	e, err := current(ctx)
	if err != nil {
		return nil, err
	}
	if found := e.schema.Load(); found != nil {
		return found, nil
	}
	err = db.onMonitor(ctx, func(c *slot) (err error) {
		if err := c.Control("BEGIN"); err != nil {
			return err
		}
		defer func() {
			if c.InTransaction() && c.Control("ROLLBACK") != nil {
				db.watcher.suspect()
			}
		}()
		if e, err = db.readEpoch(ctx); err != nil || e.schema.Load() != nil {
			return err
		}
		found, err := schema.Load(ctx, c.Conn)
		e.schema.Store(found)
		return err
	})
	if err != nil {
		return nil, err
	}
	return e.schema.Load(), nil
}
