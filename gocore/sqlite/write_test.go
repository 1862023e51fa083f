package sqlite_test

import (
	"database/sql"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
)

const shop = `
	CREATE TABLE items(id INTEGER PRIMARY KEY, name TEXT UNIQUE, price DEFAULT 1 CHECK (price > 0));
	CREATE TABLE tags(item REFERENCES items ON DELETE CASCADE, tag TEXT, PRIMARY KEY (tag, item)) WITHOUT ROWID;
	CREATE TABLE seen(what UNIQUE ON CONFLICT IGNORE);
	CREATE TRIGGER repriced AFTER UPDATE OF price ON items BEGIN INSERT INTO seen VALUES (new.name); END;
	CREATE VIEW names AS SELECT name FROM items;
	CREATE TRIGGER named INSTEAD OF INSERT ON names BEGIN INSERT INTO items(name) VALUES (new.name); END;
	CREATE TRIGGER unnamed INSTEAD OF DELETE ON names BEGIN DELETE FROM items WHERE name = old.name; END;
	CREATE VIRTUAL TABLE docs USING fts4(body);
	INSERT INTO items VALUES (1, 'pen', 2), (2, 'ink', 5);
	INSERT INTO tags VALUES (1, 'blue');`

func (o owner) insert(path string, values content.Values) string {
	o.t.Helper()
	uri, err := o.Insert(o.t.Context(), root+path, values)
	require.NoError(o.t, err)
	return strings.TrimPrefix(uri.String(), root)
}

func TestProvider_Writes(t *testing.T) {
	o, ctx := serveFile(t, makeFile(t, shop)), t.Context()
	assert.Equal(t, "/items/3", o.insert("/ITEMS", content.Values{"NAME": "'); DROP TABLE items; --"}))
	assert.Equal(t, "/items/4", o.insert("/items", nil))
	assert.Equal(t, "/items/0", o.insert("/items", content.Values{"rowid": 0}))
	assert.Equal(t, "/tags/red/2", o.insert("/tags", content.Values{"item": 2, "tag": "red"}))
	assert.Equal(t, "/docs/1", o.insert("/docs", content.Values{"body": "words"}))
	assert.Equal(t, "/names", o.insert("/names", content.Values{"name": "nib"}))
	assert.Equal(t, "/seen/1", o.insert("/seen", content.Values{"what": "x"}))
	assert.Equal(t, "/seen", o.insert("/seen", content.Values{"what": "x"}), "the schema had it ignored")

	n, err := o.Update(ctx, root+"/items", content.Values{"price": 9}, content.Where{Selection: "price > :p", Args: []any{sql.Named("p", 1)}})
	require.NoError(t, err)
	assert.Equal(t, 2, n)
	n, err = o.Update(ctx, root+"/items/1", content.Values{"price": 3}, content.Where{Selection: "id = ? OR 1", Args: []any{2}})
	require.NoError(t, err)
	assert.Equal(t, 1, n)
	n, err = o.Delete(ctx, root+"/items/3", content.Where{Selection: "0 OR 1"})
	require.NoError(t, err)
	assert.Equal(t, 1, n)
	assert.Equal(t, "0 <nil> 1; 1 pen 3; 2 ink 9; 4 <nil> 1; 5 nib 1", o.rows("/items", content.Query{}))
}

