package main

import (
	"context"
	"database/sql"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	_ "github.com/mattn/go-sqlite3"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/internal/testenv"
	"github.com/transom/transom/internal/testenv/audit"
)

func TestMain(m *testing.M) { testenv.Main(m, nil) }

const notesSchema = `
CREATE TABLE notes(_id INTEGER PRIMARY KEY, title TEXT NOT NULL UNIQUE, body TEXT, owner INTEGER, done INTEGER DEFAULT 0);
INSERT INTO notes VALUES (1, 'Milk', 'two litres', 1000, 0), (2, 'Rent', 'by Friday', 1000, 1), (3, 'Bike', 'mend the chain', 1001, 0);`

// manyRows is a view whose rows are far more than a pipe or the windows hold.
const manyRows = `CREATE VIEW many AS
WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 100000000) SELECT i, 'row number ' || i AS text FROM n;`

// A shell runs the real command in a folder and a runtime directory of its own.
type shell struct {
	t     *testing.T
	dir   string
	stdin string
	env   []string
	uid   int // 0 for the test's own
}

func newShell(t *testing.T) shell {
	t.Parallel()
	sh := shell{t: t, dir: testenv.Dir(t)}
	require.NoError(t, os.Mkdir(sh.path("run"), 0o755))
	return sh
}

// notesShell has notes.db being served, with any further statements run on it.
func notesShell(t *testing.T, more string, flags ...string) (shell, *testenv.Process) {
	sh := newShell(t)
	sh.exec("notes.db", notesSchema+more)
	return sh, sh.serve("notes.db", flags...)
}

func (sh shell) path(name string) string { return filepath.Join(sh.dir, name) }

func (sh shell) withInput(text string) shell { sh.stdin = text; return sh }
func (sh shell) as(uid int) shell            { sh.uid = uid; return sh }

func (sh shell) writeFile(name, text string) {
	require.NoError(sh.t, os.WriteFile(sh.path(name), []byte(text), 0o644))
}

func (sh shell) open(file string) *sql.DB {
	db, err := sql.Open("sqlite3", sh.path(file))
	require.NoError(sh.t, err)
	return db
}

// exec changes a database as another program would.
func (sh shell) exec(file, statements string) {
	db := sh.open(file)
	defer db.Close()
	_, err := db.Exec(statements)
	require.NoError(sh.t, err)
}

func (sh shell) command(args ...string) *exec.Cmd {
	program := testenv.Build(sh.t, "./cmd/transom")
	// The deadline only turns a hang into a failure.
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Minute)
	sh.t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Dir, cmd.Env = sh.dir, append(append(os.Environ(), "TRANSOM_DIR="+sh.path("run")), sh.env...)
	if sh.uid != 0 {
		testenv.As(cmd, sh.uid, sh.uid)
	}
	return cmd
}

// start runs a command in the background, until it has said something.
func (sh shell) start(await string, args ...string) *testenv.Process {
	p := testenv.Start(sh.t, sh.command(args...))
	p.Await(await)
	return p
}

var servedAs = regexp.MustCompile(`serving .* as (content://[^\s,]+)`)

func (sh shell) serve(file string, flags ...string) *testenv.Process {
	p := sh.start("serving", append([]string{"serve", file}, flags...)...)
	audit.AtEnd(sh.t, p, sh.path("run"), servedAs.FindStringSubmatch(p.Stderr())[1])
	return p
}

func statusOf(t *testing.T, err error) int {
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		return exit.ExitCode()
	}
	require.NoError(t, err)
	return 0
}

func (sh shell) run(args ...string) (stdout, stderr string, status int) {
	var out, messages strings.Builder
	cmd := sh.command(args...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(sh.stdin), &out, &messages
	status = statusOf(sh.t, cmd.Run())
	return out.String(), messages.String(), status
}

// ok returns the output of a command that must succeed in silence, less its last newline.
func (sh shell) ok(args ...string) string {
	sh.t.Helper()
	stdout, stderr, status := sh.run(args...)
	require.Zero(sh.t, status, "%q: %s", args, stderr)
	assert.Empty(sh.t, stderr, args)
	return strings.TrimSuffix(stdout, "\n")
}

func (sh shell) prints(want string, args ...string) {
	sh.t.Helper()
	assert.Equal(sh.t, want, sh.ok(args...), args)
}

// fails wants no result, and one line that names the cause.
func (sh shell) fails(status int, cause string, args ...string) {
	sh.t.Helper()
	stdout, stderr, got := sh.run(args...)
	assert.Equal(sh.t, status, got, "%q: %s", args, stderr)
	assert.Empty(sh.t, stdout, args)
	assert.Regexp(sh.t, `^transom: [^\x00-\x1f]+\n$`, stderr, args)
	assert.Contains(sh.t, stderr, cause, args)
}
