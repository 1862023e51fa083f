package engine

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/sqlite/internal/schema"
)

func schemaOf(ctx context.Context, t *testing.T, db *DB) *schema.Schema {
	t.Helper()
	s, err := db.Schema(ctx)
	require.NoError(t, err)
	return s
}

func TestSchema_Describes(t *testing.T) {
	s := schemaOf(bg, t, open(t, `
		CREATE TABLE Plain(id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT NOT NULL DEFAULT 'x' UNIQUE, twice AS (id * 2));
		CREATE TABLE pair(a, b, PRIMARY KEY(b, a)) WITHOUT ROWID;
		CREATE TABLE "o'dd"(rowid, k INT PRIMARY KEY);
		CREATE VIEW near AS SELECT name FROM plain; CREATE VIEW far AS SELECT 1 AS one FROM near, pair;
		CREATE VIRTUAL TABLE f USING fts4(body)`))
	plain := s.Table("PLAIN")
	require.Equal(t, []schema.Column{
		{Name: "id", Type: "INTEGER", Key: 1}, {Name: "name", Type: "TEXT", NotNull: true, Default: "'x'"}, {Name: "twice", Generated: true},
	}, plain.Columns)
	require.Equal(t, "name", plain.Column("NAME").Name)
	require.Nil(t, plain.Column("nope"))
	require.Nil(t, s.Table("sqlite_sequence"))
	require.True(t, s.Table("f").Column("docid").Hidden)
	for _, want := range []schema.Table{
		{Name: "Plain", Key: []string{"id"}, RowID: "id", Unique: true},
		{Name: "pair", Key: []string{"b", "a"}},
		{Name: "o'dd", Key: []string{"k"}, RowID: "_rowid_"},
		{Name: "far", Kind: schema.View, Reads: []string{"Plain", "near", "pair"}},
		{Name: "f", Kind: schema.Virtual, RowID: "rowid"},
		{Name: "f_content", Kind: schema.Shadow, Key: []string{"docid"}, RowID: "docid", Reads: []string{"f"}},
	} {
		got := s.Table(want.Name)
		require.Equal(t, want, schema.Table{Name: got.Name, Kind: got.Kind, Key: got.Key, RowID: got.RowID, Unique: got.Unique, Reads: got.Reads, Err: got.Err})
	}
}

func TestSchema_OneBadTableSpoilsNoOther(t *testing.T) {
	db := open(t, numbers(1)+`CREATE VIEW broken AS SELECT * FROM gone; PRAGMA writable_schema = ON;
		INSERT INTO sqlite_master VALUES ('table', 'maps', 'maps', 0, 'CREATE VIRTUAL TABLE maps USING spatial(x)')`)
	s, r := schemaOf(bg, t, db), record(db)
	fails(t, s.Table("maps").Err, errcode.Unsupported, "no such module: spatial; read this table with")
	fails(t, s.Table("broken").Err, errcode.NotFound, "gone")
	require.Equal(t, schema.Virtual, s.Table("maps").Kind)
	exec(bg, t, db, "DELETE FROM n")
	require.Equal(t, "DELETE n [[1]]", r.take())
}

func TestSchema_IsFreshAndCheap(t *testing.T) {
	for _, mode := range []func(*Config){func(*Config) {}, readOnly} {
		db := open(t, numbers(1), mode)
		db.watcher.alarm.Stop() // freshness must not rest on it
		first, other := schemaOf(bg, t, db), outsider(t, db.Path())
		before := db.Stats().Calls
		require.Same(t, first, schemaOf(bg, t, db))
		require.Equal(t, before, db.Stats().Calls)

		require.Len(t, query(bg, t, db, "SELECT * FROM n").Columns(), 2)
		other("DELETE FROM n")
		require.Same(t, first, schemaOf(bg, t, db))
		other("ALTER TABLE n ADD more")
		require.Len(t, query(bg, t, db, "SELECT * FROM n").Columns(), 3)
		require.NotNil(t, schemaOf(bg, t, db).Table("n").Column("more"))
	}
}

func TestSchema_InATransactionThatAltersIt(t *testing.T) {
	db := open(t, numbers(1))
	require.ErrorIs(t, db.Transact(bg, func(ctx context.Context) error {
		exec(ctx, t, db, "ALTER TABLE n ADD more")
		require.Len(t, schemaOf(ctx, t, db).Table("n").Columns, 3)
		require.Len(t, schemaOf(bg, t, db).Table("n").Columns, 2)
		require.Len(t, exec(ctx, t, db, "SELECT * FROM n").Columns, 3)
		return errUndo
	}), errUndo)
	require.Len(t, exec(bg, t, db, "SELECT * FROM n").Columns, 2)
}
