package cclient

import (
	"context"
	"database/sql"
	"encoding/binary"
	"fmt"
	"hash/fnv"
	"io"
	"math"
	"math/rand/v2"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	_ "github.com/mattn/go-sqlite3"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/internal/testenv"
	"github.com/transom/transom/internal/testenv/audit"
)

const (
	notes = "content://notes/notes"
	many  = "content://notes/many"
)

func notesFile(t *testing.T) string {
	path := filepath.Join(testenv.Dir(t), "notes.db")
	db := must(sql.Open("sqlite3", path))
	defer db.Close()
	must(db.Exec(`
		CREATE TABLE notes(_id INTEGER PRIMARY KEY, title TEXT, body TEXT, owner INTEGER, done INTEGER);
		INSERT INTO notes VALUES (1, 'Milk', 'two litres', 1000, 0), (2, 'Rent', 'by Friday', 1000, 1), (3, 'Bike', NULL, 1001, 0);
		CREATE TABLE many AS WITH RECURSIVE n(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n WHERE i < 49999)
			SELECT i, printf('%0*d', i % 90, i) AS text, i / 7.0 AS real FROM n;
		CREATE TABLE "odd / table"(v);
		INSERT INTO "odd / table" VALUES (''), (x''), (9e999), (zeroblob(5000000)), (CAST(x'ff0061' AS TEXT)), (-0.0)`))
	return path
}

func sampleFile(t *testing.T, name string) string {
	if name == "notes" {
		return notesFile(t)
	}
	return testenv.CopyShared(t, "data/"+name+".db")
}

func transom(t *testing.T, dir string, args ...string) *exec.Cmd {
	cmd := exec.Command(testenv.Build(t, "./cmd/transom"), args...)
	cmd.Env = []string{"TRANSOM_DIR=" + dir}
	return cmd
}

func serve(t *testing.T, dir, file string, args ...string) *testenv.Process {
	p := testenv.Start(t, transom(t, dir, append([]string{"serve", file}, args...)...))
	p.Await("content://")
	audit.AtEnd(t, p, dir, "content://"+strings.TrimSuffix(filepath.Base(file), ".db"))
	return p
}

// digest is the driver's answer to a scan, by SQLite itself.
func digest(db *sql.DB, table string) string {
	var terms []string
	names := must(db.Query(fmt.Sprintf(`SELECT * FROM "%s"`, table)))
	for _, name := range must(names.Columns()) {
		terms = append(terms, `+"`+name+`"`) // an expression has no declared type for the driver to convert by
	}
	names.Close()
	rows := must(db.Query(fmt.Sprintf(`SELECT %s FROM "%s"`, strings.Join(terms, ","), table)))
	defer rows.Close()
	hash, n, cells := fnv.New64a(), 0, make([]any, len(terms))
	for i := range cells {
		cells[i] = new(any)
	}
	for ; rows.Next(); n++ {
		must(0, rows.Scan(cells...))
		for _, cell := range cells {
			hash.Write(hashed(*cell.(*any)))
		}
	}
	return fmt.Sprintf("%d %016x", must(n, rows.Err()), hash.Sum64())
}

func hashed(cell any) []byte {
	words := func(w ...uint64) []byte { return must(binary.Append(nil, binary.LittleEndian, w)) }
	switch v := cell.(type) {
	case int64:
		return words(1, 0, uint64(v))
	case float64:
		return words(2, 0, math.Float64bits(v))
	case string:
		return append(words(3, uint64(len(v))), v...)
	case []byte:
		return append(words(4, uint64(len(v))), v...)
	}
	return words(0, 0, 0)
}

func TestScan_ReadsAsSQLiteDoes(t *testing.T) {
	for _, name := range []string{"notes", "chinook", "northwind"} {
		t.Run(name, func(t *testing.T) {
			dir, file := testenv.Dir(t), sampleFile(t, name)
			serve(t, dir, file, "--read-only")
			d, db := newDriver(t, dir), must(sql.Open("sqlite3", file))
			defer db.Close()
			var tables string
			require.NoError(t, db.QueryRow(`SELECT group_concat(name, '|') FROM sqlite_schema
				WHERE type IN ('table', 'view') AND name NOT LIKE 'sqlite%'`).Scan(&tables))
			for table := range strings.SplitSeq(tables, "|") {
				want := digest(db, table)
				for _, size := range []int{0, 20000} {
					d.ok("window", size)
					assert.Equal(t, want, d.ok("scan", "content://"+name+"/"+url.PathEscape(table)), table)
				}
			}
		})
	}
}

