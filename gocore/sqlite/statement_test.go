package sqlite_test

import (
	"database/sql"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
)

func ask(statement string, args ...any) request {
	return request{Do: "sql", SQL: statement, Query: content.Query{Args: args}}
}

func TestQuerySQL(t *testing.T) {
	o := serveFile(t, makeFile(t, shop))
	assert.Equal(t, "pen blue", o.sql("SELECT name, tag FROM items JOIN tags ON item = id WHERE price = ?;", 2))
	assert.Equal(t, "3", o.sql("WITH RECURSIVE s(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM s WHERE i < :n) SELECT count(*) FROM s", sql.Named("n", 3)))
	assert.Equal(t, "2", o.sql("SELECT count(*) FROM names"))
	assert.Equal(t, "a", o.sql(`SELECT value FROM json_each('["a"]')`))
	assert.Equal(t, "1", o.sql("SELECT count(*) FROM sqlite_schema WHERE name = 'items'"))
	assert.Equal(t, "1 3; 2 6", o.sql("UPDATE items SET price = price + 1 RETURNING id, price"))
	assert.Equal(t, "", o.sql("INSERT INTO docs VALUES ('some words')"))
	assert.Equal(t, "1", o.sql("SELECT docid FROM docs WHERE docs MATCH 'words'"))

	c, err := o.QuerySQL(t.Context(), root, "INSERT INTO items(name) VALUES (?), (?)", "nib", "cap")
	require.NoError(t, err)
	defer c.Close()
	assert.Empty(t, c.Columns())
	assert.Equal(t, map[string]any{content.ExtraCount: int64(2), content.ExtraLastID: int64(4)}, c.Extras())
}

func TestQuerySQL_BindsDollarsByNumber(t *testing.T) {
	o := serveFile(t, makeFile(t, "CREATE TABLE t(id INTEGER PRIMARY KEY, n); INSERT INTO t VALUES (1, 0), (2, 0)"))
	assert.Equal(t, "1 2", o.sql("UPDATE t SET n = $2 WHERE id = $1 RETURNING *", 1, 2))
	assert.Equal(t, "12", o.rows("/t", content.Query{Projection: []string{"n + $2"}, Selection: "id = $1", Args: []any{1, 10}}))
	n, err := o.Delete(t.Context(), root+"/t", content.Where{Selection: "n = $2 AND id = $1", Args: []any{1, 2}})
	require.NoError(t, err)
	assert.Equal(t, 1, n)
}

func TestDB_BindsDollarsByNumber(t *testing.T) {
	db := openFile(t, makeFile(t, "CREATE TABLE t(id INTEGER PRIMARY KEY, n); INSERT INTO t VALUES (1, 0), (2, 0)"))
	result, err := db.Exec(t.Context(), "UPDATE t SET n = $2 WHERE id = $1 RETURNING *", 1, 2)
	require.NoError(t, err)
	assert.Equal(t, "1 2", brief(result.Rows))
	source, err := db.Query(t.Context(), "SELECT $2, $1", "a", "b")
	require.NoError(t, err)
	_, rows, err := drain(cursor.New(t.Context(), source), nil)
	require.NoError(t, err)
	assert.Equal(t, "b a", brief(rows))
}

func TestQuerySQL_DescribesTheSchemaAsSQLiteDoes(t *testing.T) {
	path := makeFile(t, shop+"; CREATE INDEX cheap ON items(price DESC, lower(name))")
	o, plain := serveFile(t, path), plainDB(t, path)
	for _, statement := range []string{
		"PRAGMA table_info(items)", "pragma main.TABLE_XINFO = 'docs';", "PRAGMA table_info(nope)", "PRAGMA index_list(`items`)",
		"PRAGMA index_info(cheap)", `PRAGMA index_xinfo("cheap")`, "PRAGMA foreign_key_list(tags)", "PRAGMA table_list(items)",
		"SELECT file FROM pragma_database_list WHERE name = 'main'", "PRAGMA collation_list",
		"SELECT m.name, l.name, i.name FROM sqlite_master m JOIN pragma_index_list(m.name) l, pragma_index_info(l.name) i ORDER BY 1, 2, 3",
		"EXPLAIN QUERY PLAN SELECT * FROM items WHERE price = 2", "EXPLAIN QUERY PLAN SELECT * FROM pragma_table_list",
		"EXPLAIN SELECT 1", "SELECT length(randomblob(3)), zeroblob(2)",
	} {
		wantColumns, want, err := drainPlain(plain.Query(statement))
		require.NoError(t, err, statement)
		columns, got, err := drain(o.QuerySQL(t.Context(), root, statement))
		require.NoError(t, err, statement)
		assert.Equal(t, wantColumns, columns, statement)
		assert.Equal(t, want, got, statement)
	}
	assert.Contains(t, o.sql("EXPLAIN QUERY PLAN DELETE FROM items WHERE id = ?", 1), "SEARCH items")
	assert.Equal(t, "2", o.rows("/items", only("count(*)")), "what is explained is not run")
}

