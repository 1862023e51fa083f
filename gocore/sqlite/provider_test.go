package sqlite_test

import (
	"bytes"
	"database/sql"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/internal/expr"
	"github.com/transom/transom/gocore/sqlite"
	"github.com/transom/transom/internal/testenv"
)

const oddSchema = `
	CREATE TABLE "a/b ?#%'""" ("select", "a b" TEXT, "x` + "`" + `y", "*", "1", "" DATE, "é.ü" BOOLEAN, rowid TEXT);
	INSERT INTO "a/b ?#%'""" VALUES (1, 2, 3.5, x'', '', '2020-01-01', 'yes', 'r'), (NULL, 'a', 9e999, -9e999, x'00', 5, 1, NULL);
	CREATE TABLE pairs(a TEXT, b INTEGER, c, PRIMARY KEY (b, a)) WITHOUT ROWID;
	INSERT INTO pairs VALUES ('x', 2, 9223372036854775807), ('y', 1, -9223372036854775808), ('z', 1, 1e-320);
	CREATE TABLE made(n INTEGER, twice AS (n * 2), label AS ('#' || n) STORED);
	INSERT INTO made VALUES (1), (21);
	CREATE VIEW twins AS SELECT n, n, n + 1, count(*) OVER (), "a string" FROM made;
	CREATE VIEW counted AS WITH RECURSIVE s(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM s WHERE i < 3) SELECT i, hex(zeroblob(i)), sqlite_source_id() FROM s, twins;
	CREATE VIEW parts AS SELECT value FROM json_each('[1, "a"]');
	CREATE VIRTUAL TABLE docs USING fts4(title, body);
	INSERT INTO docs VALUES ('one', 'the quick fox'), ('two', 'a slow dog');
	CREATE VIRTUAL TABLE boxes USING rtree(id, low, high);
	INSERT INTO boxes VALUES (7, 0, 1.5);
	CREATE TABLE auto(id INTEGER PRIMARY KEY AUTOINCREMENT, v ANY) STRICT;
	INSERT INTO auto(v) VALUES ('a' || char(0) || 'b'), ('😀'), ('1');
	CREATE TABLE empty(a);`

// readsAsSQLite compares every table and view, served by a second process, with SQLite's own reading.
func readsAsSQLite(t *testing.T, path string) {
	o, db := serveFile(t, path), plainDB(t, path)
	_, tables, err := drain(o.Query(t.Context(), root, only("name", "uri")))
	require.NoError(t, err)
	_, names, err := drainPlain(db.Query(`SELECT name FROM sqlite_schema WHERE type IN ('table', 'view') AND name NOT GLOB 'sqlite_*'`))
	require.NoError(t, err)
	require.Len(t, tables, len(names))

	for _, table := range tables {
		from := " FROM " + expr.Quote(table[0].(string))
		wantColumns, _, err := drainPlain(db.Query("SELECT *" + from + " LIMIT 0"))
		require.NoError(t, err)
		var plain []string // a unary plus keeps the driver from converting dates and booleans
		for _, name := range wantColumns {
			plain = append(plain, "+"+expr.Quote(name))
		}
		_, want, err := drainPlain(db.Query("SELECT " + strings.Join(plain, ", ") + from))
		require.NoError(t, err)

		for _, q := range []content.Query{{}, only(wantColumns...)} {
			columns, got, err := drain(o.Query(t.Context(), table[1].(string), q))
			require.NoError(t, err, table[0])
			assert.Equal(t, wantColumns, columns)
			assert.True(t, reflect.DeepEqual(want, got), "%s:\n%.300s\n%.300s", table[0], brief(want[:min(2, len(want))]), brief(got[:min(2, len(got))]))
		}
		assert.Equal(t, fmt.Sprint(len(want)), o.rows(strings.TrimPrefix(table[1].(string), root), only("count(*)")))
	}
}

func TestProvider_ReadsAsSQLite(t *testing.T) {
	for name, script := range map[string]string{
		"odd":      oddSchema + `INSERT INTO auto(v) VALUES (CAST(x'ff80c0' AS TEXT));`,
		"UTF-16le": `PRAGMA encoding = 'UTF-16le';` + oddSchema,
		"UTF-16be": `PRAGMA encoding = 'UTF-16be';` + oddSchema,
	} {
		t.Run(name, func(t *testing.T) { readsAsSQLite(t, makeFile(t, script)) })
	}
	for _, name := range []string{"chinook.db", "northwind.db"} {
		t.Run(name, func(t *testing.T) { readsAsSQLite(t, testenv.CopyShared(t, "data/"+name)) })
	}
}