func TestScenarios(t *testing.T) {
	dir, files := testenv.Dir(t), testenv.Dir(t)
	require.NoError(t, os.WriteFile(filepath.Join(files, "memo.txt"), []byte("to be replaced"), 0o644))
	provider := serve(t, dir, notesFile(t), "--files", files)
	d := newDriver(t, dir)
	for _, name := range []string{
		"options_apply", "values_go_there_and_back", "a_batch_is_whole_or_nothing", "mistakes_are_named",
		"own_changes_are_told_apart", "a_file_is_written", "a_cursor_outlives_its_client",
	} {
		d.ok(name)
	}
	assert.Equal(t, "from C", d.ok("read content://notes/files/memo.txt"))
	d.ok("reset")
	testenv.Eventually(t, "the provider has no windows", func() bool { return testenv.UsageOf(provider.PID()).Windows == 0 })
}

func TestSeek_KeepsToOneSnapshot(t *testing.T) {
	dir, file := testenv.Dir(t), notesFile(t)
	serve(t, dir, file)
	d := newDriver(t, dir)
	d.ok("open", many)
	require.NoError(t, transom(t, dir, "delete", many, "--where", "i % 2 = 0").Run())
	for random, i := rand.New(rand.NewPCG(1, 2)), 0; i < 200; i++ {
		row := random.IntN(60000) - 5000
		want := fmt.Sprint(row, row)
		if row < 0 || row >= 50000 {
			want = fmt.Sprint(min(max(row, -1), 50000), -1)
		}
		require.Equal(t, want, d.ok("seek", row))
	}
	assert.Equal(t, "50000", d.ok("count"))
}

func TestProviderDies(t *testing.T) {
	dir, file := filepath.Join(testenv.Dir(t), "run"), notesFile(t)
	provider := serve(t, dir, file)
	d := newDriver(t, dir)
	d.ok("observe", notes)
	d.ok("open", many)
	assert.Equal(t, "5000 5000", d.ok("seek 5000"))
	provider.Kill()
	d.fails("drain", errcode.Dead, "cannot fetch row")
	d.ok("close")
	assert.Empty(t, d.ok("change now"))
	require.NoError(t, os.RemoveAll(dir))

	d.Send("change") // with no provider, and no directory to watch
	provider = serve(t, dir, file)
	change, _ := d.answer()
	assert.Equal(t, notes+" 0 missed", change)
	assert.Equal(t, notes+"/4", d.ok("insert", notes))
	assert.Equal(t, notes+"/4 4", d.ok("change"))

	provider.Kill()
	serve(t, dir, file)
	assert.Equal(t, notes+" 0 missed", d.ok("change"))
	assert.Equal(t, notes+"/5", d.ok("insert", notes), "a write that met a closed socket was never begun")
	d.ok("reset")
}

func TestObserverOutlastsItsDirectory(t *testing.T) {
	dir, file := filepath.Join(testenv.Dir(t), "run"), notesFile(t)
	provider := serve(t, dir, file)
	// Its socket keeps the old directory in use.
	testenv.Start(t, transom(t, dir, "serve", notesFile(t), "--authority", "other")).Await("content://")
	d := newDriver(t, dir)
	d.ok("observe", notes)
	provider.Kill()
	d.Send("change")
	time.Sleep(200 * time.Millisecond) // for the watch to be set
	for _, entry := range must(os.ReadDir(dir)) {
		require.NoError(t, os.Remove(filepath.Join(dir, entry.Name())))
	}
	time.Sleep(50 * time.Millisecond)
	require.NoError(t, os.Remove(dir))
	serve(t, dir, file)
	change, _ := d.answer()
	assert.Equal(t, notes+" 0 missed", change)
	d.ok("reset")
}

func TestBrokerStartsTheProvider(t *testing.T) {
	dir, manifests := testenv.Dir(t), testenv.Dir(t)
	for name, file := range map[string]string{"my notes": notesFile(t), "broken": "/nonexistent/x.db"} {
		manifest := fmt.Sprintf("authority = %q\ndatabase = %q\n", name, file)
		require.NoError(t, os.WriteFile(filepath.Join(manifests, name+".toml"), []byte(manifest), 0o644))
	}
	broker := testenv.Start(t, transom(t, dir, "broker", "--manifests", manifests))
	testenv.Eventually(t, "the broker listens", func() bool { _, err := os.Stat(filepath.Join(dir, ".broker")); return err == nil })
	audit.AllAtEnd(t, dir)
	d := newDriver(t, dir)
	assert.Regexp(t, "^3 ", d.ok("scan content://my%20notes/notes"))
	d.fails("scan content://undeclared/notes", errcode.NotFound, "running or declared")
	d.fails("scan content://broken/notes", errcode.Unavailable, "x.db")
	broker.Signal(syscall.SIGTERM)
	assert.NoError(t, broker.Wait())
}

