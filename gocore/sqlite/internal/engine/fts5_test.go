//go:build sqlite_fts5

package engine

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestFTS5_UnderAGuardAndWatched(t *testing.T) {
	db := open(t, "CREATE VIRTUAL TABLE f USING fts5(body)")
	r := record(db)
	onlyF := refusing("f", func(a Action) bool { return a.Op == Pragma || a.Table != "f" && a.Table != "" })
	_, err := db.Exec(bg, Statement{SQL: "INSERT INTO f VALUES ('red fish'), ('blue fish')", Guard: onlyF})
	require.NoError(t, err)
	require.Contains(t, r.take(), "INSERT f *")
	rows, err := db.Values(bg, Statement{SQL: "SELECT body FROM f WHERE f MATCH 'blue' ORDER BY rank", Guard: onlyF})
	require.NoError(t, err)
	require.Equal(t, [][]any{{"blue fish"}}, rows)
}