func TestProvider_HugeValueBetweenSmallRows(t *testing.T) {
	o := serveFile(t, makeFile(t, `CREATE TABLE t(n); INSERT INTO t VALUES (1), (50 << 20), (2); CREATE VIEW v AS SELECT zeroblob(n) FROM t`))
	_, rows, err := drain(o.Query(t.Context(), root+"/v", content.Query{}))
	require.NoError(t, err)
	require.Len(t, rows, 3)
	for i, size := range []int{1, 50 << 20, 2} {
		assert.True(t, bytes.Equal(make([]byte, size), rows[i][0].([]byte)))
	}
}

// missingModule makes a file as a build of SQLite with another module would.
const missingModule = `
	CREATE TABLE fine(a); INSERT INTO fine VALUES (1);
	CREATE TABLE search_content(a);
	PRAGMA writable_schema = ON;
	INSERT INTO sqlite_schema VALUES ('table', 'search', 'search', 0, 'CREATE VIRTUAL TABLE search USING elsewhere(a)');`

func TestProvider_MissingModuleStopsOneTable(t *testing.T) {
	o := serveFile(t, makeFile(t, missingModule))
	_, err := o.Query(t.Context(), root+"/search", content.Query{})
	assert.ErrorContains(t, err, "elsewhere")
	assert.Equal(t, "1", o.rows("/fine", content.Query{}))
	assert.Equal(t, "fine table; search virtual; search_content shadow", o.rows("", only("name", "type")))
}

func TestProvider_Queries(t *testing.T) {
	o := serveFile(t, makeFile(t, oddSchema))
	assert.Equal(t, "y; z", o.rows("/PAIRS", content.Query{Projection: []string{"a"}, Selection: "b = ?", Args: []any{1}, SortOrder: "a"}))
	assert.Equal(t, "1 2", o.rows("/pairs", content.Query{Projection: []string{"b", "count(*) AS n"}, GroupBy: "b", Having: "n > :least", Args: []any{sql.Named("least", 1)}}))
	assert.Equal(t, "2", o.rows("/pairs", content.Query{Projection: []string{"b"}, Distinct: true, SortOrder: "b", Offset: 1}))
	assert.Equal(t, "y!", o.rows("/pairs/1/y", content.Query{Projection: []string{"a || ?"}, Selection: "b = ? OR 1", Args: []any{"!", 2}, Limit: 5}))
	assert.Equal(t, "1 the <b>quick</b> fox", o.rows("/docs", content.Query{Projection: []string{"docid", "snippet(docs)"}, Selection: "docs MATCH 'quick'"}))
	assert.Equal(t, "two", o.rows("/docs/2", only("title")))
	assert.Equal(t, "auto 3", o.rows("/sqlite_sequence", content.Query{}))
	assert.Equal(t, "made", o.rows("/sqlite_schema", content.Query{Projection: []string{"name"}, Selection: "name = 'made'"}))
	assert.Equal(t, "counted; parts", o.rows("", content.Query{Projection: []string{"name"}, Selection: "type = 'view'", Limit: 2}))
	assert.Equal(t, "a TEXT 1 <nil> 2 0; b INTEGER 1 <nil> 1 0; c  0 <nil> 0 0", o.rows("/Pairs?schema", content.Query{}))
	assert.Equal(t, "twice; label", o.rows("/made?schema", content.Query{Projection: []string{"name"}, Selection: "generated"}))

	columns, _, err := drain(o.Query(t.Context(), root+"/auto", only("ROWID", "V", "v  ||  'x'", "(v)", "v w")))
	require.NoError(t, err)
	assert.Equal(t, []string{"id", "v", "v  ||  'x'", "v", "w"}, columns)
}

func TestProvider_RefusesWithTheCause(t *testing.T) {
	o := serveFile(t, makeFile(t, oddSchema))
	for _, c := range []struct {
		path string
		q    content.Query
		code errcode.Code
		says string
	}{
		{"/nope", only("("), errcode.NotFound, `no table or view "nope"`},
		{"/sqlite_nope", content.Query{}, errcode.NotFound, `no table or view "sqlite_nope"`},
		{"/made", content.Query{Selection: `"m" = 1`}, errcode.NotFound, `no column "m" in "made"`},
		{"/pairs", only("rowid"), errcode.NotFound, `no column "rowid" in "pairs"`},
		{"/pairs/1", content.Query{}, errcode.Invalid, `"b"/"a"`},
		{"/twins/1", content.Query{}, errcode.NotFound, "no key"},
		{"/made/1?schema", content.Query{}, errcode.Invalid, "URI of the table"},
		{"/made", content.Query{Selection: "n IN (SELECT b FROM pairs)"}, errcode.Denied, "subqueries"},
		{"/made", content.Query{Selection: "n = ?"}, errcode.Invalid, "arguments"},
		{"/made", content.Query{Args: []any{1}}, errcode.Invalid, "arguments"},
		{"/made", content.Query{Having: "1"}, errcode.Invalid, "grouping"},
		{"/made", only("abs(1, 2)"), errcode.Invalid, "abs"},
	} {
		_, _, err := drain(o.Query(t.Context(), root+c.path, c.q))
		assert.ErrorIs(t, err, c.code, c.path)
		assert.ErrorContains(t, err, c.says)
	}
}

