//go:build sqlite_fts5

package engine

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
)

func TestFTS5_UnderAGuardAndWatched(t *testing.T) {
	db := open(t, "CREATE VIRTUAL TABLE f USING fts5(body)")
	r := record(db)
	onlyF := refusing("f", func(a sqlconn.Action) bool { return a.Op == sqlconn.Pragma || a.Table != "f" && a.Table != "" })
	_, err := db.Exec(bg, sqlconn.Statement{SQL: "INSERT INTO f VALUES ('red fish'), ('blue fish')", Guard: onlyF})
	require.NoError(t, err)
	require.Contains(t, r.take(), "INSERT f *")
	rows, err := db.Values(bg, sqlconn.Statement{SQL: "SELECT body FROM f WHERE f MATCH 'blue' ORDER BY rank", Guard: onlyF})
	require.NoError(t, err)
	require.Equal(t, [][]any{{"blue fish"}}, rows)
}
