package engine

import (
	"bufio"
	"context"
	"database/sql"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/gocore/internal/pager"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
	"github.com/transom/transom/internal/page"
	"github.com/transom/transom/internal/testenv"
)

func TestMain(m *testing.M) {
	testenv.Main(m, map[string]func([]string) error{
		"shell": shell, "open": openAndReport, "fill-disk": fillDisk, "no-descriptors": runOutOfDescriptors,
	})
}

// shell is another program that uses the file: it runs each line as SQL.
func shell(args []string) error {
	db, err := sql.Open("sqlite3", args[0])
	if err != nil {
		return err
	}
	defer db.Close()
	db.SetMaxOpenConns(1)
	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		_, err := db.Exec(lines.Text())
		fmt.Println(err)
	}
	return nil
}

// outsider starts a shell, and returns the way to run SQL in it.
func outsider(t *testing.T, path string) func(sql string) {
	p := testenv.Start(t, testenv.Command(t, "shell", path))
	return func(sql string) {
		t.Helper()
		p.Send(sql)
		require.Equal(t, "<nil>", p.Line())
	}
}

var bg = context.Background()

// numbers makes a table n(id, v) of so many rows.
func numbers(rows int) string {
	return fmt.Sprintf(`CREATE TABLE n(id INTEGER PRIMARY KEY, v TEXT);
		WITH RECURSIVE i(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM i WHERE i < %d)
		INSERT INTO n SELECT i, 'row ' || i FROM i;`, rows)
}

// endless sorts rows that never stop coming.
const endless = "WITH RECURSIVE i(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM i) SELECT i FROM i ORDER BY -i LIMIT 5"

// makeFile makes a database with a rollback journal, without the engine.
func makeFile(t testing.TB, script string) string {
	path := filepath.Join(testenv.Dir(t), "test.db")
	db, err := sql.Open("sqlite3", path+"?_sync=0")
	require.NoError(t, err)
	defer db.Close()
	_, err = db.Exec(script)
	require.NoError(t, err)
	return path
}

func options(changes ...func(*Config)) Config {
	o := Config{
		NoSync: true, BusyTime: time.Minute, MaxValueBytes: 256 << 20, MaxReaders: 8, MaxWALBytes: 64 << 20, CacheBytes: 256 << 20,
		Logger: slog.New(slog.DiscardHandler), Replaced: func() {},
	}
	for _, change := range changes {
		change(&o)
	}
	return o
}

func readOnly(o *Config) { o.ReadOnly = true }

// openPath fails the test if it leaves a reader in use.
func openPath(t testing.TB, path string, changes ...func(*Config)) *DB {
	t.Helper()
	db, err := Open(bg, path, options(changes...))
	require.NoError(t, err)
	t.Cleanup(func() {
		defer db.Close()
		testenv.Eventually(t, "every reader to be given back", func() bool { return db.Stats().OpenReads == 0 })
	})
	return db
}

func open(t testing.TB, script string, changes ...func(*Config)) *DB {
	t.Helper()
	return openPath(t, makeFile(t, script), changes...)
}

func stmtOf(sql string, args ...any) sqlconn.Statement {
	return sqlconn.Statement{SQL: sql, Args: args}
}

func query(ctx context.Context, t testing.TB, db *DB, sql string, args ...any) *Rows {
	t.Helper()
	r, err := db.Query(ctx, stmtOf(sql, args...))
	require.NoError(t, err)
	t.Cleanup(func() { r.Close() })
	return r
}

func exec(ctx context.Context, t testing.TB, db *DB, sql string, args ...any) WriteResult {
	t.Helper()
	result, err := db.Exec(ctx, stmtOf(sql, args...))
	require.NoError(t, err, sql)
	return result
}

// one returns the first cell of a query.
func one(ctx context.Context, t testing.TB, db *DB, sql string, args ...any) any {
	t.Helper()
	rows, err := db.Values(ctx, stmtOf(sql, args...))
	require.NoError(t, err, sql)
	require.NotEmpty(t, rows, sql)
	return rows[0][0]
}

// window fills one chunked window and reads it back.
func window(r *Rows, size int) ([][]any, pager.Filled, error) {
	mem := make([]byte, size)
	filled, err := r.Fill(bg, pager.Target{Mem: mem})
	if filled.Rows == 0 {
		return nil, filled, err
	}
	rows, bad := sqlconn.AppendRows(nil, page.Page{Mem: mem, Rows: filled.Rows, Cols: len(r.Columns())})
	if bad != nil {
		return nil, filled, bad
	}
	return rows, filled, err
}

// rest reads to the end in small windows.
func rest(r *Rows) (all [][]any, err error) {
	for need := 0; ; {
		rows, filled, err := window(r, max(4<<10, need))
		all, need = append(all, rows...), filled.Need
		if err != nil || filled.Done {
			return all, err
		}
	}
}

// started returns rows that hold a reader, and what they have given so far.
func started(ctx context.Context, t *testing.T, db *DB, sql string) (*Rows, [][]any) {
	t.Helper()
	r := query(ctx, t, db, sql)
	rows, filled, err := window(r, 1<<10)
	require.NoError(t, err)
	require.False(t, filled.Done)
	return r, rows
}

// evictFunc is the pager.Tenant of a test's rows.
type evictFunc func()

func (evictFunc) Park()          {}
func (f evictFunc) Evict(string) { f() }

// hold gives r a keeper as a cursor would, and returns it.
func hold(r *Rows, evict func()) *pager.Keeper {
	keeper := new(pager.Keeper)
	keeper.Init(pager.Terms{Grace: pager.CursorGrace}, evictFunc(evict))
	defer keeper.Leave()
	r.Hold(keeper)
	return keeper
}

// spooled holds r as a pager would. The channel gets its remaining rows if it is evicted.
func spooled(t *testing.T, r *Rows) <-chan [][]any {
	spool := make(chan [][]any, 1)
	hold(r, func() {
		rows, err := rest(r)
		if err != nil {
			t.Errorf("spooling: %v", err)
		}
		r.Close()
		spool <- rows
	})
	return spool
}

// fails checks an error's code, and that its one line names the cause.
func fails(t testing.TB, err, code error, cause string) {
	t.Helper()
	require.ErrorIs(t, err, code)
	require.ErrorContains(t, err, cause)
	require.NotContains(t, err.Error(), "\n")
}
