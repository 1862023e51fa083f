package sqlite_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/sqlite"
)

func TestRestricted_HiddenColumnAnswersAsAMissingOne(t *testing.T) {
	g := hostHere(t, newProvider(t, office), officePolicy).guest(alice)
	for _, form := range []string{
		"SELECT @ FROM people", `SELECT "@" FROM people`, "SELECT main.people.@ FROM people", "SELECT p.@ FROM (SELECT * FROM people) p",
		"SELECT name FROM people ORDER BY @", "SELECT 1 FROM people JOIN (SELECT 5 AS @) USING (@)",
		"SELECT count(*) FROM people NATURAL JOIN (SELECT 6 AS @)", "SELECT (SELECT @ FROM people) FROM (SELECT 7 AS @)",
		"SELECT 0 AS @ FROM people WHERE @ = 0", "INSERT INTO people(@) VALUES (1)", "UPDATE people SET @ = 1", "UPDATE people SET age = @",
		"UPDATE people SET age = @ FROM (SELECT 30 AS @) RETURNING age", "DELETE FROM people WHERE @ = 5", `DELETE FROM people WHERE "@" = 5`,
		"UPDATE people SET age = 30 RETURNING @", "INSERT INTO people(name) VALUES ('Ann') ON CONFLICT (age, @) DO NOTHING",
		"INSERT INTO people(name) VALUES ('Ann') ON CONFLICT DO UPDATE SET age = excluded.@",
		"UPDATE people SET age = (SELECT n FROM (SELECT 1 AS @, count(*) OVER w AS n WINDOW w AS (ORDER BY json_extract('1', (SELECT @)))))",
	} {
		try := func(column string) answer {
			a := g.try(ask(strings.ReplaceAll(form, "@", column)))
			a.Text = strings.ReplaceAll(a.Text, column, "@")
			return a
		}
		for _, hidden := range []string{"pay", "id", "rowid"} {
			assert.Equal(t, try("nope"), try(hidden), "%s for %s", form, hidden)
		}
	}
	g.gets("Bo 20", ask("INSERT INTO people VALUES ('Bo', 20) RETURNING *"))
	g.gets("0 1", ask("SELECT last_insert_rowid(), changes()"))
	assert.Contains(t, g.try(request{Do: "sql in full", SQL: "INSERT INTO people(name) VALUES ('Cy')"}).Text, content.ExtraLastID+":0")
	g.fails(errcode.Denied, ask("INSERT INTO people(name) VALUES ('Di') RETURNING last_insert_rowid()"))
	assert.NotContains(t, g.fails(errcode.Constraint, ask("INSERT INTO people(age) VALUES (30)")), "pay")
	assert.NotContains(t, g.fails(errcode.Constraint, ask("UPDATE people SET age = 900")), "pay")
}

// The index on title covers each trap, so SQLite would try it before the filter.
func TestRestricted_ErrorsTellNothingOfOtherRows(t *testing.T) {
	g := hostHere(t, newProvider(t, office), officePolicy).guest(alice)
	for _, form := range []string{
		"SELECT 1 FROM notes WHERE title = @ AND json(title)",
		"SELECT 1 FROM notes WHERE title > '' AND title <= @ AND CASE title WHEN @ THEN json('{') END",
		"SELECT 1 FROM (SELECT title FROM notes) WHERE title = @ AND json(title)",
		"SELECT 1 FROM (SELECT title, json(title) AS j FROM notes) WHERE title = @ AND j = 1",
		"WITH n AS (SELECT title FROM notes UNION ALL SELECT line FROM board) SELECT 1 FROM n WHERE title = @ AND json(title)",
		"SELECT json(title) AS j FROM notes WHERE title = @ AND j",
		"SELECT 1 FROM notes WHERE title = @ GROUP BY title HAVING json(title)",
		"SELECT 1 FROM board LEFT JOIN notes ON title = @ AND json(title) WHERE title NOTNULL",
		"SELECT 1 FROM notes RIGHT JOIN board ON title = @ AND json(title) WHERE title NOTNULL",
		"SELECT 1 FROM notes, json_each(title) WHERE title = @",
		"SELECT 1 FROM notes CROSS JOIN board ON line = json(title) WHERE title = @",
		"SELECT 1 FROM notes CROSS JOIN (SELECT 1 FROM board WHERE json('{' || random())) WHERE title = @",
		"SELECT 1 FROM notes WHERE title = @ AND EXISTS (SELECT 1 WHERE json(title))",
		"SELECT 1 WHERE 1 IN (SELECT 1 FROM notes WHERE title = @ AND json(title))",
		"DELETE FROM notes WHERE title = @ AND json(title)", "UPDATE notes SET open = json(title) WHERE title = @",
		"UPDATE board SET line = 1 FROM notes WHERE title = @ AND json(title)",
	} {
		assert.Contains(t, g.fails(errcode.Invalid, ask(strings.ReplaceAll(form, "@", "'milk'"))), "JSON", "her own row springs the trap")
		assert.Equal(t, g.try(ask(strings.ReplaceAll(form, "@", "'boat'"))), g.try(ask(strings.ReplaceAll(form, "@", "'bike'"))), form)
	}
}