func TestQuerySQL_RefusesEvenTheOwner(t *testing.T) {
	o := serveFile(t, makeFile(t, shop))
	for statement, code := range map[string]errcode.Code{
		"ATTACH ':memory:' AS other": errcode.Denied, "PRAGMA foreign_keys = OFF": errcode.Denied, "BEGIN": errcode.Denied,
		"SAVEPOINT a": errcode.Denied, "DROP TABLE seen": errcode.Denied, "CREATE TEMP TABLE a(b)": errcode.Denied, "VACUUM": errcode.Denied,
		"SELECT * FROM pragma_optimize": errcode.Denied, "SELECT load_extension('x')": errcode.Denied,
		"WITH names AS (SELECT fts3_tokenizer('simple')) SELECT * FROM names": errcode.Denied,
		"SELECT * FROM (SELECT sqlite_source_id() FROM names)":                errcode.Denied, "DELETE FROM names WHERE [sqlite_source_id]()": errcode.Denied,
		"DELETE FROM seen RETURNING sqlite_source_id()": errcode.Denied,
		"SELECT 1; DELETE FROM items":                   errcode.Invalid, "SELECT ?": errcode.Invalid, "SELECT FROM items": errcode.Invalid,
		"DELETE FROM sqlite_schema": errcode.Invalid, "SELECT * FROM nope": errcode.NotFound, "SELECT * FROM sqlite_temp_schema": errcode.NotFound,
	} {
		_, _, err := drain(o.QuerySQL(t.Context(), root, statement))
		assert.ErrorIs(t, err, code, statement)
	}
	assert.Equal(t, "2", o.rows("/items", only("count(*)")))
}

func TestQuerySQL_NeedsRightsToAllItTouches(t *testing.T) {
	o := hostHere(t, newProvider(t, office), officePolicy)
	g := o.guest(alice)
	assert.Equal(t, "3", o.sql("SELECT count(*) FROM notes"), "the owner's statement is cached first")

	g.gets("1", ask("SELECT count(*) FROM board"))
	g.gets("1", ask("SELECT count(*) FROM headcount"))
	g.gets("1", ask("WITH vault AS (SELECT * FROM board) SELECT count(*) FROM vault"))
	g.gets("hi", ask("INSERT INTO board(line) VALUES ('hi') RETURNING line"))
	g.gets("2", ask("SELECT count(*) FROM notes"))
	for _, table := range []string{"nope", "vault", "VAULT", "leak", "search_content", "sqlite_sequence"} {
		for _, statement := range []string{"SELECT nope FROM ", "SELECT 1 FROM board NATURAL JOIN ", "SELECT 1 IN ", "DELETE FROM "} {
			assert.Contains(t, g.fails(errcode.NotFound, ask(statement+table)), `no table or view "`+table+`"`)
		}
	}

	writer := o.guest(carol)
	writer.gets("", ask("INSERT INTO board(line) VALUES ('note')"))
	writer.fails(errcode.Denied, ask("DELETE FROM board WHERE line = 'hi'"))
	writer.fails(errcode.Denied, ask("DELETE FROM board RETURNING line"))
	writer.fails(errcode.Denied, ask("DELETE FROM lines WHERE line = 'hi'"))
	for _, table := range []string{"board", "vault", "nope"} {
		writer.fails(errcode.Denied, ask("SELECT 1 FROM "+table))
	}
}

func TestProvider_Subqueries(t *testing.T) {
	o := hostHere(t, newProvider(t, shop), content.Policy{
		Read: []string{"*"}, Subqueries: true, Rules: []content.Rule{{Path: "seen", Hidden: true, Exempt: []string{"1001"}}},
	})
	tagged := content.Query{Projection: []string{"name"}, Selection: "EXISTS (SELECT 1 FROM tags WHERE item = items.id AND tag = ?)", Args: []any{"blue"}}
	assert.Equal(t, "pen", o.rows("/items", tagged))
	_, err := o.Query(t.Context(), root+"/items", only("(SELECT sqlite_source_id())"))
	assert.ErrorIs(t, err, errcode.Denied)
	n, err := o.Delete(t.Context(), root+"/items", content.Where{Selection: "id NOT IN (SELECT item FROM tags)"})
	require.NoError(t, err)
	assert.Equal(t, 1, n)

	g := o.guest(alice)
	g.gets("pen", request{Path: "/items", Query: tagged})
	g.fails(errcode.NotFound, request{Path: "/items", Query: only("(SELECT sql FROM sqlite_schema)")})
	o.guest(bob).fails(errcode.Denied, request{Path: "/items", Query: tagged})
}
