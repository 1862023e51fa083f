package engine

import (
	"context"
	"errors"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/internal/pager"
	"github.com/transom/transom/internal/page"
)

var errUndo = errors.New("undo")

const family = `CREATE TABLE parent(id INTEGER PRIMARY KEY);
	CREATE TABLE child(id INTEGER PRIMARY KEY, parent REFERENCES parent ON DELETE CASCADE);
	CREATE TABLE late(parent REFERENCES parent DEFERRABLE INITIALLY DEFERRED);
	INSERT INTO parent VALUES (1); INSERT INTO child VALUES (7, 1);`

func TestExec_Result(t *testing.T) {
	db := open(t, numbers(3)+"CREATE TABLE w(k PRIMARY KEY) WITHOUT ROWID")
	require.NoError(t, db.Transact(bg, func(ctx context.Context) error {
		require.Equal(t, WriteResult{Changes: 1, LastID: 4, Columns: []string{"id"}, Types: []string{"INTEGER"}, Rows: [][]any{{int64(4)}}},
			exec(ctx, t, db, "INSERT INTO n(v) VALUES (?) RETURNING id", "x"))
		require.Zero(t, exec(ctx, t, db, "INSERT INTO w VALUES (1)").LastID)
		require.Zero(t, exec(ctx, t, db, "INSERT OR IGNORE INTO n VALUES (1, '')").LastID)
		require.Equal(t, "4", exec(ctx, t, db, "UPDATE n SET v = last_insert_rowid() RETURNING v").Rows[0][0])
		require.Zero(t, exec(ctx, t, db, "CREATE INDEX i ON n(v)").Changes)
		return nil
	}))
	wide := exec(bg, t, db, "DELETE FROM n RETURNING zeroblob(?)", 2*(16<<10))
	require.Equal(t, 4, wide.Changes)
	require.Len(t, wide.Rows, 4)
	exec(bg, t, db, "VACUUM")
}

func TestWriter_Settings(t *testing.T) {
	db := open(t, family, func(o *Config) { o.NoSync = false })
	require.Equal(t, [][]any{{int64(2)}}, exec(bg, t, db, "PRAGMA synchronous").Rows)
	for _, sql := range []string{"INSERT INTO child VALUES (8, 2)", "INSERT INTO late VALUES (2)"} {
		_, err := db.Exec(bg, stmtOf(sql))
		fails(t, err, errcode.Constraint, "FOREIGN KEY")
	}
	require.EqualValues(t, 0, one(bg, t, db, "SELECT count(*) FROM late"))
	exec(bg, t, db, "PRAGMA writable_schema = ON")
	_, err := db.Exec(bg, stmtOf("DELETE FROM sqlite_master"))
	require.ErrorContains(t, err, "may not be modified")
}

func TestTransact_NestsAndRollsBack(t *testing.T) {
	db := open(t, "CREATE TABLE t(v)")
	insert := func(v int, err error) func(context.Context) error {
		return func(ctx context.Context) error {
			exec(ctx, t, db, "INSERT INTO t VALUES (?)", v)
			return err
		}
	}
	var leaked context.Context
	require.NoError(t, db.Transact(bg, func(ctx context.Context) error {
		leaked = ctx
		require.NoError(t, db.Transact(ctx, insert(1, nil)))
		require.ErrorIs(t, db.Transact(ctx, func(ctx context.Context) error {
			require.NoError(t, db.Transact(ctx, insert(2, nil)))
			return errUndo
		}), errUndo)
		require.EqualValues(t, 1, one(ctx, t, db, "SELECT sum(v) FROM t"))
		require.Nil(t, one(bg, t, db, "SELECT sum(v) FROM t"))
		return nil
	}))
	require.ErrorIs(t, db.Transact(bg, insert(4, errUndo)), errUndo)
	require.Panics(t, func() {
		_ = db.Transact(bg, func(ctx context.Context) error { panic(insert(8, errUndo)(ctx)) })
	})
	_, err := db.Exec(leaked, stmtOf("INSERT INTO t VALUES (16)"))
	fails(t, err, errcode.Closed, "has ended")
	require.EqualValues(t, 1, exec(bg, t, db, "SELECT sum(v) FROM t").Rows[0][0])
}

