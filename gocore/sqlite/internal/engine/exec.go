package engine

import (
	"cmp"
	"context"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
)

// A WriteResult is what a write did.
type WriteResult struct {
	Changes int   // rows that the statement itself changed, not its triggers
	LastID  int64 // the last rowid that it inserted, or 0
	Columns []string
	Types   []string // as the columns were declared
	Rows    [][]any  // from RETURNING, collected before the commit
}

// Exec runs a statement on the writer, in ctx's transaction or else as if in
// one of its own.
func (db *DB) Exec(ctx context.Context, s sqlconn.Statement) (result WriteResult, err error) {
	outer, exec := db.scopeOf(ctx), (*session).execLocked
	if outer != nil {
		exec = (*session).execWholeLocked
	}
	run := func(tx *session) error {
		if err := tx.enterToWrite(ctx); err != nil {
			return err
		}
		defer tx.unlock()
		defer tx.spareChildrenLocked(ctx, s)()
		st, err := tx.conn.Prepare(ctx, s)
		if err == nil {
			result, err = exec(tx, ctx, st, s)
		}
		return err
	}
	switch word := sqlconn.Keyword(s.SQL); {
	case outer != nil:
		var tx *session
		if tx, err = outer.sessionToWrite(ctx); err == nil {
			err = run(tx)
		}
	case word == "vacuum" || word == "pragma":
		err = db.onWriter(ctx, forUpkeep, run)
	case word == "create":
		err = db.onWriter(ctx, forCreating, run)
	case word == "insert" || word == "update" || word == "delete" || word == "replace" || word == "with":
		err = db.inGroup(ctx, run)
	default:
		err = db.onWriter(ctx, forWriting, run)
	}
	if err != nil {
		return WriteResult{}, err
	}
	return result, nil
}

// Script runs any number of statements, all or none. The result is the last one's.
func (db *DB) Script(ctx context.Context, sql string) (result WriteResult, err error) {
	if len(sql) > sqlconn.MaxCachedSQL {
		sql += "\x00" // or SQLite would copy all that is left for each statement
	}
	err = db.atomically(ctx, func(tx *session) error {
		if err := tx.enterToWrite(ctx); err != nil {
			return err
		}
		defer tx.unlock()
		for rest := sqlconn.SkipBlank(sql); rest != ""; {
			var st *sqlconn.Stmt
			if err = sqlconn.Stopped(ctx); err != nil {
				return err
			}
			if st, rest, err = tx.conn.PrepareFirst(ctx, rest, nil); err != nil {
				return err
			}
			if result, err = tx.execLocked(ctx, st, sqlconn.Statement{}); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return WriteResult{}, err
	}
	return result, nil
}

// execWholeLocked is execLocked for a transaction that may go on after a failure.
// SQLite can undo a statement only if it foresaw the failure, which it does not
// for a STRICT column, a value that is too large or a virtual table's error. It
// may also report as interrupted a statement that has ended.
func (s *session) execWholeLocked(ctx context.Context, st *sqlconn.Stmt, call sqlconn.Statement) (WriteResult, error) {
	if !st.Writes || st.Alters || st.ActsEarly {
		return s.execLocked(ctx, st, call)
	}
	c := s.conn
	if err := c.Control("SAVEPOINT statement"); err != nil {
		st.Release()
		return WriteResult{}, err
	}
	mark := s.db.log.Mark()
	result, err := s.execLocked(ctx, st, call)
	if !c.InTransaction() {
		return result, err
	}
	end := []string{"RELEASE statement"}
	if err != nil && !c.Conflicted() {
		end = []string{"ROLLBACK TO statement", "RELEASE statement"}
		s.db.log.Undo(mark)
		s.forgetPlansLocked(c)
	}
	if failed := c.Control(end...); failed != nil {
		s.releaseLocked(errcode.Expired.Errorf("the transaction was rolled back: %v", failed))
		return WriteResult{}, cmp.Or(err, failed)
	}
	return result, err
}

// execLocked runs st and gives it back.
func (s *session) execLocked(ctx context.Context, st *sqlconn.Stmt, call sqlconn.Statement) (WriteResult, error) {
	defer st.Release()
	c := s.conn
	encoded, err := s.db.profile.EncodeArgs(st.Description, 0, call.Args, nil)
	if err != nil {
		return WriteResult{}, err
	}
	if st.Alters {
		return WriteResult{}, s.alterLocked(ctx, st, encoded)
	}
	if err := s.equipLocked(st); err != nil {
		return WriteResult{}, err
	}
	mark := s.db.log.Start(originOf(ctx))
	rows, out, err := c.Collect(ctx, st, encoded)
	s.db.log.Settle(st.Description, mark, out.Touched, err)
	result := WriteResult{Columns: st.Columns, Types: st.Types, Rows: rows}
	if st.Writes && !st.ActsEarly {
		result.Changes = int(out.Changes)
		if st.Target() != "" {
			result.LastID = out.LastID
		}
		switch {
		case err != nil:
		case call.HidesRowID:
			noteWrite(ctx, result.Changes, 0)
		default:
			noteWrite(ctx, result.Changes, result.LastID)
		}
	} else if st.Writes && err == nil && s.purpose != forUpkeep {
		s.db.log.Lost() // a pragma has set a number in the file's header
	}
	return result, err
}

// alterLocked runs a statement that may change the schema.
func (s *session) alterLocked(ctx context.Context, st *sqlconn.Stmt, args []byte) error {
	c := s.conn
	before, err := sqlconn.AskOne[int64](ctx, c.Conn, "PRAGMA schema_version")
	if err != nil {
		return err
	}
	mark := s.db.log.Start(originOf(ctx))
	_, _, err = c.Collect(ctx, st, args)
	c.ForgetPlans()
	if err != nil {
		s.db.log.Settle(st.Description, mark, false, err)
		return err
	}
	if after, err := sqlconn.AskOne[int64](sqlconn.Unstoppable, c.Conn, "PRAGMA schema_version"); err != nil || after != before {
		s.altered, s.schema = true, nil
		s.db.log.Lost()
	}
	return nil
}
