package engine

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
)

// keyedTables makes tables k0, k1 and so on, whose keys are text.
func keyedTables(n int) string {
	var script strings.Builder
	for i := range n {
		fmt.Fprintf(&script, "CREATE TABLE k%d(k TEXT PRIMARY KEY, v);", i)
	}
	return "BEGIN;" + script.String() + "COMMIT;"
}

// calls counts the calls into SQLite that work makes.
func calls(db *DB, work func()) int64 {
	before := db.Stats().Calls
	work()
	return db.Stats().Calls - before
}

func TestCost_FollowsTheJobAndNotTheSchema(t *testing.T) {
	type costs struct{ load, firstWrite, nextWrite, create, step int64 }
	measure := func(tables int) (c costs) {
		db := open(t, keyedTables(tables))
		db.watcher.alarm.Stop()
		r := record(db)
		c.load = calls(db, func() { schemaOf(bg, t, db) })
		c.firstWrite = calls(db, func() { exec(bg, t, db, "INSERT INTO k7 VALUES ('a', 1)") })
		exec(bg, t, db, "INSERT INTO k7 VALUES ('b', 1)")
		exec(bg, t, db, "INSERT INTO k7 VALUES (?, 1)", "c")
		c.nextWrite = calls(db, func() { exec(bg, t, db, "INSERT INTO k7 VALUES (?, 1)", "d") })
		require.Equal(t, "INSERT k7 [[a]]; INSERT k7 [[b]]; INSERT k7 [[c]]; INSERT k7 [[d]]", r.take())

		loaded := db.lastSchema.Load()
		c.create = calls(db, func() {
			exec(bg, t, db, "CREATE TABLE one(k TEXT PRIMARY KEY)")
			exec(bg, t, db, "CREATE TABLE two(k TEXT PRIMARY KEY)")
		})
		require.Same(t, loaded, db.lastSchema.Load(), "a CREATE reads no schema")
		c.step = calls(db, func() { exec(bg, t, db, "INSERT INTO two VALUES ('a')") })
		require.Equal(t, "INSERT two [[a]]; anything; anything", r.take())
		return c
	}
	small, large := measure(50), measure(500)
	require.LessOrEqual(t, large.load, 10*small.load)
	require.Less(t, large.step, small.step+20, "only longer results take more calls")
	large.load, large.step = small.load, small.step
	require.Equal(t, small, large)
}

func TestCost_TriggersOutlastRollbacks(t *testing.T) {
	db := open(t, keyedTables(40))
	r := record(db)
	insert := func(ctx context.Context, table, key string) {
		exec(ctx, t, db, "INSERT INTO "+table+" VALUES (?, 0)", key)
	}
	undone := func(ctx context.Context, table string) {
		require.ErrorIs(t, db.Transact(ctx, func(ctx context.Context) error {
			insert(ctx, table, "undone")
			return errUndo
		}), errUndo)
	}
	undone(bg, "k0")
	require.NoError(t, db.Transact(bg, func(ctx context.Context) error {
		insert(ctx, "k0", "a")
		insert(ctx, "k1", "a")
		undone(ctx, "k2")
		insert(ctx, "k1", "b")
		insert(ctx, "k2", "a")
		_, err := db.Exec(ctx, stmtOf("INSERT INTO k3 VALUES ('a', 0), ('a', 0)"))
		require.ErrorIs(t, err, errcode.Constraint)
		insert(ctx, "k3", "b")
		_, err = db.InsertRows(ctx, stmtOf("INSERT INTO k4 VALUES (?, ?)"), &counting{rows: 1000})
		insert(ctx, "k5", "a")
		return err
	}))
	require.Equal(t, "INSERT k0 [[a]]; INSERT k1 [[a] [b]]; INSERT k2 [[a]]; INSERT k3 [[b]]; INSERT k4 *; INSERT k5 [[a]]", r.take())
	insert(bg, "k4", "a")
	require.Equal(t, "INSERT k4 [[a]]", r.take())
}

func TestCost_NoChangeIsMissedWhereNoTriggerCanBeMade(t *testing.T) {
	db := open(t, keyedTables(40)+numbers(1000))
	r := record(db)
	require.NoError(t, db.Transact(bg, func(ctx context.Context) error {
		rows, first := started(ctx, t, db, "SELECT id, (SELECT max(v) FROM n m WHERE m.id = n.id) FROM n")
		exec(ctx, t, db, "INSERT INTO k0 VALUES ('a', 0)")
		more, err := rest(rows)
		require.Len(t, more, 1000-len(first))
		return err
	}))
	require.Equal(t, "INSERT k0 *", r.take())
	_, err := db.Script(bg, "ALTER TABLE k1 RENAME k TO name; INSERT INTO k1 VALUES ('a', 0)")
	require.NoError(t, err)
	require.Equal(t, "INSERT k1 *; anything", r.take())
	exec(bg, t, db, "DELETE FROM k1")
	require.Equal(t, "DELETE k1 [[a]]", r.take())
}

func TestCost_TriggersAreBounded(t *testing.T) {
	const tables = 600
	db := open(t, keyedTables(tables))
	r := record(db)
	for i := range tables {
		exec(bg, t, db, fmt.Sprintf("INSERT INTO k%d VALUES ('a', 0)", i))
		require.Equal(t, fmt.Sprintf("INSERT k%d [[a]]", i), r.take())
	}
	require.Less(t, exec(bg, t, db, "SELECT count(*) FROM temp.sqlite_master").Rows[0][0], int64(512))
}

func TestSchema_AnUnchangedTableStillNoticesItsIndexes(t *testing.T) {
	db := open(t, numbers(1))
	require.False(t, schemaOf(bg, t, db).Table("n").Unique)
	exec(bg, t, db, "CREATE UNIQUE INDEX i ON N(v)")
	require.True(t, schemaOf(bg, t, db).Table("n").Unique)
	exec(bg, t, db, "DROP INDEX i")
	require.False(t, schemaOf(bg, t, db).Table("n").Unique)
}
