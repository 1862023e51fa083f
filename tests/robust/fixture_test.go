package robust

import (
	"cmp"
	"context"
	"database/sql"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"testing"
	"time"

	_ "github.com/mattn/go-sqlite3"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/internal/testenv"
	"github.com/transom/transom/internal/testenv/audit"
)

const (
	root      = "content://store"
	itemsURI  = root + "/items"
	ledgerURI = root + "/ledger"

	// items is enough rows to need several shared windows.
	items = 12_000

	stranger = 61001 // a uid that is not the tests' own
	mib      = 1 << 20
)

func TestMain(m *testing.M) {
	testenv.Main(m, map[string]func([]string) error{"worker": worker, "holder": holder, "scanner": scanner, "asker": asker, "sluggard": sluggard, "actor": act})
}

// scaled picks the size of a test.
func scaled(short, long int) int {
	if os.Getenv("TRANSOM_LONG") == "1" {
		return long
	}
	return short
}

func random(t *testing.T) *rand.Rand {
	t.Helper()
	seed, err := strconv.ParseUint(cmp.Or(os.Getenv("TRANSOM_SEED"), "1"), 10, 64)
	require.NoError(t, err, "TRANSOM_SEED")
	return rand.New(rand.NewPCG(seed, 0))
}

// patient turns a hang into a failure. It is not a claim about speed.
func patient(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(context.Background(), time.Duration(scaled(2, 8))*time.Minute)
	t.Cleanup(cancel)
	return ctx
}

// requireCause checks that an error has a code and names its cause.
func requireCause(t *testing.T, err error, code errcode.Code, cause string) {
	t.Helper()
	require.ErrorIs(t, err, code)
	require.Regexp(t, cause, err.Error())
}

// A site is a runtime directory and a database that may be served in it.
type site struct {
	t    *testing.T
	ctx  context.Context
	dir  string
	path string
}

func newSite(t *testing.T) *site {
	t.Helper()
	testenv.NoLeaks(t)
	s := &site{t: t, dir: testenv.Dir(t), path: filepath.Join(testenv.Dir(t), "store.db")}
	testenv.Build(t, "./cmd/transom") // before the clock starts
	s.ctx = patient(t)
	makeDatabase(t, s.path, 0)
	return s
}

// makeDatabase makes a file whose items all have one edition. The items lie
// in the last part of the file.
func makeDatabase(t *testing.T, path string, edition int) {
	t.Helper()
	db, err := sql.Open("sqlite3", path+"?_sync=0")
	require.NoError(t, err)
	defer db.Close()
	_, err = db.Exec(fmt.Sprintf(`
		CREATE TABLE ledger(_id INTEGER PRIMARY KEY, batch INTEGER NOT NULL, filler BLOB,
			item REFERENCES items DEFERRABLE INITIALLY DEFERRED);
		CREATE INDEX ledger_batch ON ledger(batch);
		CREATE TABLE items(_id INTEGER PRIMARY KEY, edition INTEGER, label TEXT);
		WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < %d)
		INSERT INTO items SELECT i, %d, printf('%%0100d', i) FROM n`, items, edition))
	require.NoError(t, err)
}

// inspect opens the file with SQLite itself, and checks its integrity.
func (s *site) inspect(look func(*sql.DB)) {
	s.t.Helper()
	// Read-only, so that recovering the WAL is left to the next provider too.
	db, err := sql.Open("sqlite3", "file:"+s.path+"?mode=ro")
	require.NoError(s.t, err)
	defer db.Close()
	var verdict string
	require.NoError(s.t, db.QueryRow("PRAGMA integrity_check").Scan(&verdict))
	require.Equal(s.t, "ok", verdict)
	look(db)
}

func (s *site) command(args ...string) *exec.Cmd {
	cmd := exec.Command(testenv.Build(s.t, "./cmd/transom"), args...)
	cmd.Env = append(os.Environ(), "TRANSOM_DIR="+s.dir)
	return cmd
}

func (s *site) serveCommand(flags ...string) *exec.Cmd {
	return s.command(append([]string{"serve", s.path}, flags...)...)
}

func (s *site) start(cmd *exec.Cmd) *testenv.Process {
	s.t.Helper()
	p := testenv.Start(s.t, cmd)
	p.Await("serving")
	return p
}

// client returns a resolver with a connection of its own.
func (s *site) client() *content.Resolver {
	s.t.Helper()
	r, err := content.NewResolver(content.WithDir(s.dir))
	require.NoError(s.t, err)
	s.t.Cleanup(func() { r.Close() })
	return r
}

// A provider is a running `transom serve` that is checked for leaks when the
// test ends, after the clients made since have closed.
type provider struct {
	*testenv.Process
	site    *site
	control *content.Resolver
}

func (s *site) serve(flags ...string) *provider {
	s.t.Helper()
	return s.audit(s.start(s.serveCommand(flags...)))
}

func (s *site) audit(process *testenv.Process) *provider {
	s.t.Helper()
	p := &provider{Process: process, site: s, control: s.client()}
	before := p.holdings()
	s.t.Cleanup(func() {
		if !s.t.Failed() {
			p.requireBackTo(before)
		}
	})
	return p
}

func (p *provider) status() content.Status {
	p.site.t.Helper()
	status, err := p.control.Status(p.site.ctx, root)
	require.NoError(p.site.t, err)
	return status
}

func (p *provider) holdings() audit.Holdings { return audit.Take(p.site.t, p.control, root) }

func (p *provider) requireBackTo(before audit.Holdings) { before.Regained(p.site.t, p.holdings) }

// requirePeakUnder checks the most memory that the provider has ever had resident.
func (p *provider) requirePeakUnder(limit int) {
	t := p.site.t
	t.Helper()
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.PID()))
	require.NoError(t, err)
	found := regexp.MustCompile(`VmHWM:\s*(\d+) kB`).FindSubmatch(status)
	require.NotNil(t, found, "%s", status)
	kib, err := strconv.Atoi(string(found[1]))
	require.NoError(t, err)
	t.Logf("the provider's peak memory was %d MiB", kib>>10)
	require.Less(t, kib<<10, limit)
}

// restrict lowers a soft limit of a process, until lift is called.
func restrict(t *testing.T, pid, resource int, limit uint64) (lift func()) {
	t.Helper()
	var old unix.Rlimit
	require.NoError(t, unix.Prlimit(pid, resource, nil, &old))
	require.NoError(t, unix.Prlimit(pid, resource, &unix.Rlimit{Cur: limit, Max: old.Max}, nil))
	return func() { require.NoError(t, unix.Prlimit(pid, resource, &old, nil)) }
}

// needDescriptors skips a test that the hard limit leaves no room for.
func needDescriptors(t *testing.T, n int) {
	t.Helper()
	var limit unix.Rlimit
	require.NoError(t, unix.Getrlimit(unix.RLIMIT_NOFILE, &limit))
	if limit.Max < uint64(n) {
		testenv.Skip(t, "needs a limit of %d descriptors, not %d", n, limit.Max)
	}
}
