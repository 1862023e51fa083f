package engine

import (
	"cmp"
	"context"

	"github.com/transom/transom/errcode"
)

// A Result is what a write did.
type Result struct {
	Changes int   // rows that the statement itself changed, not its triggers
	LastID  int64 // the last rowid that it inserted, or 0
	Columns []string
	Rows    [][]any // from RETURNING, collected before the commit
}

// Exec runs a statement on the writer, in ctx's transaction or in one of its own.
func (db *DB) Exec(ctx context.Context, s Statement) (result Result, err error) {
	outer, exec := db.sessionOf(ctx), (*session).execLocked
	if outer != nil {
		exec = (*session).execWholeLocked
	}
	run := func(tx *session) error {
		if err := tx.enterToWrite(ctx); err != nil {
			return err
		}
		defer tx.unlock()
		st, err := tx.conn.prepare(ctx, s)
		if err == nil {
			result, err = exec(tx, ctx, st, s.Args)
		}
		return err
	}
	if outer != nil {
		err = run(outer)
	} else if needsNoTransaction(s.SQL) {
		err = db.onWriter(ctx, forUpkeep, run)
	} else {
		err = db.onWriter(ctx, forWriting, run)
	}
	if err != nil {
		return Result{}, err
	}
	return result, nil
}

func needsNoTransaction(sql string) bool {
	word := keyword(sql)
	return word == "vacuum" || word == "pragma"
}

// Script runs any number of statements, all or none. The result is the last one's.
func (db *DB) Script(ctx context.Context, sql string) (result Result, err error) {
	if len(sql) > maxCachedSQL {
		sql += "\x00" // or SQLite would copy all that is left for each statement
	}
	err = db.atomically(ctx, func(tx *session) error {
		if err := tx.enterToWrite(ctx); err != nil {
			return err
		}
		defer tx.unlock()
		for rest := skipBlank(sql); rest != ""; {
			var st *stmt
			if err = stopped(ctx); err != nil {
				return err
			}
			if st, rest, err = tx.conn.prepareFirst(ctx, rest, nil); err != nil {
				return err
			}
			if result, err = tx.execLocked(ctx, st, nil); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return Result{}, err
	}
	return result, nil
}

// execWholeLocked is execLocked for a transaction that may go on after a failure.
// SQLite can undo a statement only if it foresaw the failure, which it does not
// for a STRICT column, a value that is too large or a virtual table's error. It
// may also report as interrupted a statement that has ended.
func (s *session) execWholeLocked(ctx context.Context, st *stmt, args []any) (Result, error) {
	if !st.Writes || st.alters || st.actsEarly {
		return s.execLocked(ctx, st, args)
	}
	c := s.conn
	if err := c.control("SAVEPOINT statement"); err != nil {
		st.release()
		return Result{}, err
	}
	mark := c.log.mark()
	result, err := s.execLocked(ctx, st, args)
	if !c.inTransaction() {
		return result, err
	}
	end := []string{"RELEASE statement"}
	if err != nil && !c.conflicted {
		end = []string{"ROLLBACK TO statement", "RELEASE statement"}
		c.log.truncate(mark)
		c.resetTallies()
		s.forgetPlansLocked(c)
	}
	if failed := c.control(end...); failed != nil {
		s.releaseLocked(errcode.Expired.Errorf("the transaction was rolled back: %v", failed))
		return Result{}, cmp.Or(err, failed)
	}
	return result, err
}

// execLocked runs st and gives it back.
func (s *session) execLocked(ctx context.Context, st *stmt, args []any) (Result, error) {
	defer st.release()
	c := s.conn
	encoded, err := c.encodeArgs(st, 0, args, nil)
	if err != nil {
		return Result{}, err
	}
	if st.alters {
		return Result{}, s.alterLocked(ctx, st, encoded)
	}
	mark := c.log.mark()
	rows, out, err := c.collect(ctx, st, encoded)
	c.settle(st, mark, out.touched, err)
	result := Result{Columns: st.Columns, Rows: rows}
	if st.Writes && !st.actsEarly {
		result.Changes = int(out.changes)
		if st.inserts() {
			result.LastID = out.lastID
		}
	}
	return result, err
}

// alterLocked runs a statement that may change the schema.
func (s *session) alterLocked(ctx context.Context, st *stmt, args []byte) error {
	c := s.conn
	before, err := askOne[int64](ctx, c, "PRAGMA schema_version")
	if err != nil {
		return err
	}
	mark := c.log.mark()
	_, _, err = c.collect(ctx, st, args)
	c.cache.clear()
	if err != nil {
		c.settle(st, mark, false, err)
		return err
	}
	if after, err := askOne[int64](unstoppable, c, "PRAGMA schema_version"); err != nil || after != before {
		s.altered = true
		c.log.addAnything()
	}
	return nil
}

// target names the table that st itself inserts into, or is "".
func (st *stmt) target() string {
	for _, a := range st.Actions {
		if a.Op == Insert && a.Via == "" {
			return a.Table
		}
	}
	return ""
}

func (st *stmt) inserts() bool { return st.target() != "" }
