package sqlite_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/sqlite"
)

func readRows(t *testing.T, db *sqlite.DB, query string) [][]any {
	src, err := db.Query(t.Context(), query)
	require.NoError(t, err)
	_, rows, err := drain(cursor.New(t.Context(), src), nil)
	require.NoError(t, err)
	return rows
}

func TestQuery_PagesReadAheadEndWithTheirSnapshot(t *testing.T) {
	for _, journal := range []string{"WAL", "DELETE"} {
		path := makeFile(t, "PRAGMA journal_mode = "+journal+`;
			CREATE TABLE t(id INTEGER PRIMARY KEY, n, pad);
			WITH RECURSIVE s(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM s WHERE i < 2000) INSERT INTO t SELECT i, 2, zeroblob(200) FROM s`)
		db, err := sqlite.Open(t.Context(), path, sqlite.Options{ReadOnly: true})
		require.NoError(t, err)
		defer db.Close()
		outside := plainDB(t, path)
		for n := int64(2); n < 5; n++ {
			// A few pages make a scan. The last of them, and more, are read ahead.
			require.Equal(t, [][]any{{n}}, readRows(t, db, "SELECT DISTINCT n FROM t WHERE id <= 150"))
			_, err = outside.Exec("UPDATE t SET n = n + 1; PRAGMA wal_checkpoint(TRUNCATE)")
			require.NoError(t, err)
			require.Equal(t, [][]any{{n + 1}}, readRows(t, db, "SELECT n FROM t WHERE id = 150"), journal)
		}
	}
}

// The arms of a compound statement may leave their rows in different registers.
func TestQuery_RowsOfEveryShapeReadAsInSQLite(t *testing.T) {
	path := makeFile(t, "CREATE TABLE t(a, b); INSERT INTO t VALUES (1, 'x'), (3, x'00'), (2.5, NULL)")
	db := openFile(t, path)
	for _, query := range []string{
		"SELECT a, b FROM t UNION ALL SELECT b, a FROM t UNION ALL VALUES (7, 8), (9, 10)",
		"SELECT a, b FROM t UNION ALL SELECT count(*), max(a) FROM t UNION ALL SELECT * FROM (SELECT b, a FROM t ORDER BY a LIMIT 2)",
		"SELECT a, b FROM t UNION SELECT b, a FROM t ORDER BY 2, 1",
		"SELECT " + strings.Repeat("a, b, ", 50) + "a + 1 FROM t",
	} {
		_, want, err := drainPlain(plainDB(t, path).Query(query))
		require.NoError(t, err)
		require.Equal(t, want, readRows(t, db, query), query)
	}
}