// With these statistics, SQLite would rather read members after the caller's own tables.
func TestRestricted_FilterOnAnotherTableIsTestedFirst(t *testing.T) {
	g := hostHere(t, newProvider(t, `
		CREATE TABLE docs(id INTEGER PRIMARY KEY, team); INSERT INTO docs VALUES (1, 1), (2, 2);
		CREATE TABLE board(line); INSERT INTO board VALUES ('welcome');
		CREATE TABLE members(team, uid); INSERT INTO members VALUES (1, 1001);
		WITH n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n LIMIT 3000) INSERT INTO members SELECT 100 + i % 3, -i FROM n;
		CREATE INDEX by_team ON members(team); ANALYZE;
		CREATE VIEW second AS SELECT uid FROM docs CROSS JOIN members USING (team) WHERE id = 2;
		CREATE VIEW third AS SELECT uid FROM docs CROSS JOIN members USING (team) WHERE id = 3`),
		content.Policy{Read: []string{"*"}, Rules: []content.Rule{
			{Path: "docs", Filter: "EXISTS (SELECT 1 FROM members WHERE members.team = docs.team AND uid = :uid)"},
			{Path: "second", Filter: "uid = :uid"}, {Path: "third", Filter: "uid = :uid"},
		}}).guest(alice)
	const trap = "(SELECT DISTINCT json(line) FROM board)"
	g.fails(errcode.Invalid, ask("SELECT 1 FROM docs CROSS JOIN "+trap+" WHERE id = 1"))
	g.gets("", ask("SELECT 1 FROM docs CROSS JOIN "+trap+" WHERE id = 2"))
	for _, form := range []string{"SELECT 1 FROM %s, %s", "SELECT 1 FROM (SELECT * FROM %s), %s"} {
		assert.Equal(t, g.try(ask(fmt.Sprintf(form, "third", trap))), g.try(ask(fmt.Sprintf(form, "second", trap))), form)
	}
}

func TestRestricted_ConstantFailsOnlyIfARowNeedsIt(t *testing.T) {
	g := hostHere(t, newProvider(t, office), officePolicy).guest(alice)
	for _, bad := range []string{"json('{')", "abs(-9223372036854775807 - 1)", "zeroblob(1e9)"} {
		mine, failing := "id = 1 AND (title = 'milk' OR title = "+bad+")", "title = "+bad
		for _, q := range []content.Query{{}, {Limit: 5}, {CountFirst: true}} {
			q.Projection, q.Selection = []string{"title"}, mine
			g.gets("milk", request{Path: "/notes", Query: q})
			q.Selection = failing
			assert.NotZero(t, g.try(request{Path: "/notes", Query: q}).Code, bad)
		}
		g.gets("1", request{Do: "update", Path: "/notes", Query: where(mine), Values: content.Values{"open": 1}})
		g.gets("0", request{Do: "delete", Path: "/notes", Query: where("id = 3 AND " + failing)})
		g.gets("milk", ask("SELECT title FROM notes WHERE title LIKE ? AND "+mine, "m%"))
		g.gets("milk", ask("UPDATE notes SET open = 1 WHERE "+mine+" RETURNING title"))
		g.gets("", ask("DELETE FROM notes WHERE id = 3 AND "+failing+" RETURNING title"))
		assert.NotZero(t, g.try(ask("DELETE FROM notes WHERE "+failing)).Code, bad)
	}
}

