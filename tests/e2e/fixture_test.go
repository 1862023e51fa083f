package e2e

import (
	"context"
	"database/sql"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/sqlite"
	"github.com/transom/transom/internal/testenv"
	"github.com/transom/transom/internal/testenv/audit"
)

const root = "content://db"

func TestMain(m *testing.M) {
	testenv.Main(m, map[string]func([]string) error{"provider": runProvider, "incrementer": runIncrementer})
}

func databaseIn(dir string) string { return filepath.Join(dir, "test.db") }

// runProvider serves the database in the folder args[0], with the BusyTime
// args[1], until its input ends.
func runProvider(args []string) error {
	ctx := context.Background()
	busy, err := time.ParseDuration(args[1])
	if err != nil {
		return err
	}
	db, err := sqlite.Open(ctx, databaseIn(args[0]), sqlite.Options{BusyTime: busy, QueryTime: -1})
	if err != nil {
		return err
	}
	h, err := content.NewHost(content.HostOptions{Dir: args[0], SpoolDir: args[0], Limits: content.Limits{CursorIdle: time.Hour, TxTime: time.Hour}})
	if err != nil {
		return err
	}
	defer h.Close()
	err = h.Publish(ctx,
		content.Publication{Authorities: []string{"db"}, Provider: sqlite.NewProvider(db, sqlite.ProviderOptions{})},
		content.Publication{Authorities: []string{"sources"}, Provider: sources{db, args[0]}})
	if err != nil {
		return err
	}
	fmt.Println("ready")
	_, err = io.Copy(io.Discard, os.Stdin)
	return err
}

// A world is a database, its provider's process, and a client of it.
type world struct {
	*content.Resolver
	t        *testing.T
	ctx      context.Context // bounds waits that should end by themselves
	dir      string
	outside  *sql.DB // to the provider, another program
	provider *testenv.Process
	monitor  *content.Resolver // only asks for the status
}

func serve(t *testing.T, schema string) *world { return serveWaiting(t, schema, time.Hour) }

func serveWaiting(t *testing.T, schema string, busyTime time.Duration) *world {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	w := &world{t: t, ctx: ctx, dir: testenv.Dir(t)}
	var err error
	w.outside, err = sql.Open("sqlite3", databaseIn(w.dir)+"?_journal_mode=WAL&_synchronous=OFF&_busy_timeout=30000")
	require.NoError(t, err)
	t.Cleanup(func() { w.outside.Close() })
	w.exec(schema)
	w.Resolver, w.monitor = w.connect(), w.connect()
	w.start(busyTime)
	return w
}

func (w *world) connect() *content.Resolver {
	r, err := content.NewResolver(content.WithDir(w.dir))
	require.NoError(w.t, err)
	w.t.Cleanup(func() { r.Close() })
	return r
}

func (w *world) start(busyTime time.Duration) {
	w.provider = testenv.Start(w.t, testenv.Command(w.t, "provider", w.dir, busyTime.String()))
	require.Equal(w.t, "ready", w.provider.Line())
	audit.AtEnd(w.t, w.provider, w.dir, root)
	started := w.provider
	w.t.Cleanup(func() {
		if w.provider == started && !w.t.Failed() {
			w.leave()
		}
	})
}

// restart kills the provider and starts another.
func (w *world) restart() {
	w.provider.Kill()
	w.start(time.Hour)
}

// leave checks that idle clients hold nothing, and closes them.
func (w *world) leave() {
	testenv.Eventually(w.t, "the provider holds nothing for a client that is still connected", func() bool {
		s := w.status()
		return s.Stable+s.Observers == 0 && s.Counters["open_reads"]+s.Counters["spool_bytes"] == 0
	})
	// SQLite's own word that nobody is reading: the WAL can be emptied.
	testenv.Eventually(w.t, "the WAL is emptied", func() bool {
		var busy, frames, moved int
		require.NoError(w.t, w.outside.QueryRow("PRAGMA wal_checkpoint(TRUNCATE)").Scan(&busy, &frames, &moved))
		return busy == 0
	})
	w.Close()
	w.monitor.Close()
}

func (w *world) status() content.Status {
	s, err := w.monitor.Status(context.Background(), root)
	require.NoError(w.t, err)
	return s
}

// meter returns a function that gives how far a counter has risen since now.
func (w *world) meter() func(name string) int {
	before := w.status().Counters
	return func(name string) int {
		now, ok := w.status().Counters[name]
		require.True(w.t, ok, "no counter %q", name)
		return int(now - before[name])
	}
}

// exec writes to the file as another program.
func (w *world) exec(script string) {
	w.t.Helper()
	_, err := w.outside.Exec(script)
	require.NoError(w.t, err)
}

// stored reads one number from the file as another program.
func (w *world) stored(query string) (n int) {
	w.t.Helper()
	require.NoError(w.t, w.outside.QueryRow(query).Scan(&n))
	return n
}

func (w *world) query(uri string, q content.Query) *cursor.Cursor {
	w.t.Helper()
	c, err := w.Query(w.ctx, uri, q)
	require.NoError(w.t, err)
	w.t.Cleanup(func() { c.Close() })
	return c
}

func (w *world) insert(ctx context.Context, path string, values content.Values) content.URI {
	w.t.Helper()
	u, err := w.Insert(ctx, root+path, values)
	require.NoError(w.t, err)
	return u
}

// numbered makes the table t, whose row at position N has the _id N and textOf(N).
func numbered(rows int) string {
	return fmt.Sprintf(`CREATE TABLE t(_id INTEGER PRIMARY KEY, text);
		WITH RECURSIVE s(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM s LIMIT %d)
		INSERT INTO t SELECT i, printf('%%0200d', i) FROM s;`, rows)
}

func textOf(pos int) string { return fmt.Sprintf("%0200d", pos) }

// checkRow checks that the cursor is on its own position's row of [numbered].
func checkRow(t *testing.T, c *cursor.Cursor) {
	if pos := c.Position(); c.Int64(0) != int64(pos) || string(c.View(1)) != textOf(pos) {
		t.Fatalf("row %d is (%d, %q); error: %v", pos, c.Int64(0), c.View(1), c.Err())
	}
}

// readOn checks the rest of the rows of [numbered], and returns how many there are in all.
func readOn(t *testing.T, c *cursor.Cursor) int {
	t.Helper()
	for c.Next() {
		checkRow(t, c)
	}
	require.NoError(t, c.Err())
	return c.Position()
}

func count(t *testing.T, c *cursor.Cursor) int {
	t.Helper()
	n, err := c.Count()
	require.NoError(t, err)
	return n
}