func TestProvider_Type(t *testing.T) {
	p := newProvider(t, oddSchema)
	for path, want := range map[string]string{
		"": "vnd.android.cursor.dir/vnd.db", "/MADE": "vnd.android.cursor.dir/vnd.db.made", "/made/1": "vnd.android.cursor.item/vnd.db.made",
	} {
		got, err := p.Type(t.Context(), content.MustParseURI(root+path))
		require.NoError(t, err)
		assert.Equal(t, want, got)
	}
}

func TestProvider_ExtraFunctions(t *testing.T) {
	db := openFile(t, makeFile(t, oddSchema))
	o := hostHere(t, sqlite.NewProvider(db, sqlite.ProviderOptions{Functions: []string{"SQLite_Source_ID"}}), content.Policy{})
	assert.Equal(t, "text", o.rows("/made/1", only("typeof(sqlite_source_id())")))
}

func TestProvider_FollowsSchemaChanges(t *testing.T) {
	path := makeFile(t, `CREATE TABLE t(a); INSERT INTO t VALUES (1)`)
	o := serveFile(t, path)
	assert.Equal(t, "1", o.rows("/t", content.Query{}))
	_, err := plainDB(t, path).Exec(`ALTER TABLE t ADD b DEFAULT 2; CREATE VIEW v AS SELECT b FROM t`)
	require.NoError(t, err)
	assert.Equal(t, "1 2", o.rows("/t", content.Query{}))
	assert.Equal(t, "2", o.rows("/v", content.Query{}))
}

func TestProvider_RepeatedQueryIsNotReadAgain(t *testing.T) {
	p, ctx := newProvider(t, oddSchema), t.Context()
	uri := content.MustParseURI(root + "/made/1")
	q := content.Query{Projection: []string{"n", "label"}, Selection: "n > ?", Args: []any{int64(0)}, Limit: 10}
	ask := func() {
		source, err := p.Query(ctx, p.Normalize(ctx, uri), q)
		if err != nil || source.Close() != nil {
			t.Fatal(err)
		}
	}
	ask()
	before := p.Report()
	assert.LessOrEqual(t, testing.AllocsPerRun(50, ask), 4.0)
	uri, q.Limit, q.Offset = content.MustParseURI(root+"/made/2"), 3, 1
	ask()
	after := p.Report()
	assert.Equal(t, before["plans"], after["plans"])
	assert.Equal(t, before["prepares"], after["prepares"])
}

func TestProvider_Files(t *testing.T) {
	path := makeFile(t, `CREATE TABLE t(a)`)
	options := sqlite.ProviderOptions{Files: filepath.Dir(path)}
	require.NoError(t, os.WriteFile(filepath.Join(options.Files, "a.png"), []byte("picture"), 0o600))
	o := hostHere(t, sqlite.NewProvider(openFile(t, path), options), content.Policy{})

	f, err := o.OpenFile(t.Context(), root+"/files/a.png", "r")
	require.NoError(t, err)
	defer f.Close()
	data, err := io.ReadAll(f)
	require.NoError(t, err)
	assert.Equal(t, "picture", string(data))
	kind, err := o.Type(t.Context(), root+"/files/a.png")
	require.NoError(t, err)
	assert.Equal(t, "image/png", kind)

	for _, path := range []string{"/files/test.db", "/files/test.db-wal", "/files/../test.db", "/t", "/a.png"} {
		_, err := o.OpenFile(t.Context(), root+path, "r")
		assert.Error(t, err, path)
	}

	readOnly, err := sqlite.Open(t.Context(), makeFile(t, `CREATE TABLE t(a)`), sqlite.Options{ReadOnly: true})
	require.NoError(t, err)
	_, err = hostHere(t, sqlite.NewProvider(readOnly, options), content.Policy{}).OpenFile(t.Context(), root+"/files/a.png", "wt")
	assert.ErrorIs(t, err, errcode.ReadOnly)

	clash := sqlite.NewProvider(openFile(t, makeFile(t, `CREATE TABLE Files(a)`)), options)
	assert.ErrorIs(t, clash.CheckPolicy(t.Context(), content.Policy{}), errcode.Exists)
}
