package sqlite_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/sqlite"
)

const alice, bob, carol, dave = 1001, 1002, 1003, 1004

const office = `
	CREATE TABLE notes(id INTEGER PRIMARY KEY, title TEXT UNIQUE ON CONFLICT REPLACE, owner INTEGER, open DEFAULT 1);
	INSERT INTO notes(id, title, owner) VALUES (1, 'milk', 1001), (2, 'rent', 1001), (3, 'bike', 1002);
	CREATE TABLE people(id INTEGER PRIMARY KEY, name TEXT UNIQUE, pay NOT NULL DEFAULT 5, age CHECK (age < pay * 20), UNIQUE (age, pay));
	INSERT INTO people VALUES (41, 'Ann', 5, 30);
	CREATE TABLE vault(id INTEGER PRIMARY KEY, code UNIQUE);
	CREATE TABLE board(id INTEGER PRIMARY KEY, line);
	INSERT INTO board VALUES (1, 'welcome');
	CREATE TRIGGER kept AFTER INSERT ON board BEGIN INSERT INTO vault(code) VALUES (new.line); END;
	CREATE VIEW leak AS SELECT code FROM vault;
	CREATE VIEW titles AS SELECT title FROM notes;
	CREATE VIEW headcount AS SELECT count(*) FROM people;
	CREATE VIEW lines AS SELECT line FROM board;
	CREATE TRIGGER wiped INSTEAD OF DELETE ON lines BEGIN DELETE FROM board WHERE line = old.line; END;
	CREATE VIEW innards AS SELECT sql FROM sqlite_master;
	CREATE VIRTUAL TABLE mirror USING fts4(title, content="notes");
	CREATE VIRTUAL TABLE search USING fts4(body, who);
	INSERT INTO search VALUES ('red fox', '1001'), ('red hen', '1002');
	CREATE VIRTUAL TABLE terms USING fts4aux(search);
	CREATE VIRTUAL TABLE files USING fts4(name, body);
	INSERT INTO files VALUES ('plan', 'attack at dawn');`

var officePolicy = content.Policy{
	Read: []string{"1001", "1002"}, Write: []string{"1001", "1002", "1003"},
	Rules: []content.Rule{
		{Path: "notes", Filter: "owner = :uid AND open = true"},
		{Path: "people", HideColumns: []string{"PAY", "id"}},
		{Path: "vault", Hidden: true},
		{Path: "headcount", Read: []string{"1001"}},
		{Path: "search", Filter: "who + 0 = :uid"},
		{Path: "files", HideColumns: []string{"body"}},
	},
}

func where(selection string) content.Query { return content.Query{Selection: selection} }

func TestCheckPolicy(t *testing.T) {
	p := newProvider(t, office)
	require.NoError(t, p.CheckPolicy(t.Context(), officePolicy))
	for _, rule := range []content.Rule{
		{Path: "*", Filter: "owner = :uid"}, {Path: "*", HideColumns: []string{"pay"}}, {Path: "NOTES/#", Read: []string{"*"}},
		{Path: "notes", Filter: "owner IN (SELECT id FROM vault)"},
	} {
		assert.NoError(t, p.CheckPolicy(t.Context(), content.Policy{Rules: []content.Rule{rule}}))
	}
	for says, rule := range map[string]content.Rule{
		`"nots"`:        {Path: "nots", Read: []string{"*"}},
		`"pya"`:         {Path: "people", HideColumns: []string{"pya"}},
		`"nowhere"`:     {Path: "*", HideColumns: []string{"nowhere"}},
		"onwer":         {Path: "notes", Filter: `"onwer" = :uid`},
		"nobody":        {Path: "*", Filter: "nobody = :uid"},
		":gid":          {Path: "notes", Filter: "owner = :gid"},
		"unexpected":    {Path: "notes", Filter: "1) OR (1"},
		"whole table":   {Path: "notes/3", Hidden: true},
		"longer":        {Path: "notes/3/4", Read: []string{"*"}},
		"virtual table": {Path: "search_content", Read: []string{"*"}},
	} {
		assert.ErrorContains(t, p.CheckPolicy(t.Context(), content.Policy{Rules: []content.Rule{rule}}), says)
	}
}