func TestTransact_NothingRunsAfterSQLiteRollsBack(t *testing.T) {
	db := open(t, "CREATE TABLE t(v UNIQUE)")
	err := db.Transact(bg, func(ctx context.Context) error {
		exec(ctx, t, db, "INSERT INTO t VALUES (1)")
		_, err := db.Exec(ctx, stmtOf("INSERT OR ROLLBACK INTO t VALUES (1)"))
		require.ErrorIs(t, err, errcode.Constraint)
		_, err = db.Exec(ctx, stmtOf("INSERT INTO t VALUES (2)"))
		fails(t, err, errcode.Expired, "rolled back")
		return nil
	})
	require.ErrorIs(t, err, errcode.Expired)
	require.EqualValues(t, 0, one(bg, t, db, "SELECT count(*) FROM t"))
}

func TestTransact_AFailedStatementLeavesNothing(t *testing.T) {
	for name, c := range map[string]struct {
		sql  string
		code error
	}{
		"strict type":   {"UPDATE t SET n = s", errcode.Constraint},
		"too large":     {"UPDATE t SET n = 1, s = s || s", errcode.Limit},
		"virtual table": {"INSERT INTO t(n) SELECT value FROM j, json_each(j.v)", errcode.Invalid},
	} {
		t.Run(name, func(t *testing.T) {
			db := open(t, `CREATE TABLE t(n INT, s TEXT) STRICT; INSERT INTO t VALUES (0, '5'), (0, printf('%.3000c', 'x'));
				CREATE TABLE j(v); INSERT INTO j VALUES ('[1]'), ('{')`, func(o *Config) { o.MaxValueBytes = 4096 })
			r := record(db)
			require.NoError(t, db.Transact(bg, func(ctx context.Context) error {
				exec(ctx, t, db, "INSERT INTO j VALUES ('[]')")
				_, err := db.Exec(ctx, stmtOf(c.sql))
				require.ErrorIs(t, err, c.code)
				return nil
			}))
			require.EqualValues(t, 0, one(bg, t, db, "SELECT sum(n) FROM t"))
			require.Equal(t, "INSERT j [[3]]", r.take())
		})
	}
}

func TestTransact_AWriteStoppedAsItEndsLeavesNothing(t *testing.T) {
	db := open(t, "CREATE TABLE t(a, b)", func(o *Config) { o.QueryTime = time.Millisecond })
	// The loop starts the clock. Nothing after it jumps, so SQLite next asks once the row is in.
	slow := "INSERT INTO t VALUES ((WITH RECURSIVE i(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM i WHERE i < 30) SELECT max(i) FROM i), " +
		"length(randomblob(?1 * 30000000))" + strings.Repeat(" + ?1", 250) + ")"
	_ = db.Transact(bg, func(ctx context.Context) error { // fails if the loop itself was stopped
		_, err := db.Exec(ctx, stmtOf(slow, 1))
		fails(t, err, errcode.Limit, "QueryTime")
		return nil
	})
	rows, err := db.Values(bg, stmtOf("SELECT a FROM t"))
	require.NoError(t, err)
	require.Empty(t, rows)
}

func TestTransact_RowsAreSpooledBeforeAWriteAndEndWithIt(t *testing.T) {
	db := open(t, numbers(1000))
	var unheld *Rows
	require.NoError(t, db.Transact(bg, func(ctx context.Context) error {
		held, first := started(ctx, t, db, "SELECT * FROM n")
		require.False(t, held.repeatable)
		spool := spooled(t, held)
		unheld, _ = started(ctx, t, db, "SELECT id FROM n")
		exec(ctx, t, db, "DELETE FROM n")
		require.Len(t, <-spool, 1000-len(first))
		return nil
	}))
	_, err := rest(unheld)
	fails(t, err, errcode.Closed, "has ended")
}

