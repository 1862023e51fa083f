package sqlite_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/sqlite"
	"github.com/transom/transom/internal/testenv"
)

func ExampleOpen() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "notes")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir) //nolint:errcheck // only tidying up

	db, err := sqlite.Open(ctx, filepath.Join(dir, "notes.db"), sqlite.Options{
		Create: true,
		Migrations: []sqlite.Migration{
			{SQL: "CREATE TABLE notes(_id INTEGER PRIMARY KEY, title TEXT)"},
			{SQL: "ALTER TABLE notes ADD done INTEGER DEFAULT 0"},
		},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer db.Close()

	err = db.Transact(ctx, func(ctx context.Context) error {
		_, err := db.Exec(ctx, "INSERT INTO notes(title) VALUES (?), (?)", "Milk", "Rent")
		return err
	})
	if err != nil {
		log.Fatal(err)
	}

	rows, err := db.Query(ctx, "SELECT _id, title FROM notes WHERE done = ?", false)
	if err != nil {
		log.Fatal(err)
	}
	c := cursor.New(ctx, rows)
	defer c.Close()
	for c.Next() {
		fmt.Println(c.Int64(0), c.Text(1))
	}
	// Output:
	// 1 Milk
	// 2 Rent
}

// migrated opens a file, making it if need be, and closes it with the test.
func migrated(t *testing.T, path string, steps ...sqlite.Migration) (*sqlite.DB, error) {
	db, err := sqlite.Open(t.Context(), path, sqlite.Options{Create: true, Migrations: steps})
	if err == nil {
		t.Cleanup(func() { db.Close() })
	}
	return db, err
}

func stdNumber(t *testing.T, db *sqlite.DB, query string) (n int) {
	t.Helper()
	require.NoError(t, db.SQL().QueryRow(query).Scan(&n))
	return n
}

var firstVersion = sqlite.Migration{SQL: `
	CREATE TABLE parent(id INTEGER PRIMARY KEY);
	CREATE TABLE child(parent REFERENCES parent ON DELETE CASCADE);
	INSERT INTO parent VALUES (1); INSERT INTO child VALUES (1);`}

func TestMigrations_RunOnceAndMayRebuildATable(t *testing.T) {
	path, runs := filepath.Join(testenv.Dir(t), "a.db"), 0
	rebuild := sqlite.Migration{
		SQL: "CREATE TABLE wider(id INTEGER PRIMARY KEY, name); INSERT INTO wider SELECT id, '' FROM parent; DROP TABLE parent",
		Func: func(ctx context.Context, db *sqlite.DB) error {
			runs++
			_, err := db.Exec(ctx, "ALTER TABLE wider RENAME TO parent")
			return err
		},
	}
	_, err := migrated(t, path, firstVersion)
	require.NoError(t, err)
	db, err := migrated(t, path, firstVersion, rebuild)
	require.NoError(t, err)
	_, err = migrated(t, path, firstVersion, rebuild)
	require.NoError(t, err)
	require.Equal(t, 1, runs)
	require.Equal(t, 2, stdNumber(t, db, "PRAGMA user_version"))
	require.Equal(t, 1, stdNumber(t, db, "SELECT count(*) FROM child"))
	_, err = db.Exec(t.Context(), "INSERT INTO child VALUES (2)")
	require.ErrorIs(t, err, errcode.Constraint)

	_, err = migrated(t, path, firstVersion)
	require.ErrorContains(t, err, "has schema version 2, and this program knows only up to 1")
}

func TestMigrations_AreAllOrNothing(t *testing.T) {
	path := filepath.Join(testenv.Dir(t), "a.db")
	_, err := migrated(t, path, firstVersion, sqlite.Migration{SQL: "DROP TABLE nope"})
	require.ErrorContains(t, err, "migrating to schema version 2: no such table: nope")
	_, err = migrated(t, path, firstVersion, sqlite.Migration{SQL: "DELETE FROM parent"})
	require.ErrorIs(t, err, errcode.Constraint)
	_, err = sqlite.Open(t.Context(), path, sqlite.Options{ReadOnly: true, Migrations: []sqlite.Migration{firstVersion}})
	require.ErrorContains(t, err, "has schema version 0 and needs 1")

	db, err := migrated(t, path)
	require.NoError(t, err)
	require.Zero(t, stdNumber(t, db, "SELECT count(*) FROM sqlite_master"))
}

func TestOptions_AreChecked(t *testing.T) {
	path := filepath.Join(testenv.Dir(t), "a.db")
	for cause, opts := range map[string]sqlite.Options{
		"read-only": {ReadOnly: true}, "MaxValueBytes": {MaxValueBytes: 5}, "MaxReaders": {MaxReaders: -1}, "MaxWALBytes": {MaxWALBytes: -1},
	} {
		opts.Create = true
		_, err := sqlite.Open(t.Context(), path, opts)
		require.ErrorIs(t, err, errcode.Invalid)
		require.ErrorContains(t, err, cause)
	}
	require.NoFileExists(t, path)
}

func TestDB_DefaultsTakeALargeValue(t *testing.T) {
	db, err := migrated(t, filepath.Join(testenv.Dir(t), "a.db"))
	require.NoError(t, err)
	result, err := db.Exec(t.Context(), "SELECT 'a script;'; SELECT length(randomblob(50 << 20))")
	require.NoError(t, err)
	require.Equal(t, [][]any{{int64(50 << 20)}}, result.Rows)
}

func TestDB_SQLIsOnTheSameFile(t *testing.T) {
	dir := testenv.Dir(t)
	path, other := filepath.Join(dir, "odd ?#%41.db"), filepath.Join(dir, "other.db")
	db, err := migrated(t, path, firstVersion)
	require.NoError(t, err)
	require.Equal(t, 2, stdNumber(t, db, "PRAGMA synchronous"))
	_, err = db.SQL().Exec("DELETE FROM parent")
	require.NoError(t, err)
	result, err := db.Exec(t.Context(), "DELETE FROM child")
	require.NoError(t, err)
	require.Zero(t, result.Count)

	reader, err := sqlite.Open(t.Context(), path, sqlite.Options{ReadOnly: true})
	require.NoError(t, err)
	_, err = reader.SQL().Exec("INSERT INTO parent VALUES (5)")
	require.ErrorContains(t, err, "readonly")
	reader.Close()

	replacement, err := migrated(t, other, firstVersion)
	require.NoError(t, err)
	replacement.Close()
	require.NoError(t, os.Rename(other, path))
	_, err = db.Exec(t.Context(), "INSERT INTO parent VALUES (2)")
	require.NoError(t, err)
	require.Equal(t, 2, stdNumber(t, db, "SELECT count(*) FROM parent"))

	db.Close()
	require.Error(t, db.SQL().Ping())
}