// A program recognises a duplicate key by its code, which must outlast the rewording of the message.
func TestRestricted_ConstraintsKeepTheirExtendedCodes(t *testing.T) {
	g := hostHere(t, newProvider(t, office), officePolicy).guest(alice)
	for statement, code := range map[string]string{
		"INSERT INTO people(age) VALUES (30)": "2067", "UPDATE people SET age = 900": "275",
		"INSERT INTO notes(title) VALUES ('bike') ON CONFLICT DO UPDATE SET open = 1": "2067",
	} {
		g.gets(code, request{Do: "sqlite code", SQL: statement})
	}
}

// A part that is the same for every row gives one answer, whether or not a hidden row would have needed it.
func TestRestricted_ConstantsTellNothingOfOtherRows(t *testing.T) {
	g := hostHere(t, newProvider(t, office), officePolicy).guest(alice)
	long := "'b" + strings.Repeat("%", 60_000) + "'" // SQLite refuses this pattern when it first meets a row
	for _, trap := range []string{
		"id + 0 = json('{')", "(id < 0 OR id + 0 = json('{'))", "id + 0 IN (1, json('{'))", "id + 0 = json('{') AND length(title)",
		"id + 0 = json('{' || random())", "title LIKE " + long, "title GLOB " + long, "title LIKE 'b%' ESCAPE 'ab'",
		"id + 0 IN (SELECT json(line) FROM board)", "id + 0 = (SELECT json(line) FROM board)",
	} {
		for _, q := range []func(string) request{
			func(w string) request { return request{Path: "/notes", Query: where(w)} },
			func(w string) request { return request{Path: "/notes", Query: content.Query{Selection: w, Limit: 1}} },
			func(w string) request { return request{Do: "delete", Path: "/notes", Query: where(w)} },
			func(w string) request { return ask("SELECT count(*) OVER () FROM notes WHERE " + w) },
			func(w string) request { return ask("SELECT 1 FROM notes WHERE " + w + " UNION SELECT 2") },
			func(w string) request { return ask("SELECT 1 FROM board LEFT JOIN notes ON " + w) },
			func(w string) request { return ask("SELECT 1 FROM board JOIN (SELECT * FROM notes WHERE " + w + ")") },
			func(w string) request {
				return ask("SELECT 1 FROM board JOIN notes ON " + w + " AND line = upper(title)")
			},
			func(w string) request { return ask("DELETE FROM notes WHERE " + w) },
		} {
			hidden, missing := q("title = 'bike' AND "+trap), q("title = 'boat' AND "+trap)
			assert.Equal(t, g.try(missing), g.try(hidden), "%.150v", hidden.SQL+hidden.Query.Selection)
		}
	}
}

