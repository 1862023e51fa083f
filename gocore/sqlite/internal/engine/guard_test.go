package engine

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/commit"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
)

var errHidden = errcode.Denied.Errorf("hidden")

// refusing makes a guard that refuses what the function picks.
func refusing(key string, refuse func(sqlconn.Action) bool) *sqlconn.Guard {
	return &sqlconn.Guard{Key: key, Allow: func(a sqlconn.Action) error {
		if refuse(a) {
			return errHidden
		}
		return nil
	}}
}

func noSecret(a sqlconn.Action) bool { return a.Column == "secret" }

func TestGuard_CacheNeverCrossesGuards(t *testing.T) {
	db := open(t, "CREATE TABLE t(a, secret); INSERT INTO t VALUES (1, 2)")
	const sql = "SELECT a FROM t WHERE secret = 2"
	for _, g := range []*sqlconn.Guard{nil, refusing("open", func(sqlconn.Action) bool { return false })} {
		_, err := db.Values(bg, sqlconn.Statement{SQL: sql, Guard: g})
		require.NoError(t, err)
	}
	for _, key := range []string{"", "strict"} {
		_, err := db.Query(bg, sqlconn.Statement{SQL: sql, Guard: refusing(key, noSecret)})
		require.ErrorIs(t, err, errHidden)
	}
}

func TestGuard_RunsAgainWhenSQLitePreparesAgain(t *testing.T) {
	db := open(t, "CREATE TABLE t(a, secret); INSERT INTO t VALUES (1, 2); CREATE VIEW v AS SELECT a FROM t")
	db.watcher.alarm.Stop() // so that SQLite is the first to notice
	guarded, err := db.Query(bg, sqlconn.Statement{SQL: "SELECT * FROM v", Guard: refusing("k", noSecret)})
	require.NoError(t, err)
	widened, unchanged := query(bg, t, db, "SELECT * FROM t"), query(bg, t, db, "SELECT a FROM t")
	outsider(t, db.Path())("DROP VIEW v; CREATE VIEW v AS SELECT secret AS a FROM t; ALTER TABLE t ADD more")

	_, err = rest(guarded)
	require.ErrorIs(t, err, errHidden)
	rows, err := rest(widened)
	fails(t, err, errcode.Expired, "schema changed")
	require.Empty(t, rows)
	rows, err = rest(unchanged)
	require.NoError(t, err)
	require.Len(t, rows, 1)
	require.Equal(t, []string{"a", "secret", "more"}, query(bg, t, db, "SELECT * FROM t").Columns())
}

func TestGuard_IsNotAskedAboutAVirtualTablesOwnSQL(t *testing.T) {
	db := open(t, `CREATE VIRTUAL TABLE f USING fts4(body); INSERT INTO f VALUES ('red');
		CREATE VIRTUAL TABLE r USING rtree(id, lo, hi); INSERT INTO r VALUES (1, 2, 3)`)
	for table, sql := range map[string]string{
		"f": "SELECT body FROM f WHERE f MATCH 'red'", "r": "SELECT id FROM r", "json_each": "SELECT value FROM json_each('[1]')",
	} {
		rows, err := db.Values(bg, sqlconn.Statement{SQL: sql, Guard: &sqlconn.Guard{Key: table, Allow: func(a sqlconn.Action) error {
			if a.Op != sqlconn.Select && a.Op != sqlconn.Function && (a.Op != sqlconn.Read || a.Table != table) {
				t.Errorf("asked about %+v", a)
			}
			return nil
		}}})
		require.NoError(t, err)
		require.Len(t, rows, 1)
	}
	onlyF := refusing("f", func(a sqlconn.Action) bool { return a.Table != "f" })
	_, err := db.Exec(bg, sqlconn.Statement{SQL: "INSERT INTO f VALUES ('blue')", Guard: onlyF})
	require.NoError(t, err)
}