func TestPolicy_HiddenTablesSeemMissing(t *testing.T) {
	o := hostHere(t, newProvider(t, office), officePolicy)
	g := o.guest(bob)
	g.gets("board; files; lines; notes; people; search", request{Query: only("name")})
	o.guest(alice).gets("1", request{Path: "/headcount"})
	o.guest(carol).gets("", request{})

	for _, q := range []request{
		{}, {Query: only("(")}, {Path: "/1"}, {Path: "?schema"}, {Do: "type"}, {Do: "insert"}, {Do: "delete"}, {Do: "update"},
		{Do: "bulk", Query: only("a"), Rows: [][]any{{1}}},
	} {
		ask := func(table string) answer {
			q := q
			q.Path = "/" + table + q.Path
			a := g.try(q)
			a.Text = strings.ReplaceAll(a.Text, table, "TABLE")
			return a
		}
		missing := ask("nope")
		require.NotZero(t, missing.Code)
		for _, table := range []string{"vault", "VAULT", "leak", "LEAK", "titles", "headcount", "innards", "mirror", "terms", "search_content", "sqlite_master"} {
			assert.Equal(t, missing, ask(table), "%s %+v", table, q)
		}
	}
}

func TestPolicy_ShadowsOfAMissingModuleAreHidden(t *testing.T) {
	g := hostHere(t, newProvider(t, missingModule), content.Policy{Read: []string{"*"}}).guest(alice)
	g.fails(errcode.NotFound, request{Path: "/search_content"})
}

func TestPolicy_HiddenColumnsSeemMissing(t *testing.T) {
	o := hostHere(t, newProvider(t, office), officePolicy)
	g := o.guest(alice)
	assert.Equal(t, "5", o.rows("/people", only("pay")), "the owner's query is cached first")
	g.gets("Ann 30", request{Path: "/people"})
	g.gets("name 0; age 0", request{Path: "/people?schema", Query: only("name", "key")})
	for _, name := range []string{"nope", "pay", "id", "rowid", "_rowid_", "oid"} {
		for _, q := range []request{
			{Query: only(name)}, {Query: where(name + " > 4")}, {Query: content.Query{SortOrder: name}}, {Query: content.Query{GroupBy: name}},
			{Do: "insert", Values: content.Values{name: 1}}, {Do: "update", Values: content.Values{name: 1}}, {Do: "delete", Query: where(name + " = 5")},
		} {
			q.Path = "/people"
			assert.Contains(t, g.fails(errcode.NotFound, q), `no column "`+name+`" in "people"`)
		}
	}
	g.gets("", request{Path: "/people", Query: content.Query{Projection: []string{"0 AS pay"}, Selection: "pay = 5"}})
	assert.Equal(t, g.try(request{Path: "/people/40"}), g.try(request{Path: "/people/41"}))
	g.gets(root+"/people", request{Do: "insert", Path: "/people", Values: content.Values{"name": "Bo"}})

	g.gets("plan", request{Path: "/files/1"})
	g.fails(errcode.Denied, request{Path: "/files", Query: where("name MATCH 'body:attack'")})
	g.fails(errcode.NotFound, request{Path: "/files", Query: only("snippet(files)")})
}

func TestPolicy_ConstraintsNameNothingHidden(t *testing.T) {
	g := hostHere(t, newProvider(t, office), officePolicy).guest(alice)
	add := func(table string, values content.Values) request {
		return request{Do: "insert", Path: table, Values: values}
	}
	assert.Contains(t, g.fails(errcode.Constraint, add("/people", content.Values{"name": "Ann"})), "people.name")
	assert.NotContains(t, g.fails(errcode.Constraint, add("/people", content.Values{"age": 30})), "pay")
	assert.NotContains(t, g.fails(errcode.Constraint, add("/people", content.Values{"age": 900})), "pay")
	assert.NotContains(t, g.fails(errcode.Constraint, request{Do: "bulk", Path: "/people", Query: only("age"), Rows: [][]any{{30}}}), "pay")
	g.gets(root+"/board/2", add("/board", content.Values{"line": "twice"}))
	assert.NotContains(t, g.fails(errcode.Constraint, add("/board", content.Values{"line": "twice"})), "vault")
	assert.NotContains(t, g.fails(errcode.Constraint, request{Do: "sql", SQL: "INSERT INTO board(line) VALUES ('twice')"}), "vault")
}

func TestPolicy_FilterLimitsReads(t *testing.T) {
	o := hostHere(t, newProvider(t, office), officePolicy)
	g := o.guest(alice)
	g.gets("1; 2", request{Path: "/notes", Query: content.Query{Projection: []string{"id"}, SortOrder: "id"}})
	o.guest(bob).gets("3", request{Path: "/notes", Query: content.Query{Projection: []string{"id"}, SortOrder: "id"}})
	g.gets("", request{Path: "/notes/3"})
	g.gets("2", request{Path: "/notes", Query: content.Query{Projection: []string{"count(*)"}, Selection: "1 OR 1"}})
	g.gets("0 0", request{Path: "/notes/1", Query: only(`0 AS "true"`, "0 AS owner")})
	g.gets("<b>red</b> fox", request{Path: "/search", Query: content.Query{Projection: []string{"snippet(search)"}, Selection: "search MATCH 'red'"}})
	g.gets("red fox 1001", request{Path: "/search", Query: where("body MATCH 'red' AND length(body) > 1")})
	g.fails(errcode.Denied, request{Path: "/search", Query: content.Query{Projection: []string{"matchinfo(search)"}, Selection: "search MATCH 'red'"}})
}

