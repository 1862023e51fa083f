package engine

import (
	"context"

	"github.com/transom/transom/gocore/sqlite/internal/schema"
)

// Schema returns the present schema, other programs' changes included. The
// pointer changes only when the schema may have.
func (db *DB) Schema(ctx context.Context) (*schema.Schema, error) {
	if s := db.begun(ctx); s != nil && s.purpose.writes() {
		if found, err := s.ownSchema(ctx); found != nil || err != nil {
			return found, err
		}
		return db.committedSchema(ctx, db.epochIfOpen)
	}
	return db.committedSchema(ctx, db.currentEpoch)
}

// Altered reports whether ctx's transaction has changed the schema, so that
// Schema gives one that nobody else sees yet.
func (db *DB) Altered(ctx context.Context) bool {
	s := db.begun(ctx)
	if s == nil {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.altered
}

// ownSchema is nil unless the transaction has changed the schema.
func (s *session) ownSchema(ctx context.Context) (*schema.Schema, error) {
	if err := s.enter(ctx); err != nil {
		return nil, err
	}
	defer s.unlock()
	var err error
	if s.altered && s.schema == nil {
		s.schema, err = s.db.loadSchema(ctx, s.conn)
	}
	return s.schema, err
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
		found, err := db.loadSchema(ctx, c)
		e.schema.Store(found)
		return err
	})
	if err != nil {
		return nil, err
	}
	return e.schema.Load(), nil
}

// loadSchema starts from the last schema that was loaded, committed or not.
func (db *DB) loadSchema(ctx context.Context, c *slot) (*schema.Schema, error) {
	found, err := schema.Load(ctx, c.Conn, db.lastSchema.Load())
	if err == nil {
		db.lastSchema.Store(found)
	}
	return found, err
}