func TestGuard_SeesWhatTheAuthorizerAloneWouldMiss(t *testing.T) {
	db := open(t, "CREATE TABLE t(k TEXT PRIMARY KEY)")
	db.Watch(func(commit.Record) {})
	g := refusing("k", func(a sqlconn.Action) bool {
		return a.Op == sqlconn.Other || a.Op == sqlconn.Pragma || a.Op == sqlconn.Function
	})
	for _, sql := range []string{"/**/vacuum", "VACUUM INTO 'copy.db'", "REINDEX", "DROP TABLE t", "PRAGMA foreign_keys = OFF", "EXPLAIN PRAGMA foreign_keys = OFF"} {
		_, err := db.Exec(bg, sqlconn.Statement{SQL: sql, Guard: g})
		require.ErrorIs(t, err, errHidden, sql)
	}
	require.Equal(t, [][]any{{int64(1)}}, exec(bg, t, db, "PRAGMA foreign_keys").Rows)

	// The tracking triggers pass, but cannot be found or imitated.
	_, err := db.Exec(bg, sqlconn.Statement{SQL: "INSERT INTO t VALUES ('a')", Guard: g})
	require.NoError(t, err)
	for _, sql := range []string{"SELECT name FROM sqlite_temp_master", "SELECT sql FROM temp.sqlite_schema"} {
		_, err = db.Exec(bg, sqlconn.Statement{SQL: sql, Guard: g})
		require.ErrorIs(t, err, errcode.Denied)
	}
	_, err = db.Exec(bg, stmtOf("SELECT transom_changed('t', 9, 'a')"))
	require.ErrorIs(t, err, errcode.Denied)
}

func TestGuard_PanicFailsTheStatement(t *testing.T) {
	db := open(t, "CREATE TABLE t(a)")
	_, err := db.Query(bg, sqlconn.Statement{SQL: "PRAGMA page_size", Guard: refusing("k", func(sqlconn.Action) bool { panic("oops") })})
	fails(t, err, errcode.Internal, "oops")
}

func TestDescribe(t *testing.T) {
	db := open(t, `CREATE TABLE t(a); CREATE TABLE log(a);
		CREATE TRIGGER note AFTER UPDATE ON t BEGIN INSERT INTO log VALUES (abs(new.a)); END; INSERT INTO t VALUES (1)`)
	d, err := db.Describe(bg, stmtOf("UPDATE t SET a = ? RETURNING a AS b"))
	require.NoError(t, err)
	require.True(t, d.Writes)
	require.Equal(t, 1, d.Params)
	require.Equal(t, []string{"b"}, d.Columns)
	require.Subset(t, d.Actions, []sqlconn.Action{
		{Op: sqlconn.Update, Table: "t", Column: "a", Database: "main"},
		{Op: sqlconn.Insert, Table: "log", Database: "main", Via: "note"},
		{Op: sqlconn.Function, Name: "abs", Via: "note"},
	})
	require.EqualValues(t, 0, one(bg, t, db, "SELECT count(*) FROM log"))
}

func TestGuard_IsNotAskedAboutAVirtualTableReopenedByARollback(t *testing.T) {
	db := open(t, "CREATE TABLE t(k PRIMARY KEY, v); CREATE VIRTUAL TABLE r USING rtree(id, lo, hi)")
	record(db)
	insert := sqlconn.Statement{SQL: "INSERT INTO r VALUES (NULL, 1, 2)", Guard: &sqlconn.Guard{Key: "r alone", Allow: func(a sqlconn.Action) error {
		if a.Table != "r" {
			return errcode.Denied.Errorf("%q is refused", a.Table)
		}
		return nil
	}}}
	require.ErrorIs(t, db.Transact(bg, func(ctx context.Context) error {
		_, err := db.InsertRows(ctx, stmtOf("INSERT INTO t VALUES (?, ?)"), &counting{rows: 2 * sqlconn.MaxKeys})
		require.NoError(t, err)
		_, err = db.Exec(ctx, insert)
		require.NoError(t, err)
		return errUndo
	}), errUndo)
	_, err := db.Exec(bg, insert)
	require.NoError(t, err)
}
