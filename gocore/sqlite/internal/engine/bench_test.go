package engine

import (
	"database/sql"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/gocore/internal/pager"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
	"github.com/transom/transom/internal/page"
)

const (
	benchRows = 100_000
	articles  = `CREATE TABLE articles(_id INTEGER PRIMARY KEY, title TEXT, abstract TEXT, url TEXT, score REAL, views INTEGER);
		WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 100000)
		INSERT INTO articles SELECT i, 'Article number ' || i, substr(hex(randomblob(64)), 1, 40 + i % 60),
			'https://example.org/a/' || i, i / 7.0, i * 7919 % 100000 FROM n`
)

func perRow(b *testing.B) {
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N)/benchRows, "ns/row")
}

func BenchmarkScan(b *testing.B) {
	db := open(b, articles)
	const all = "SELECT * FROM articles"
	b.Run("fill", func(b *testing.B) {
		target := pager.Target{Mem: make([]byte, 2<<20)}
		for b.Loop() {
			r := query(bg, b, db, all)
			for done := false; !done; {
				filled, err := r.Fill(bg, target)
				require.NoError(b, err)
				done = filled.Done
			}
			r.Close()
		}
		perRow(b)
	})
	b.Run("step only", func(b *testing.B) {
		for b.Loop() {
			require.NoError(b, db.withStatement(bg, stmtOf(all), func(c *slot, st *sqlconn.Stmt) error {
				_, err := c.RunEach(bg, st, nil, page.Page{Rows: 1})
				return err
			}))
		}
		perRow(b)
	})
}

// BenchmarkOneRow asks for every key before it repeats one.
func BenchmarkOneRow(b *testing.B) {
	for _, c := range []struct {
		name                   string
		cacheBytes, writeEvery int
	}{{"cached", 256 << 20, 0}, {"uncached", 0, 0}, {"cached, 5% writes", 256 << 20, 20}, {"uncached, 5% writes", 0, 20}} {
		b.Run(c.name, func(b *testing.B) {
			db := open(b, articles, func(o *Config) { o.CacheBytes = c.cacheBytes })
			target := pager.Target{Mem: make([]byte, 8<<10), Layout: page.Stacked}
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				key := int64(i)*7919%benchRows + 1
				if c.writeEvery > 0 && i%c.writeEvery == 0 {
					exec(bg, b, db, "UPDATE articles SET views = views + 1 WHERE _id = ?", key)
					continue
				}
				r, err := db.Query(bg, stmtOf("SELECT * FROM articles WHERE _id = ?", key))
				if err == nil {
					_, err = r.Fill(bg, target)
				}
				if err != nil {
					b.Fatal(err)
				}
				r.Close()
			}
		})
	}
}

func BenchmarkBulkInsert(b *testing.B) {
	const insert, text = "INSERT INTO t VALUES (?, ?)", "a title of some length"
	for _, table := range []string{"rowid", "without rowid"} {
		schema := "CREATE TABLE t(id INTEGER PRIMARY KEY, v)"
		if table != "rowid" {
			schema += table
		}
		b.Run(table+"/tracked", func(b *testing.B) {
			db, src := open(b, schema), pagesOf(b, &counting{rows: benchRows, text: text})
			record(db)
			for b.Loop() {
				_, err := db.InsertRows(bg, stmtOf(insert), src)
				require.NoError(b, err)
				b.StopTimer()
				exec(bg, b, db, "DELETE FROM t")
				b.StartTimer()
			}
			perRow(b)
		})
		b.Run(table+"/database-sql", func(b *testing.B) {
			db, err := sql.Open("sqlite3", makeFile(b, schema)+"?_journal=WAL")
			require.NoError(b, err)
			defer db.Close()
			for b.Loop() {
				tx, err := db.Begin()
				require.NoError(b, err)
				_, err = tx.Exec("DELETE FROM t")
				require.NoError(b, err)
				st, err := tx.Prepare(insert)
				for i := 0; i < benchRows && err == nil; i++ {
					_, err = st.Exec(i, text)
				}
				require.NoError(b, err)
				require.NoError(b, tx.Commit())
			}
			perRow(b)
		})
	}
}