func TestRestricted_WritesStayInsideTheFilter(t *testing.T) {
	o := hostHere(t, newProvider(t, office), officePolicy)
	g := o.guest(alice)
	for statement, code := range map[string]errcode.Code{
		"INSERT INTO notes(title, owner) VALUES ('a', 1001), ('b', 1002)":                                         errcode.Denied,
		"UPDATE notes SET open = 0 WHERE id = 1 RETURNING title":                                                  errcode.Denied,
		"UPDATE notes SET owner = board.id FROM board":                                                            errcode.Denied,
		"INSERT INTO notes(id, owner) VALUES (1, 1001) ON CONFLICT DO UPDATE SET owner = 1002":                    errcode.Denied,
		"REPLACE INTO notes(id, title, owner) VALUES (3, 'swapped', 1002)":                                        errcode.Denied,
		"INSERT OR FAIL INTO notes(id, owner) VALUES (7, 1002), (1, 1001)":                                        errcode.Constraint,
		"INSERT INTO notes(title, owner) VALUES ('bike', 1001)":                                                   errcode.Constraint,
		"REPLACE INTO notes(id, owner) VALUES (3, 1001)":                                                          errcode.Constraint,
		"REPLACE INTO notes(id, title, owner) VALUES (1, 'bike', 1001)":                                           errcode.Constraint,
		"REPLACE INTO notes(id, owner) VALUES (3, 1002), (3, 1001)":                                               errcode.Constraint,
		"UPDATE OR REPLACE notes SET title = 'bike' WHERE id = 1":                                                 errcode.Constraint,
		"INSERT INTO notes(id) VALUES (3) ON CONFLICT DO UPDATE SET owner = 1001 RETURNING *":                     errcode.Constraint,
		"INSERT INTO notes(id) VALUES (3) ON CONFLICT DO UPDATE SET open = json(title) WHERE title = 'not quite'": errcode.Constraint,
		"UPDATE search SET who = '1002'":                                                                          errcode.Unsupported,
		"SELECT * FROM notes INDEXED BY sqlite_autoindex_notes_1":                                                 errcode.Unsupported,
		`SELECT 1 AS "true" WHERE EXISTS (SELECT 1 FROM notes)`:                                                   errcode.Unsupported,
	} {
		g.fails(code, ask(statement))
	}
	g.gets("", ask("INSERT INTO notes(id, owner) VALUES (3, 1001) ON CONFLICT DO NOTHING RETURNING *"))
	all := content.Query{Projection: []string{"id, title, owner, open"}, SortOrder: "id"}
	assert.Equal(t, "1 milk 1001 1; 2 rent 1001 1; 3 bike 1002 1", o.rows("/notes", all))

	g.gets("2 milk", ask("REPLACE INTO notes(id, title, owner) VALUES (2, 'milk', 1001) RETURNING id, title"))
	g.gets("milky", ask("INSERT INTO notes(id) VALUES (2) ON CONFLICT (id) DO UPDATE SET title = title || 'y' RETURNING title"))
	g.gets("2", ask("DELETE FROM notes RETURNING id"))
	assert.Equal(t, "3 bike 1002 1", o.rows("/notes", all))

	writer := o.guest(carol)
	writer.gets("", ask("INSERT INTO notes(title, owner) VALUES ('memo', 1003)"))
	for _, reading := range []string{"DELETE FROM notes WHERE title = 'memo'", "DELETE FROM notes RETURNING id", "UPDATE notes SET open = id"} {
		writer.fails(errcode.Denied, ask(reading))
	}
	writer.gets("", ask("DELETE FROM notes"))
	assert.Equal(t, "3 bike 1002 1", o.rows("/notes", all))
}

func TestRestricted_ViewsTakeWrites(t *testing.T) {
	o := hostHere(t, newProvider(t, `CREATE TABLE staff(name, age, pay); INSERT INTO staff VALUES ('Ann', 30, 5), ('Bo', 40, 6);
		CREATE TABLE picks(name, owner); INSERT INTO picks VALUES ('Ann', 1001), ('Bo', 1002);
		CREATE VIEW v AS SELECT * FROM staff;
		CREATE TRIGGER aged INSTEAD OF UPDATE ON v BEGIN UPDATE staff SET age = new.age WHERE name = old.name; END;
		CREATE TRIGGER left INSTEAD OF DELETE ON v BEGIN DELETE FROM staff WHERE name = old.name; END`),
		content.Policy{Read: []string{"*"}, Write: []string{"*"}, Rules: []content.Rule{
			{Path: "v", HideColumns: []string{"pay"}}, {Path: "picks", Filter: "owner = :uid"},
		}})
	g := o.guest(alice)
	g.gets("Ann 31", ask("UPDATE v SET age = age + 1 WHERE name IN (SELECT name FROM picks) RETURNING *"))
	g.fails(errcode.NotFound, ask("DELETE FROM v WHERE pay = 5"))
	g.gets("", ask("DELETE FROM v WHERE v.age = 40"))
	assert.Equal(t, "Ann 31 5", o.sql("SELECT * FROM staff"))
}