func TestTransact_ManyWritersLoseNothing(t *testing.T) {
	db := open(t, "CREATE TABLE t(v); INSERT INTO t VALUES (0)")
	var writers sync.WaitGroup
	for range 32 {
		writers.Go(func() {
			for range 20 {
				assert.NoError(t, db.Transact(bg, func(ctx context.Context) error {
					rows, err := db.Values(ctx, stmtOf("SELECT v FROM t"))
					if err == nil {
						_, err = db.Exec(ctx, stmtOf("UPDATE t SET v = ?", rows[0][0].(int64)+1))
					}
					return err
				}))
				_, err := db.Values(bg, stmtOf("SELECT v FROM t"))
				assert.NoError(t, err)
			}
		})
	}
	writers.Wait()
	require.EqualValues(t, 640, one(bg, t, db, "SELECT v FROM t"))
}

func TestWriter_WaitsAreBoundedAndCancellable(t *testing.T) {
	patient := open(t, "CREATE TABLE t(v)")
	hasty := openPath(t, patient.Path(), func(o *Config) { o.BusyTime = 20 * time.Millisecond })
	insert := stmtOf("INSERT INTO t VALUES (1)")
	giveUp := func() {
		ctx, cancel := context.WithTimeout(bg, 20*time.Millisecond)
		defer cancel()
		_, err := patient.Exec(ctx, insert)
		require.ErrorIs(t, err, errcode.Deadline)
	}
	require.NoError(t, patient.Transact(bg, func(context.Context) error { giveUp(); return nil }))

	other := outsider(t, patient.Path())
	other("BEGIN IMMEDIATE")
	giveUp()
	_, err := hasty.Exec(bg, insert)
	fails(t, err, errcode.Busy, "locked by another program")
	done := make(chan error)
	go func() {
		_, err := patient.Exec(bg, insert)
		done <- err
	}()
	other("COMMIT")
	require.NoError(t, <-done)
	require.EqualValues(t, 1, one(bg, t, patient, "SELECT count(*) FROM t"))
}

func TestSnapshot(t *testing.T) {
	db := open(t, numbers(100))
	var kept *Rows
	require.NoError(t, db.Snapshot(bg, func(ctx context.Context) error {
		exec(bg, t, db, "DELETE FROM n")
		require.EqualValues(t, 100, one(ctx, t, db, "SELECT count(*) FROM n"))
		_, err := db.Exec(ctx, stmtOf("DELETE FROM n"))
		require.ErrorIs(t, err, errcode.ReadOnly)
		kept = query(ctx, t, db, "SELECT * FROM n")
		return nil
	}))
	rows, err := rest(kept)
	require.NoError(t, err)
	require.Len(t, rows, 100)
	kept.Close()
	require.Zero(t, db.Stats().OpenReads)
}

func TestScript_IsAllOrNothing(t *testing.T) {
	db := open(t, "CREATE TABLE t(v UNIQUE)")
	_, err := db.Script(bg, "CREATE TABLE u(v); INSERT INTO t VALUES (1); INSERT INTO t VALUES (1)")
	require.ErrorIs(t, err, errcode.Constraint)
	result, err := db.Script(bg, "CREATE TABLE u(v);"+strings.Repeat("INSERT INTO u VALUES (';'); -- and\n", 1000))
	require.NoError(t, err)
	require.EqualValues(t, 1000, result.LastID)
	require.EqualValues(t, 0, one(bg, t, db, "SELECT count(*) FROM t"))
}

// counting is a source of rows (i, text).
type counting struct {
	next, rows int
	text       string
	each       func(i int) error
}

func (*counting) Columns() []string { return []string{"id", "v"} }
func (*counting) Close() error      { return nil }

func (c *counting) Next(_ context.Context, row *cursor.Row) (bool, error) {
	if c.next == c.rows {
		return false, nil
	}
	row.SetInt64(0, int64(c.next))
	row.SetText(1, c.text)
	c.next++
	if c.each != nil {
		return true, c.each(c.next - 1)
	}
	return true, nil
}

