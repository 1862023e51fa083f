package engine

import (
	"context"
	"crypto/sha256"
	"strconv"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/sqlite/internal/capture"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
)

// maxSavepoints bounds the memory of a transaction that never releases them.
const maxSavepoints = 1 << 16

// A savepoint is made by a statement, or by a Transact inside another. SQLite
// knows it only by its depth, so a caller's name can never reach one of ours.
// One that is made before the transaction writes reaches SQLite when it does.
type savepoint struct {
	name [sha256.Size]byte // a digest, which is short whatever the name; zero for a Transact's
	mark capture.Mark
}

func (sp savepoint) named() bool { return sp.name != [sha256.Size]byte{} }

func savepointSQL(verb string, depth int) string { return verb + " s" + strconv.Itoa(depth) }

// Savepoint is SQL's SAVEPOINT, in ctx's transaction.
func (db *DB) Savepoint(ctx context.Context, name string) error {
	t := db.scopeOf(ctx)
	if t == nil {
		return errcode.Invalid.Errorf("a savepoint needs a transaction; begin one first")
	}
	_, err := t.push(ctx, savepoint{name: sha256.Sum256([]byte(name))})
	return err
}

// Release is SQL's RELEASE. It cannot reach past the innermost Transact.
func (db *DB) Release(ctx context.Context, name string) error {
	t, depth, err := db.findSavepoint(ctx, name)
	if err != nil {
		return err
	}
	return t.release(ctx, depth)
}

// RollBackTo is SQL's ROLLBACK TO. It cannot reach past the innermost Transact.
func (db *DB) RollBackTo(ctx context.Context, name string) error {
	t, depth, err := db.findSavepoint(ctx, name)
	if err != nil {
		return err
	}
	return t.rollBackTo(depth)
}

func (db *DB) findSavepoint(ctx context.Context, name string) (*txScope, int, error) {
	if t := db.scopeOf(ctx); t != nil {
		t.mu.Lock()
		defer t.mu.Unlock()
		digest := sha256.Sum256([]byte(name))
		for depth := len(t.savepoints) - 1; depth >= 0 && t.savepoints[depth].named(); depth-- {
			if t.savepoints[depth].name == digest {
				return t, depth, nil
			}
		}
	}
	return nil, 0, errcode.NotFound.Errorf("no such savepoint: %.80q", name)
}

// nest undoes all that fn did if it fails or panics.
func (t *txScope) nest(ctx context.Context, fn func() error) error {
	if s := t.session.Load(); s != nil && s.purpose == forSnapshot && !t.deferred {
		return errSnapshotWrites
	}
	depth, err := t.push(ctx, savepoint{})
	if err != nil {
		return err
	}
	kept := false
	defer func() {
		if !kept && t.rollBackTo(depth) == nil {
			_ = t.release(context.WithoutCancel(ctx), depth) // a failure ends the transaction
		}
	}()
	if err = fn(); err == nil {
		err = t.release(ctx, depth)
	}
	kept = err == nil
	return err
}

// onWriterLocked calls fn with the session locked, if t has the writer.
func (t *txScope) onWriterLocked(ctx context.Context, fn func(*session) error) error {
	s := t.session.Load()
	if s == nil || !s.purpose.writes() {
		return sqlconn.Stopped(ctx)
	}
	if err := s.enter(ctx); err != nil {
		return err
	}
	defer s.unlock()
	if err := fn(s); err != nil { // our savepoints and SQLite's may no longer agree
		s.releaseLocked(errcode.Expired.Errorf("the transaction was rolled back: %v", err))
		return err
	}
	return nil
}

// spool keeps the rows of open cursors from shifting as the transaction changes.
func (t *txScope) spool() {
	if s := t.session.Load(); s != nil && s.purpose.writes() {
		s.spool()
	}
}

// push returns the new savepoint's depth.
func (t *txScope) push(ctx context.Context, sp savepoint) (int, error) {
	t.spool()
	t.mu.Lock()
	defer t.mu.Unlock()
	depth := len(t.savepoints)
	if depth == maxSavepoints {
		return 0, errcode.Limit.Errorf("a transaction cannot have more than %d savepoints; release some", maxSavepoints)
	}
	err := t.onWriterLocked(ctx, func(s *session) error {
		sp.mark = t.db.log.Mark()
		return s.conn.Control(savepointSQL("SAVEPOINT", depth))
	})
	if err == nil {
		t.savepoints = append(t.savepoints, sp)
	}
	return depth, err
}

func (t *txScope) release(ctx context.Context, depth int) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	err := t.onWriterLocked(ctx, func(s *session) error { return s.conn.Control(savepointSQL("RELEASE", depth)) })
	if err == nil {
		t.savepoints = t.savepoints[:min(depth, len(t.savepoints))]
	}
	return err
}

// rollBackTo keeps the savepoint itself. Nothing can cancel it.
func (t *txScope) rollBackTo(depth int) error {
	t.spool()
	t.mu.Lock()
	defer t.mu.Unlock()
	if depth >= len(t.savepoints) {
		return errcode.Invalid.Errorf("the savepoint has gone: a transaction's nested calls must not overlap")
	}
	t.savepoints = t.savepoints[:depth+1]
	return t.onWriterLocked(context.Background(), func(s *session) error {
		defer s.forgetPlansLocked(s.conn)
		t.db.log.Undo(t.savepoints[depth].mark)
		return s.conn.Control(savepointSQL("ROLLBACK TO", depth))
	})
}

// restoreSavepointsLocked makes in the writer those that t made before it wrote.
func (t *txScope) restoreSavepointsLocked(writing *session) error {
	if err := writing.enter(context.Background()); err != nil {
		return err
	}
	defer writing.unlock()
	for depth := range t.savepoints {
		t.savepoints[depth].mark = t.db.log.Mark()
		if err := writing.conn.Control(savepointSQL("SAVEPOINT", depth)); err != nil {
			return err
		}
	}
	return nil
}