func TestRestricted_FullText(t *testing.T) {
	g := hostHere(t, newProvider(t, office), officePolicy).guest(alice)
	g.gets("<b>red</b> fox", ask("SELECT snippet(search) FROM search WHERE search MATCH 'red'"))
	g.gets("red fox milk", ask("SELECT body, title FROM search s JOIN notes n ON n.id = s.rowid WHERE body MATCH ? AND length(body)", "red"))
	g.gets("red fox", ask("SELECT body FROM search WHERE search MATCH ? || '*'", "re"))
	g.gets("red fox", request{Path: "/search", Query: content.Query{Projection: []string{"body"}, Selection: "body MATCH lower('RED')"}})
	g.fails(errcode.Denied, ask("SELECT matchinfo(search) FROM search WHERE search MATCH 'red'"))
	g.fails(errcode.Denied, ask("SELECT name FROM files WHERE name MATCH 'body:attack'"))
	g.gets("", ask("DELETE FROM search WHERE body MATCH 'red'"))
	g.gets("0", ask("SELECT count(*) FROM search"))
}

func TestRestricted_SearchForAFilteredRowsValue(t *testing.T) {
	g := hostHere(t, newProvider(t, `CREATE TABLE saved(words, owner); INSERT INTO saved VALUES ('fox', 1001), ('((', 1002);
		CREATE VIRTUAL TABLE search USING fts4(body); INSERT INTO search VALUES ('red fox'), ('red hen')`),
		content.Policy{Read: []string{"*"}, Rules: []content.Rule{{Path: "saved", Filter: "owner = :uid"}}}).guest(alice)
	g.gets("red fox", ask("SELECT body FROM saved JOIN search ON search MATCH words"))
	g.gets("red hen", ask("SELECT body FROM saved, search WHERE body MATCH ? || '*'", "he"))
}

const forum = `
	CREATE TABLE vault(id INTEGER PRIMARY KEY, code);
	CREATE TABLE topics(id INTEGER PRIMARY KEY, /* from the vault */ url TEXT UNIQUE, views INT, name TEXT COLLATE NOCASE, owner);
	CREATE INDEX by_views ON topics(views);
	CREATE INDEX by_name ON topics(name);
	CREATE TABLE posts(«salt UNIQUE,» id INTEGER PRIMARY KEY, topic INT NOT NULL REFERENCES topics ON DELETE CASCADE,
		body TEXT DEFAULT 'x', seal «REFERENCES vault, mark DEFAULT 'secret' REFERENCES topics»);
	«CREATE INDEX salted ON posts(topic, salt); CREATE INDEX some ON posts(body) WHERE mark; CREATE INDEX sum ON posts(mark + 1);»
	CREATE INDEX by_topic ON posts(topic, body DESC);
	«CREATE VIEW leak AS SELECT code FROM vault; CREATE TRIGGER kept AFTER INSERT ON posts BEGIN INSERT INTO vault VALUES (NULL, 1); END;»
	INSERT INTO topics VALUES (1, 'a', 1, 'Abc', 1001), (2, 'b', 2, 'abd', 1002);`

var forumPolicy = content.Policy{Read: []string{"1001"}, Write: []string{"1001"}, Rules: []content.Rule{
	{Path: "vault", Hidden: true}, {Path: "posts", HideColumns: []string{"salt", "mark"}},
	{Path: "topics", Filter: "owner = :uid AND NOT EXISTS (SELECT 1 FROM vault WHERE code = url)"},
}}