func TestProvider_RefusesBadWrites(t *testing.T) {
	o, ctx := serveFile(t, makeFile(t, shop)), t.Context()
	for _, c := range []struct {
		path   string
		values content.Values
		code   errcode.Code
	}{
		{"", nil, errcode.Invalid}, {"/items/1", nil, errcode.Invalid}, {"/nope", nil, errcode.NotFound},
		{"/items", content.Values{"name) VALUES (1) --": 1}, errcode.NotFound},
		{"/items", content.Values{"id": 8, "ROWID": 9}, errcode.Invalid},
		{"/items", content.Values{"price": 0}, errcode.Constraint},
		{"/tags", content.Values{"item": 99, "tag": "a"}, errcode.Constraint},
		{"/docs", content.Values{"docs": "rebuild"}, errcode.Invalid},
	} {
		_, err := o.Insert(ctx, root+c.path, c.values)
		assert.ErrorIs(t, err, c.code, "%v", c)
	}
	_, err := o.Update(ctx, root+"/items", nil, content.Where{})
	assert.ErrorIs(t, err, errcode.Invalid)
	_, err = o.Delete(ctx, root+"/items/1", content.Where{Selection: "1) OR (1"})
	assert.ErrorIs(t, err, errcode.Invalid)
	assert.Equal(t, "2", o.rows("/items", only("count(*)")))
}

func numbered(t *testing.T, prices ...int) cursor.Source {
	m := cursor.NewMatrix("Name", "price")
	for i, price := range prices {
		require.NoError(t, m.Add(fmt.Sprint("item ", i), price))
	}
	return m
}

func TestProvider_BulkInsertIsAllOrNothing(t *testing.T) {
	o := serveFile(t, makeFile(t, shop))
	_, err := o.BulkInsert(t.Context(), root+"/items", numbered(t, 1, 2, -3, 4))
	var failed *content.OpError
	require.ErrorAs(t, err, &failed)
	assert.Equal(t, 2, failed.Index)
	assert.ErrorIs(t, err, errcode.Constraint)
	assert.Equal(t, "2", o.rows("/items", only("count(*)")))

	n, err := o.BulkInsert(t.Context(), root+"/items", numbered(t, 1, 2, 3))
	require.NoError(t, err)
	assert.Equal(t, 3, n)
	assert.Equal(t, "13", o.rows("/items", only("sum(price)")))
}

func TestProvider_BulkInsertLetsARowPrecedeItsParent(t *testing.T) {
	o := serveFile(t, makeFile(t, "CREATE TABLE staff(id INTEGER PRIMARY KEY, boss REFERENCES staff)"))
	staff := func(idsAndBosses ...any) cursor.Source {
		m := cursor.NewMatrix("id", "boss")
		for row := range slices.Chunk(idsAndBosses, 2) {
			require.NoError(t, m.Add(row...))
		}
		return m
	}
	for _, first := range []int{1, 11} {
		n, err := o.BulkInsert(t.Context(), root+"/staff", staff(first, first+1, first+1, nil))
		require.NoError(t, err)
		assert.Equal(t, 2, n)

		// Keys are still enforced, within the same transaction too.
		for _, sources := range [][]cursor.Source{{staff(5, 1, 6, 99)}, {staff(5, 6, 6, nil), staff(7, 99)}} {
			_, err = o.BulkInsert(t.Context(), root+"/staff", sources...)
			var failed *content.OpError
			require.ErrorAs(t, err, &failed)
			assert.Equal(t, len(sources), failed.Index)
			assert.ErrorIs(t, err, errcode.Constraint)
		}
	}
	assert.Equal(t, "4", o.rows("/staff", only("count(*)")))
}

// heard runs write, and gives the paths announced for it. A write to docs marks the end.
func heard(o owner, write func()) (paths []string, flags content.Flags) {
	o.t.Helper()
	observer, err := o.Observe(o.t.Context(), root, content.ObserveOptions{Descendants: true})
	require.NoError(o.t, err)
	defer observer.Close()
	write()
	o.insert("/docs", content.Values{"body": "end"})
	for {
		change, err := observer.Next(o.t.Context())
		require.NoError(o.t, err)
		for _, uri := range change.URIs {
			if uri.Segment(0) == "docs" {
				slices.Sort(paths)
				return slices.Compact(paths), flags
			}
			paths, flags = append(paths, strings.TrimPrefix(uri.String(), root)), flags|change.Flags
		}
	}
}

