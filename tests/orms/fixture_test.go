package orms

import (
	"database/sql"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	_ "github.com/mattn/go-sqlite3"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	_ "github.com/transom/transom/gocore/sqldriver"
	"github.com/transom/transom/internal/testenv"
	"github.com/transom/transom/internal/testenv/audit"
)

func TestMain(m *testing.M) { testenv.Main(m, nil) }

// noon has a fraction and a zone, which a driver can lose.
var noon = time.Date(2024, 2, 29, 12, 30, 15, 123456000, time.FixedZone("", 5*3600+1800))

// A trial is one run of a program. The driver and the data source are all that
// differ between its two runs.
type trial struct {
	*testing.T
	driver, source string
	seen           []string
}

// compare runs a program on mattn/go-sqlite3 and on "transom serve". Both must
// pass its own checks, see the same things, and leave the same database.
func compare(t *testing.T, params string, program func(*trial)) {
	t.Parallel()
	dir := testenv.Dir(t)
	run := func(t *testing.T, driver, source, file string) []string {
		tr := &trial{T: t, driver: driver, source: source}
		program(tr)
		return append(tr.seen, dump(t, file)...)
	}
	var direct, served []string
	passed := t.Run("mattn", func(t *testing.T) {
		file := filepath.Join(dir, "direct.db")
		direct = run(t, "sqlite3", "file:"+file+"?"+params, file)
	})
	passed = t.Run("transom", func(t *testing.T) {
		file := filepath.Join(dir, "app.db")
		serve(t, dir, file)
		served = run(t, "transom", "content://app?compat=sqlite3&dir="+dir+"&"+params, file)
	}) && passed
	if passed && direct != nil && served != nil { // -run may have left one out
		assert.Equal(t, direct, served)
	}
}

func serve(t *testing.T, dir, file string) {
	cmd := exec.Command(testenv.Build(t, "./cmd/transom"), "serve", file, "--create", "--allow-schema")
	cmd.Env = append(os.Environ(), "TRANSOM_DIR="+dir)
	p := testenv.Start(t, cmd)
	p.Await("serving")
	audit.AtEnd(t, p, dir, "content://app")
}

func (t *trial) open() *sql.DB {
	db, err := sql.Open(t.driver, t.source)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, db.Close()) })
	return db
}

// see records values that must be the same in both runs.
func (t *trial) see(values ...any) { t.seen = append(t.seen, fmt.Sprintf("%+v", values)) }

func (t *trial) ok(err error) {
	t.Helper()
	require.NoError(t, err)
}

// did takes what a call returns whose result does not matter.
func (t *trial) did(_ any, err error) {
	t.Helper()
	require.NoError(t, err)
}

// has checks the rows of a query, each written as its cells with spaces between.
func (t *trial) has(db *sql.DB, query string, want ...string) {
	t.Helper()
	assert.Equal(t, want, lines(t.T, db, query), query)
}

func (t *trial) isNoon(got time.Time) {
	t.Helper()
	assert.True(t, got.Equal(noon), "%v is not %v", got, noon)
	t.see(got)
}

func lines(t *testing.T, db *sql.DB, query string) (all []string) {
	t.Helper()
	rows, err := db.Query(query)
	require.NoError(t, err)
	defer rows.Close()
	columns, err := rows.Columns()
	require.NoError(t, err)
	cells, targets := make([]any, len(columns)), make([]any, len(columns))
	for i := range cells {
		targets[i] = &cells[i]
	}
	for rows.Next() {
		require.NoError(t, rows.Scan(targets...))
		all = append(all, strings.TrimSuffix(fmt.Sprintln(cells...), "\n"))
	}
	require.NoError(t, rows.Err())
	return all
}

// dump reads a file directly, and gives its schema and every cell as it is stored.
func dump(t *testing.T, file string) []string {
	db, err := sql.Open("sqlite3", "file:"+file+"?mode=ro")
	require.NoError(t, err)
	defer db.Close()
	all := lines(t, db, `SELECT name, sql FROM sqlite_schema ORDER BY name`)
	require.NotEmpty(t, all)
	for _, table := range lines(t, db, `SELECT name FROM sqlite_schema WHERE type = 'table' ORDER BY name`) {
		// goose notes the time of each migration in tstamp.
		cells := lines(t, db, `SELECT 'quote("' || name || '")' FROM pragma_table_info('`+table+`') WHERE name <> 'tstamp'`)
		rows := lines(t, db, `SELECT '`+table+`', `+strings.Join(cells, ", ")+` FROM "`+table+`"`)
		all = append(all, slices.Sorted(slices.Values(rows))...)
	}
	return all
}