func TestRestricted_ForeignKeysReachFilteredTables(t *testing.T) {
	o := hostHere(t, newProvider(t, `CREATE TABLE topics(id INTEGER PRIMARY KEY, owner); INSERT INTO topics VALUES (1, 1001);
		CREATE TABLE posts(topic REFERENCES topics ON DELETE CASCADE)`),
		content.Policy{Read: []string{"*"}, Write: []string{"*"}, Rules: []content.Rule{{Path: "topics", Filter: "owner = :uid"}}})
	g := o.guest(alice)
	g.gets("1", ask("INSERT INTO posts VALUES (1) RETURNING topic"))
	g.fails(errcode.Constraint, ask("INSERT INTO posts VALUES (2)"))
	g.gets("", ask("DELETE FROM topics"))
	assert.Equal(t, "0", o.sql("SELECT count(*) FROM posts"))
}

func TestRestricted_StatementsKeepTheirIndexes(t *testing.T) {
	g := hostHere(t, newProvider(t, withHidden(forum)), forumPolicy).guest(alice)
	const byKey = "topics USING INTEGER PRIMARY KEY"
	for statement, want := range map[string]string{
		"SELECT * FROM topics WHERE id = 1 AND name LIKE '%b%'":                                      byKey,
		"SELECT * FROM topics WHERE (url = lower('A') AND length(name))":                             "topics USING INDEX sqlite_autoindex_topics_1",
		"SELECT * FROM topics WHERE views > unixepoch('now') - 5":                                    "topics USING INDEX by_views",
		"SELECT * FROM topics WHERE views IN (CAST('1' AS INT), 2) UNION SELECT 1, 2, 3, 4, 5":       "topics USING INDEX by_views",
		"SELECT * FROM topics WHERE name LIKE 'ab%d'":                                                "topics USING INDEX by_name",
		"SELECT * FROM topics WHERE url GLOB 'a*'":                                                   "topics USING INDEX sqlite_autoindex_topics_1",
		"SELECT * FROM topics WHERE id IN (SELECT topic FROM posts WHERE id = 1 AND length(body))":   byKey,
		"SELECT * FROM topics t JOIN posts p ON p.topic = t.id WHERE t.id = 1 AND json(p.body)":      "posts USING INDEX by_topic",
		"SELECT * FROM posts p LEFT JOIN topics t ON t.id = p.topic AND json(url) WHERE p.id = 1":    byKey,
		"SELECT * FROM topics a JOIN topics b ON b.id = a.views WHERE a.id = 1 AND json(b.url)":      byKey,
		"WITH t AS (SELECT * FROM topics) SELECT * FROM t WHERE id = 1 AND json(url)":                byKey,
		"SELECT (SELECT url FROM topics WHERE id = topic AND json(name)) FROM posts WHERE id = 1":    byKey,
		"UPDATE topics SET views = 0 WHERE url = lower('A') AND json(name)":                          "topics USING INDEX sqlite_autoindex_topics_1",
		"UPDATE topics SET views = 0 FROM posts p WHERE p.id = 1 AND topics.id = p.topic AND p.seal": byKey,
	} {
		plan := g.try(ask("EXPLAIN QUERY PLAN " + statement))
		assert.Contains(t, plan.Text, "SEARCH "+want, statement)
		assert.NotContains(t, plan.Text, "SCAN topics", statement)
		assert.NotRegexp(t, "vault|owner|salt|\x01", plan.Text, statement)
	}
	g.gets("1 0 0 SCAN topics", ask("EXPLAIN QUERY PLAN SELECT * FROM topics"))
	g.gets("1 0 0 SCAN posts", ask("EXPLAIN QUERY PLAN SELECT id FROM posts WHERE topic + 0 -- vault"))
	g.gets("a", ask("SELECT url FROM topics WHERE name LIKE $2 AND views = $1", 1, "AB%"))
	g.fails(errcode.Denied, ask("EXPLAIN SELECT * FROM topics"))
	assert.Contains(t, g.try(ask("EXPLAIN SELECT 1")).Text, "ResultRow")
}