// paged has its rows in pages, and gives none by Next.
type paged struct {
	counting
	pages []page.Page
}

func (p *paged) Abilities() pager.Abilities { return pager.Abilities{Pages: p.pages} }

func pagesOf(t testing.TB, src *counting) *paged {
	pages, err := (&bulk{src: src, cols: 2}).read(bg)
	require.NoError(t, err)
	return &paged{pages: pages}
}

func TestInsertRows_BindsPagesInC(t *testing.T) {
	db := open(t, "CREATE TABLE t(id INTEGER PRIMARY KEY, v, extra)")
	src, before := pagesOf(t, &counting{rows: 100_000, text: "a\x00b"}), db.Stats()
	n, err := db.InsertRows(bg, stmtOf("INSERT INTO t VALUES (?, ?, ?)", "same"), src)
	require.NoError(t, err)
	require.Equal(t, 100_000, n)
	require.Less(t, db.Stats().Calls-before.Calls, int64(1000))
	require.EqualValues(t, n, one(bg, t, db, "SELECT count(*) FROM t WHERE v = ? AND extra = 'same'", "a\x00b"))
}

func TestInsertRows_NamesTheFailingRowAndUndoesAll(t *testing.T) {
	db := open(t, "CREATE TABLE t(id INTEGER PRIMARY KEY CHECK (id <> 4321), v)")
	broken := pagesOf(t, &counting{rows: 3})
	mem := broken.pages[0].Mem
	mem[len(mem)-5*page.SlotSize] = 99 // the type of row 2's first cell
	failing := &counting{rows: 500, each: func(i int) error {
		if i == 250 {
			return errUndo
		}
		return nil
	}}
	for _, c := range []struct {
		src  cursor.Source
		row  int
		code error
	}{{&counting{rows: 5000}, 4321, errcode.Constraint}, {broken, 2, errcode.Protocol}, {failing, 250, errUndo}} {
		require.NoError(t, db.Transact(bg, func(ctx context.Context) error {
			_, err := db.InsertRows(ctx, stmtOf("INSERT INTO t VALUES (?, ?)"), c.src)
			require.ErrorIs(t, err, c.code)
			var at *RowError
			require.ErrorAs(t, err, &at)
			require.Equal(t, c.row, at.Row)
			return nil
		}))
	}
	require.EqualValues(t, 0, one(bg, t, db, "SELECT count(*) FROM t"))
}

func TestInsertRows_ReadsAheadOfTheLockAndStreamsTheRest(t *testing.T) {
	db := open(t, "CREATE TABLE t(id, size)")
	const size, rows = 2 << 20, 40
	var locked []bool
	src := &counting{rows: rows, text: strings.Repeat("x", size), each: func(int) error {
		locked = append(locked, db.writing.Load() != nil)
		return nil
	}}
	n, err := db.InsertRows(bg, stmtOf("INSERT INTO t VALUES (?, length(?))"), src)
	require.NoError(t, err)
	require.Equal(t, rows, n)
	require.EqualValues(t, rows*size, one(bg, t, db, "SELECT sum(size) FROM t"))
	require.NotContains(t, locked[:bulkBuffer/size], true)
	require.True(t, locked[rows-1])
}

func TestCheckpoint_ThatAReaderCutsShortIsNotDone(t *testing.T) {
	db := open(t, numbers(1000))
	checkpoint := func() error {
		require.NoError(t, db.writerGate.acquire(bg))
		defer db.writerGate.release()
		return db.writer.Checkpoint(bg, false, 0)
	}
	r, _ := started(bg, t, db, "SELECT * FROM n")
	exec(bg, t, db, "UPDATE n SET v = 'x'")
	require.ErrorIs(t, checkpoint(), errcode.Busy)
	require.NoError(t, r.Close())
	require.NoError(t, checkpoint())
}
