package sqlite_test

import (
	"fmt"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/sqlite"
	"github.com/transom/transom/internal/testenv"
)

// BenchmarkRowByKey is the whole path of a small query, less the socket.
func BenchmarkRowByKey(b *testing.B) {
	const rows = 100_000
	ctx, dir := b.Context(), testenv.Dir(b)
	db, err := sqlite.Open(ctx, filepath.Join(dir, "bench.db"), sqlite.Options{Create: true, NoSync: true})
	require.NoError(b, err)
	_, err = db.Exec(ctx, fmt.Sprintf(`CREATE TABLE t(_id INTEGER PRIMARY KEY, title TEXT, score REAL);
		WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < %d)
		INSERT INTO t SELECT i, hex(randomblob(60)), i / 7.0 FROM n`, rows))
	require.NoError(b, err)
	host, err := publish(ctx, dir, sqlite.NewProvider(db, sqlite.ProviderOptions{}), content.Policy{})
	require.NoError(b, err)
	defer host.Close()
	r, err := content.NewResolver(content.WithDir(dir))
	require.NoError(b, err)
	defer r.Close()

	uris := make([]string, rows)
	for i := range uris {
		uris[i] = fmt.Sprint(root, "/t/", i*7919%rows+1)
	}
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		c, err := r.Query(ctx, uris[i%rows], content.Query{})
		if err != nil || !c.Next() {
			b.Fatal("no row: ", err)
		}
		c.Close()
	}
}
