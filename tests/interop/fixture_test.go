package interop

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/internal/testenv"
)

const (
	root  = "content://db"
	items = root + "/items" // itemCount rows that fill many windows
	notes = root + "/notes" // empty

	itemCount = 50_000
	wide      = int64(1) << 40 // an item's "big" is its id times this
)

var schema = fmt.Sprintf(`
	CREATE TABLE notes (id INTEGER PRIMARY KEY, title TEXT NOT NULL UNIQUE, parent INTEGER);
	CREATE TABLE items (id INTEGER PRIMARY KEY, big INTEGER, half REAL, name TEXT, data BLOB, absent);
	WITH RECURSIVE n(i) AS (VALUES (1) UNION ALL SELECT i + 1 FROM n WHERE i < %d)
	INSERT INTO items SELECT i, i * %d, i / 2.0, printf('%%0100d', i), x'00ff', NULL FROM n;`, itemCount, wide)

func TestMain(m *testing.M) {
	testenv.Main(m, map[string]func([]string) error{"stranger": runStranger})
}

// A served is a fresh database, its provider's process, and a client of it.
type served struct {
	*content.Resolver
	t        *testing.T
	ctx      context.Context
	dir      string
	provider *testenv.Process
}

func serve(t *testing.T) *served {
	t.Helper()
	command := os.Getenv("TRANSOM_TEST_PROVIDER")
	if command == "" {
		command = testenv.Build(t, "./cmd/transom", forThisMachine...)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	t.Cleanup(cancel)
	s := &served{t: t, ctx: ctx, dir: testenv.Dir(t)}
	file := filepath.Join(s.dir, "db.sqlite")
	out, err := exec.Command(testenv.Build(t, "./tests/interop/testdata/create", forThisMachine...), file, schema).CombinedOutput()
	require.NoError(t, err, "%s", out)
	s.provider = testenv.Start(t, exec.Command(command, "serve", file, "--dir", s.dir, "--no-sync"))
	s.provider.Await("serving")
	s.Resolver, err = content.NewResolver(content.WithDir(s.dir))
	require.NoError(t, err)
	t.Cleanup(func() { s.Close() })
	return s
}

// forThisMachine keeps a build from following the client's GOARCH and CGO_ENABLED.
var forThisMachine = []string{"GOARCH=", "CGO_ENABLED=1"}

// titles returns those of the notes, in the order of their ids.
func (s *served) titles() (titles []string) {
	s.t.Helper()
	c, err := s.Query(s.ctx, notes, content.Query{Projection: []string{"title"}, SortOrder: "id"})
	require.NoError(s.t, err)
	defer c.Close()
	for c.Next() {
		titles = append(titles, c.Text(0))
	}
	require.NoError(s.t, c.Err())
	return titles
}

// mapped reports whether a process has shared memory of this name mapped.
func mapped(t *testing.T, pid int, name string) bool {
	maps, err := os.ReadFile(fmt.Sprintf("/proc/%d/maps", pid))
	require.NoError(t, err)
	return strings.Contains(string(maps), "/memfd:"+name)
}
