//go:build sqlite_fts5

package engine

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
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

// SQLite's own would take hours over the long document.
func TestFTS5_SnippetCanBeStopped(t *testing.T) {
	db := open(t, "CREATE VIRTUAL TABLE f USING fts5(title, body)")
	exec(bg, t, db, "INSERT INTO f VALUES ('Fish', 'One fish. Two fish, red fish and a blue one.'), ('', ?)", strings.Repeat("sea ", 500_000))
	for _, args := range []string{"-1, '[', ']', '...', 3", "1, '<', '>', '', 64", "7, '', '', '', 1", "0"} {
		requireSameAnswer(t, db, builtIn(t, db), "(SELECT snippet(f, "+args+") FROM f('red OR blue'))")
	}
	hasty := openPath(t, db.Path(), func(o *Config) { o.QueryTime = time.Second })
	_, err := hasty.Values(bg, stmtOf("SELECT snippet(f, -1, '[', ']', '...', 8) FROM f('sea')"))
	fails(t, err, errcode.Limit, "QueryTime")
}