func TestPolicy_ErrorsTellNothingOfOtherRows(t *testing.T) {
	o := hostHere(t, newProvider(t, office), officePolicy)
	g := o.guest(alice)
	// The index on title covers the trap, so SQLite would try it before the filter.
	trap := func(title string) string { return "CASE title WHEN '" + title + "' THEN json('{') END" }
	g.fails(errcode.Invalid, request{Path: "/notes", Query: where(trap("milk"))})
	both := "title BETWEEN 'a' AND 'z' AND " + trap("bike")
	g.gets("", request{Path: "/notes", Query: where(both)})
	g.gets("", request{Path: "/notes", Query: content.Query{Selection: "title BETWEEN 'a' AND 'z'", GroupBy: "title", Having: trap("bike")}})
	g.gets("", request{Path: "/notes", Query: content.Query{Projection: []string{trap("bike") + " AS a"}, Selection: "title BETWEEN 'a' AND 'z' AND a"}})
	g.gets("0", request{Do: "delete", Path: "/notes", Query: where(both)})
	g.gets("0", request{Do: "update", Path: "/notes", Values: content.Values{"open": 1}, Query: where(both)})
}

func TestPolicy_FilterLimitsWrites(t *testing.T) {
	o := hostHere(t, newProvider(t, office), officePolicy)
	g := o.guest(alice)
	note := func(title string, owner int) content.Values { return content.Values{"title": title, "owner": owner} }

	g.fails(errcode.Denied, request{Do: "insert", Path: "/notes", Values: note("forged", bob)})
	g.fails(errcode.Denied, request{Do: "insert", Path: "/notes", Values: content.Values{"title": "nobody's"}})
	g.fails(errcode.Denied, request{Do: "update", Path: "/notes", Values: content.Values{"owner": bob}})
	g.fails(errcode.Denied, request{Do: "bulk", Path: "/notes", Query: only("title", "owner"), Rows: [][]any{{"a", alice}, {"b", bob}}})
	g.fails(errcode.Constraint, request{Do: "insert", Path: "/notes", Values: note("bike", alice)})
	g.fails(errcode.Constraint, request{Do: "update", Path: "/notes/1", Values: note("bike", alice)})
	g.gets("0", request{Do: "update", Path: "/notes/3", Values: note("mine", alice)})
	g.gets("0", request{Do: "delete", Path: "/notes/3", Query: where("1 OR 1")})
	assert.Equal(t, "1 milk 1001; 2 rent 1001; 3 bike 1002", o.rows("/notes", content.Query{Projection: []string{"id, title, owner"}, SortOrder: "id"}))

	g.gets(root+"/notes/4", request{Do: "insert", Path: "/notes", Values: note("jam", alice)})
	g.gets("2", request{Do: "bulk", Path: "/notes", Query: only("title", "owner"), Rows: [][]any{{"a", alice}, {"b", alice}}})
	g.gets("1", request{Do: "update", Path: "/notes", Values: content.Values{"id": 9}, Query: where("upper(title) = 'JAM'")})
	g.gets("5", request{Do: "delete", Path: "/notes"})
	assert.Equal(t, "bike", o.rows("/notes", only("title")))

	g.fails(errcode.Denied, request{Do: "update", Path: "/search", Values: content.Values{"who": "1002"}})
	g.fails(errcode.Denied, request{Do: "insert", Path: "/search", Values: content.Values{"who": "1002"}})
	g.gets("1", request{Do: "update", Path: "/search", Values: content.Values{"body": "grey fox"}})
	assert.Equal(t, "grey fox 1001; red hen 1002", o.rows("/search", content.Query{}))
}