func TestProvider_AnnouncesChanges(t *testing.T) {
	o := serveFile(t, makeFile(t, shop))
	for _, c := range []struct {
		sql   string
		paths string
		flag  content.Flags
	}{
		{"INSERT INTO tags VALUES (2, 'a b')", "/tags/a%20b/2", content.Inserted},
		{"UPDATE tags SET tag = '' WHERE item = 2", "/tags/''/2 /tags/a%20b/2", content.Updated},
		{"UPDATE items SET price = 3 WHERE id = 1", "/items/1 /names /seen/1", content.Updated},
		// SQLite does not say which rows a REPLACE removes, so the table stands for them.
		{"REPLACE INTO items VALUES (7, 'ink', 1)", "/items /items/7 /names /tags/''/2", content.Deleted},
		{"DELETE FROM seen", "/seen/1", content.Deleted},
		{"DELETE FROM items WHERE id = 1", "/items/1 /names /tags/blue/1", content.Deleted},
		{"UPDATE items SET price = 1 WHERE 0", "", 0},
		{"WITH RECURSIVE s(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM s LIMIT 10000) INSERT INTO seen SELECT i FROM s", "/seen", content.Inserted},
	} {
		paths, flags := heard(o, func() { o.sql(c.sql) })
		assert.Equal(t, c.paths, strings.ReplaceAll(strings.Join(paths, " "), "%27", "'"), c.sql)
		assert.Equal(t, c.flag, flags&c.flag, c.sql)
	}

	paths, _ := heard(o, func() {
		_, err := o.Apply(t.Context(),
			content.Op{Kind: content.OpInsert, URI: root + "/items", Values: content.Values{"name": "undone"}},
			content.Op{Kind: content.OpInsert, URI: root + "/items", Values: content.Values{"price": 0}})
		require.ErrorIs(t, err, errcode.Constraint)
	})
	assert.Empty(t, paths)
}

func TestProvider_AnnouncesOtherProgramsWrites(t *testing.T) {
	path := makeFile(t, shop)
	o, other := serveFile(t, path), plainDB(t, path)
	observer, err := o.Observe(t.Context(), root+"/Items/01", content.ObserveOptions{})
	require.NoError(t, err)
	defer observer.Close()
	for _, statement := range []string{"UPDATE items SET name = 'quill' WHERE id = 1", "ALTER TABLE items ADD colour"} {
		_, err = other.Exec(statement)
		require.NoError(t, err)
		change, err := observer.Next(t.Context())
		require.NoError(t, err)
		assert.Equal(t, []content.URI{content.NewURI("db")}, change.URIs)
	}
}

func TestProvider_WritesThroughAViewCountTheirRows(t *testing.T) {
	o := serveFile(t, makeFile(t, `CREATE TABLE t(n); CREATE VIEW v AS SELECT n FROM t;
		CREATE TRIGGER i INSTEAD OF INSERT ON v BEGIN INSERT INTO t VALUES (new.n), (-new.n); END;
		CREATE TRIGGER u INSTEAD OF UPDATE ON v BEGIN UPDATE t SET n = new.n WHERE n = old.n; END;
		CREATE TRIGGER d INSTEAD OF DELETE ON v BEGIN DELETE FROM t WHERE n = old.n; END`))
	rows := cursor.NewMatrix("n")
	for i := range 3 {
		require.NoError(t, rows.Add(i+1))
	}
	counts := func(want int) func(int, error) {
		return func(n int, err error) {
			t.Helper()
			require.NoError(t, err)
			assert.Equal(t, want, n)
		}
	}
	counts(3)(o.BulkInsert(t.Context(), root+"/v", rows))
	counts(2)(o.Update(t.Context(), root+"/v", content.Values{"n": 0}, content.Where{Selection: "n > ?", Args: []any{1}}))
	counts(0)(o.Delete(t.Context(), root+"/v", content.Where{Selection: "n = 9"}))
	counts(6)(o.Delete(t.Context(), root+"/v", content.Where{}))
	assert.Equal(t, "0", o.sql("SELECT count(*) FROM t"))
}