func TestDescriptorLimit(t *testing.T) {
	dir := testenv.Dir(t)
	serve(t, dir, notesFile(t))
	d := newDriver(t, dir)
	whole := d.ok("scan", many)
	d.ok("room 0")
	d.fails("scan "+many, errcode.Limit, "descriptor limit")
	d.fails("observe "+notes, errcode.Limit, "open files")
	d.ok("room -1")
	assert.Equal(t, whole, d.ok("scan", many))
}

// odd is a provider that stalls, streams and echoes.
type odd struct {
	began, ended chan struct{}
	asset        string
}

func (p odd) stall(ctx context.Context, u content.URI) error {
	if u.Segment(0) == "stall" {
		p.began <- struct{}{}
		<-ctx.Done()
		p.ended <- struct{}{}
	}
	return ctx.Err()
}

func (p odd) Query(ctx context.Context, u content.URI, _ content.Query) (cursor.Source, error) {
	return cursor.NewMatrix("a"), p.stall(ctx, u)
}

func (p odd) Call(ctx context.Context, u content.URI, _, _ string, extras content.Values) (content.Values, error) {
	return extras, p.stall(ctx, u)
}

func (p odd) OpenFile(_ context.Context, u content.URI, _ content.Mode) (*content.File, error) {
	if length, err := u.ID(); err == nil {
		return content.NewAsset(must(os.Open(p.asset)), 2, length), nil
	}
	return content.NewPipe(func(w io.Writer) error {
		if _, err := io.WriteString(w, "streamed"); err != nil || u.Segment(0) == "whole" {
			return err
		}
		return errcode.Corrupt.Errorf("the tape\x1b[2J broke")
	})
}

func publishOdd(t *testing.T, dir string, authorities ...string) odd {
	p := odd{make(chan struct{}, 8), make(chan struct{}, 8), filepath.Join(t.TempDir(), "asset")}
	require.NoError(t, os.WriteFile(p.asset, []byte("0123456789"), 0o644))
	host := must(content.NewHost(content.HostOptions{Dir: dir}))
	t.Cleanup(func() { host.Close() })
	require.NoError(t, host.Publish(t.Context(), content.Publication{Authorities: authorities, Provider: p}))
	return p
}

func TestCallsAndFiles(t *testing.T) {
	testenv.NoLeaks(t)
	dir := testenv.Dir(t)
	publishOdd(t, dir, "odd")
	d := newDriver(t, dir)
	d.ok("a_call_carries_any_value")
	assert.Equal(t, "23456", d.ok("read content://odd/asset/5"))
	d.fails("read content://odd/asset/9", errcode.IO, "8 of its 9")
	assert.Equal(t, "streamed", d.ok("read content://odd/whole"))
	d.fails("read content://odd/cut", errcode.Corrupt, "cut short: the tape [2J broke")
}

func TestTimeoutAndCancelReachTheProvider(t *testing.T) {
	testenv.NoLeaks(t)
	dir := testenv.Dir(t)
	p := publishOdd(t, dir, "odd")
	d := newDriver(t, dir)
	for command, want := range map[string]errcode.Code{"scan": errcode.Canceled, "call": errcode.OutcomeUnknown} {
		d.Send(command + " content://odd/stall")
		<-p.began
		d.Signal(syscall.SIGUSR1)
		d.failed(want, "canceled")
		<-p.ended
		d.fails("call content://odd/fine", errcode.Canceled, "canceled")
		d.ok("resume")
		d.ok("scan content://odd/fine")
	}
	d.ok("timeout 50")
	d.fails("scan content://odd/stall", errcode.Deadline, "")
	d.ok("timeout 0")
	d.ok("scan content://odd/fine")
}

func TestAnyAuthorityInAnyDirectory(t *testing.T) {
	dir := filepath.Join(testenv.Dir(t), strings.Repeat("deep/", 30))
	authorities := []string{".broker", "a.b", "../é @%", strings.Repeat("x", 200), strings.Repeat("x", 201), strings.Repeat("é", 90)}
	publishOdd(t, dir, authorities...)
	d := newDriver(t, dir)
	for _, authority := range authorities {
		d.ok("scan", content.NewURI(authority, "fine"))
	}
}