func TestPolicy_ColumnsNamedTrueAndFalse(t *testing.T) {
	o := hostHere(t, newProvider(t, `CREATE TABLE t("true", "False", owner); INSERT INTO t VALUES (7, 8, 1001), (7, 9, 1002), (5, 6, 1001)`),
		content.Policy{Read: []string{"*"}, Write: []string{"*"}, Rules: []content.Rule{{Path: "t", Filter: "owner = :uid"}}})
	g := o.guest(alice)
	g.gets("7 8 1001", request{Path: "/t", Query: where(`abs("true") = 7`)})
	g.gets("1", request{Do: "delete", Path: "/t", Query: where(`abs("true") = 7`)})
	g.gets("1", request{Do: "delete", Path: "/t", Query: where(`"false" = 6`)})
	n, err := o.Update(t.Context(), root+"/t", content.Values{"true": 1}, content.Where{Selection: `"true" = 7`})
	require.NoError(t, err)
	assert.Equal(t, 1, n)
	assert.Equal(t, "1 9 1002", o.rows("/t", content.Query{}))
}

func TestPolicy_FilterOnATableWithoutRowID(t *testing.T) {
	o := hostHere(t, newProvider(t, `
		CREATE TABLE t(k TEXT COLLATE NOCASE, owner, PRIMARY KEY (k COLLATE BINARY)) WITHOUT ROWID;
		INSERT INTO t VALUES ('a', 1001), ('A', 1002)`),
		content.Policy{Read: []string{"*"}, Write: []string{"*"}, Rules: []content.Rule{{Path: "t", Filter: "owner = :uid"}}})
	g := o.guest(alice)
	g.fails(errcode.Denied, request{Do: "update", Path: "/t/a", Values: content.Values{"owner": 0}})
	g.gets(root+"/t/b", request{Do: "insert", Path: "/t", Values: content.Values{"k": "b", "owner": alice}})
	g.gets("2", request{Do: "delete", Path: "/t", Query: where("length(k) = 1")})
	assert.Equal(t, "A 1002", o.rows("/t", content.Query{}))
}

func TestPolicy_SelectionNeedsRead(t *testing.T) {
	g := hostHere(t, newProvider(t, office), officePolicy).guest(carol)
	g.fails(errcode.Denied, request{Do: "delete", Path: "/board", Query: where("line LIKE 'w%'")})
	g.fails(errcode.Denied, request{Do: "update", Path: "/board", Values: content.Values{"line": ""}, Query: where("line LIKE 'w%'")})
	g.gets("1", request{Do: "delete", Path: "/board/1"})
}

func TestPolicy_RightToOneRowReachesNoOther(t *testing.T) {
	o := hostHere(t, newProvider(t, office), content.Policy{Rules: []content.Rule{{Path: "notes/1", Read: []string{"1004"}, Write: []string{"1004"}}}})
	g := o.guest(dave)
	g.gets("milk", request{Path: "/NOTES/01", Query: content.Query{Projection: []string{"title"}, Selection: "id = 3 OR 1"}})
	g.gets("1", request{Do: "update", Path: "/notes/1", Values: content.Values{"title": "tea"}})
	g.fails(errcode.Denied, request{Do: "update", Path: "/notes/1", Values: content.Values{"rowid": 8}})
	g.fails(errcode.Constraint, request{Do: "update", Path: "/notes/1", Values: content.Values{"title": "bike"}})
	g.fails(errcode.Denied, request{Do: "sql", SQL: "SELECT * FROM notes"})

	// The trap is tried on the row at the URI alone, though an index could find others first.
	g.gets("", request{Path: "/notes/1", Query: where("title = 'bike' AND CASE title WHEN 'bike' THEN json('{') END")})
	assert.Equal(t, "3", o.rows("/notes", only("count(*)")))
}

func TestPolicy_NoticesLeaveOutConcealedViews(t *testing.T) {
	o := hostHere(t, newProvider(t, office), officePolicy)
	g := o.guest(bob)
	g.gets("", request{Do: "observe"})
	o.insert("/vault", content.Values{"code": 1})
	o.insert("/notes", content.Values{"title": "private"})
	g.gets("["+root+"/notes]", request{Do: "next"})
}

func TestPolicy_RenamingDoesNotUnhide(t *testing.T) {
	db := openFile(t, makeFile(t, `CREATE TABLE people(name, pay); INSERT INTO people VALUES ('Ann', 5)`))
	o := hostHere(t, sqlite.NewProvider(db, sqlite.ProviderOptions{}),
		content.Policy{Read: []string{"*"}, Rules: []content.Rule{{Path: "people", HideColumns: []string{"pay"}}}})
	g := o.guest(alice)
	g.gets("Ann", request{Path: "/people"})
	_, err := db.Exec(t.Context(), "ALTER TABLE people RENAME pay TO salary")
	require.NoError(t, err)
	assert.Contains(t, g.fails(errcode.Denied, request{Path: "/people"}), "no longer fits")
	assert.Equal(t, "Ann 5", o.rows("/people", content.Query{}))
}