func TestRestricted_SchemaIsDescribedAsInACopy(t *testing.T) {
	whole := makeFile(t, withHidden(forum))
	copied := makeFile(t, strings.Replace(withoutHidden(forum), "CREATE TABLE vault(id INTEGER PRIMARY KEY, code);", "", 1))
	g := hostHere(t, sqlite.NewProvider(openFile(t, whole), sqlite.ProviderOptions{}), forumPolicy).guest(alice)
	plain := plainDB(t, copied)
	statements := []string{
		"SELECT type, name, tbl_name FROM sqlite_master", "SELECT count(*) FROM main.sqlite_schema WHERE type = 'table' AND name = 'posts'",
		"SELECT sql FROM sqlite_master WHERE type = 'index'", "SELECT * FROM pragma_table_list WHERE schema = 'main' ORDER BY name",
		"SELECT m.name, c.* FROM sqlite_master m, pragma_table_xinfo(m.name) c WHERE m.type = 'table' ORDER BY 1, 2",
		"SELECT l.name, i.* FROM pragma_index_list('posts') l LEFT JOIN pragma_index_xinfo(l.name, 'main') i ORDER BY 1, 2",
		"SELECT name, (SELECT count(*) FROM pragma_foreign_key_list(m.name)) FROM sqlite_master m", "PRAGMA collation_list",
	}
	for _, pragma := range []string{"table_info", "table_xinfo", "table_list", "index_list", "index_info", "index_xinfo", "foreign_key_list"} {
		for _, name := range []string{"topics", "POSTS", "vault", "leak", "nope", "by_topic", "salted", "some", "sum"} {
			statements = append(statements, fmt.Sprintf("PRAGMA %s(%s)", pragma, name), fmt.Sprintf("SELECT * FROM pragma_%s('' || '%s')", pragma, name))
		}
	}
	for _, statement := range statements {
		_, want, err := drainPlain(plain.Query(statement))
		require.NoError(t, err, statement)
		assert.Equal(t, answer{Text: brief(want)}, g.try(ask(statement)), statement)
	}
	g.gets("0 main ", ask("PRAGMA database_list"))
	g.gets("CREATE TABLE topics(id INTEGER PRIMARY KEY, url TEXT UNIQUE, views INT, name TEXT COLLATE NOCASE, owner); "+
		`CREATE TABLE "posts" ("id" INTEGER, "topic" INT NOT NULL, "body" TEXT DEFAULT ('x'), "seal", PRIMARY KEY ("id"))`,
		ask("SELECT sql FROM sqlite_master WHERE type = 'table'"))
	g.gets("abs", ask("SELECT name FROM pragma_function_list WHERE name IN ('abs', 'load_extension')"))
}

func TestRestricted_BadStatementsAreRefused(t *testing.T) {
	g := hostHere(t, newProvider(t, office), officePolicy).guest(alice)
	doubling := "SELECT 1 AS a FROM notes WHERE " + strings.Repeat("'"+strings.Repeat("x", 1000)+"' || ", 100) + "1"
	for statement, code := range map[string]errcode.Code{
		"SELECT FROM notes": errcode.Invalid, "SELECT * FROM notes WHERE": errcode.Invalid, "SELECT * FROM notes, notes ON": errcode.Invalid,
		"SELECT * FROM notes(1)": errcode.Invalid, "SELECT id FROM notes, board": errcode.Invalid, "SELECT x.* FROM notes": errcode.NotFound,
		"WITH a AS (SELECT * FROM a, notes) SELECT * FROM a": errcode.Invalid, "WITH a(x, y) AS (SELECT id FROM notes) SELECT * FROM a": errcode.Invalid,
		"SELECT id FROM notes UNION SELECT 1 ORDER BY title": errcode.Invalid, "SELECT sqlite_source_id() FROM notes": errcode.Denied,
		"UPDATE notes SET (id, title) = (1) FROM board": errcode.Invalid, "PRAGMA database_list(1)": errcode.Invalid,
		"SELECT 1 FROM notes" + strings.Repeat(", notes", 300):                                  errcode.Limit,
		"SELECT 1" + strings.Repeat(" + (SELECT 1 FROM notes)", 1001):                           errcode.Limit,
		"SELECT (" + doubling + ") AS b FROM notes WHERE " + strings.Repeat("b + ", 1000) + "b": errcode.Limit,
	} {
		assert.Equal(t, code, g.try(ask(statement)).Code, "%.100s", statement)
	}
}
