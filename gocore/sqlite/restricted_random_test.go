package sqlite_test

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/sqlite"
)

// twinSchema makes the visible data. What stands in «» is hidden, and left out of the copy.
// Hidden rows have odd keys and broken JSON, on which many of the random expressions would fail.
const twinSchema = `
	CREATE TABLE a(id INTEGER PRIMARY KEY, «pay DEFAULT 9,» k INT, s TEXT COLLATE NOCASE, doc TEXT DEFAULT '0', owner INT DEFAULT 1001);
	CREATE INDEX a_k ON a(k, doc);
	CREATE INDEX a_s ON a(s, doc);
	CREATE TABLE b(id INT, k REAL, s VARCHAR(9), doc DEFAULT '1', «team DEFAULT 1,» PRIMARY KEY (id)) WITHOUT ROWID;
	CREATE INDEX b_k ON b(k, doc);
	CREATE TABLE c(id INT UNIQUE, k, «x, owner,» s TEXT, doc TEXT DEFAULT '2');
	CREATE TABLE p(id INTEGER PRIMARY KEY, k TEXT, s TEXT, doc TEXT DEFAULT '3', pay INT);
	CREATE TABLE under(id INT, k INT, s TEXT, doc TEXT «, owner»);
	CREATE INDEX under_k ON under(k, doc);
	CREATE VIEW v AS SELECT * FROM under;
	CREATE TEMP TABLE n AS WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n LIMIT 6) SELECT i FROM n;
	INSERT INTO a(id, k, s, doc) SELECT 2 * i, nullif(i % 4, 3), char(97 + i % 3) || 'x', i % 5 FROM n;
	INSERT INTO b(id, k, s, doc) SELECT 4 * i - 2, nullif(i % 3, 0), char(97 + i % 2) || 'x', '' || (i % 4) FROM n;
	INSERT INTO c(id, k, s) SELECT 2 * i, i % 3, nullif(char(97 + i % 3), 'c') FROM n WHERE i < 5;
	INSERT INTO p SELECT i, i % 3, char(97 + i % 2) || 'x', i % 2, i FROM n WHERE i < 5;
	INSERT INTO under SELECT 2 * i, i % 3, 'ax', i «, 1001» FROM n WHERE i < 4;
	«CREATE TABLE members(team, uid);
	INSERT INTO members VALUES (1, 1001), (2, 1002);
	INSERT INTO a SELECT 2 * i - 7, 0, i % 5, char(97 + i % 4) || 'x', '[', 1002 FROM n;
	INSERT INTO b SELECT 2 * i - 1, i % 5, char(97 + i % 4) || 'x', '[', 2 FROM n;
	INSERT INTO under SELECT 2 * i - 1, i % 4, 'bx', '[', 1002 FROM n;»`

var twinPolicy = content.Policy{
	Read: []string{"1001"}, Write: []string{"1001"},
	Rules: []content.Rule{
		{Path: "a", Filter: "owner = :uid", HideColumns: []string{"pay"}},
		{Path: "b", Filter: "EXISTS (SELECT 1 FROM members WHERE members.team = b.team AND uid = :uid)", HideColumns: []string{"team"}},
		{Path: "c", HideColumns: []string{"x", "owner"}},
		{Path: "v", Filter: "owner = :uid", HideColumns: []string{"owner"}},
		{Path: "members", Hidden: true},
	},
}

func withHidden(script string) string { return strings.NewReplacer("«", "", "»", "").Replace(script) }
func withoutHidden(script string) string {
	return regexp.MustCompile(`«[^»]*»`).ReplaceAllString(script, "")
}

// sqlGrammar gives the forms of each <symbol>, parted by "¦". The first is taken once a statement is deep enough.
// The tables of a SELECT are x, y and z. <col> stands for a column of one that is in scope.
var sqlGrammar = map[string]string{
	"table":   "a¦a¦a¦b¦b¦c¦p¦v¦main.a¦\"B\"",
	"source":  "<table>¦<table>¦<table>¦<table>¦(<rows>)¦members",
	"name":    "id¦id¦k¦k¦s¦doc",
	"value":   "2¦1¦4¦0¦'ax'¦'AX'¦'1'¦NULL¦:n¦:s¦2.0¦TRUE¦lower('BX')¦abs(-2)¦CAST('2' AS INT)¦CAST(1 AS TEXT)¦unixepoch('now') * 0 + 2¦\"word\"",
	"risky":   "json(<doc>)¦<doc> ->> '$'¦json_extract(<doc>, '$') + 1¦abs(<col>)¦<col> || ''¦CASE WHEN <doc> = '[' THEN json('[') ELSE <col> END",
	"expr":    "<col>¦<col>¦<col>¦<value>¦<risky>¦<col> + <value>¦<col> COLLATE NOCASE¦coalesce(<expr>, <expr>)¦(<scalar>)¦(<test>)",
	"op":      "=¦=¦=¦<¦>=¦<>¦IS¦IS NOT DISTINCT FROM",
	"test":    "<col> <op> <value>¦<col> <op> <value>¦<col> <op> <expr>¦<expr> <op> <expr>¦<risky> IS NOT NULL¦<risky> < 3¦<col> IN (<value>, <expr>)¦<col> IN (<value>)¦<col> BETWEEN <value> AND <expr>¦<col> LIKE 'a%'¦<col> LIKE :like¦<col> GLOB 'b*x'¦<col> NOT LIKE '_x'¦<col> IN (<column>)¦<col> NOT IN (<column>)¦EXISTS (<column>)¦(<col>, <col>) = (<value>, <value>)¦(<where>)¦NOT <test>",
	"where":   "<test>¦<test>¦<test> AND <test>¦<col> >= 0 AND <risky> NOTNULL¦<test> AND <test> AND <test>¦<test> OR <test>",
	"join":    "JOIN¦JOIN¦LEFT JOIN¦LEFT OUTER JOIN¦RIGHT JOIN¦FULL JOIN¦CROSS JOIN",
	"on":      "ON x.<name> = y.<name>¦ON x.id = y.id¦ON x.k = y.k AND <test>¦ON y.id = x.doc ->> '$'¦ON <where>¦USING (id)¦USING (id, s)",
	"from":    "<source> x¦<source> AS x¦<source> x <join> <source> <y> <on>¦<source> x <join> <source> <y> <on>¦<source> x NATURAL <join> <source> <y>¦<source> x, <source> <y>¦<source> x, json_each(x.doc) j¦<source> x <join> <source> <y> <on> <join> <table> <z> ON z.id = <col>¦(<source> x <join> <source> <y> <on>)¦<source> x <join> (<source> <y> <join> <table> <z> ON y.k = z.k) ON x.id = y.id",
	"filter":  "¦WHERE <where>¦WHERE <where>¦WHERE <where>",
	"scalar":  "SELECT count(*) FROM <table>¦{SELECT count(<expr>) FROM <from> <filter>}¦{SELECT max(x.id) FROM <from> <filter>}",
	"column":  "SELECT id FROM <table>¦{SELECT <col> FROM <from> <filter>}¦{SELECT <expr> FROM <from> <filter>}",
	"core":    "SELECT id, k, s, doc FROM <table>¦{SELECT x.id, x.k, <col> AS s, x.doc FROM <from> <filter>}¦{SELECT x.id, <risky> k, x.s, json(x.doc) doc FROM <from> <filter>}¦{SELECT x.id, count(*) AS k, max(x.s) s, min(x.doc) doc FROM <from> <filter> GROUP BY x.id}",
	"rows":    "<core>¦<core>¦SELECT * FROM <table>¦<core> UNION ALL <core>¦WITH t AS (<core>) SELECT * FROM t",
	"results": "*¦*¦x.*¦<expr>, <expr>¦<col>, <risky> AS r¦x.rowid, x.*¦id, s¦count(*), sum(x.id)¦DISTINCT x.id¦x.id, count(*) OVER (PARTITION BY x.id)¦pay¦rowid",
	"select": "{SELECT <results> FROM <from> <filter>}¦{SELECT <results> FROM <from> <filter>}¦{SELECT <results> FROM <from> <filter>}¦" +
		"{SELECT x.id AS n, <risky> AS r FROM <from> WHERE r NOTNULL AND n > 2}¦{SELECT x.id FROM <from> <filter> ORDER BY id DESC LIMIT 1, 3}¦" +
		"{SELECT x.id, count(*) n FROM <from> <filter> GROUP BY x.id, x.doc HAVING json(x.doc) AND n > 0}¦" +
		"{SELECT x.id, sum(x.id) OVER w FROM <from> <filter> WINDOW w AS (ORDER BY x.id)}¦" +
		"{SELECT x.id FROM <from> <filter>} <compound> {SELECT x.id + 0 FROM <from> <filter>} ORDER BY x.id LIMIT 4¦" +
		"WITH RECURSIVE r(i) AS (VALUES (0) UNION {SELECT x.id FROM r, <table> x WHERE x.id = i + 2 AND <test>}) SELECT * FROM r",
	"compound":  "UNION¦UNION ALL¦EXCEPT¦INTERSECT",
	"target":    "a¦a¦b¦c¦p¦main.a",
	"key":       "2¦4¦6¦8¦10¦14¦16¦20",
	"returning": "¦¦RETURNING *¦RETURNING id, json(doc), s AS t¦RETURNING pay",
	"set":       "k = <value>¦k = <risky>¦(k, s) = (x.id, 'bx')¦s = <col>, doc = 1¦pay = 1",
	"upsert":    "¦ON CONFLICT DO NOTHING¦ON CONFLICT (id) DO UPDATE SET k = excluded.k + x.id¦ON CONFLICT (id) DO UPDATE SET <set> WHERE <col> <op> <value>",
	"insert":    "INSERT¦INSERT OR IGNORE¦REPLACE",
	"write": "{UPDATE <target> AS x SET <set> <filter> <returning>}¦{DELETE FROM <target> AS x WHERE x.id > 4 AND <test> <returning>}¦" +
		"{UPDATE <target> AS x SET k = y.id FROM <table> <y> WHERE y.id = x.id + 2 AND <test> <returning>}¦" +
		"{UPDATE <target> AS x SET s = 'cx' FROM <source> <y> JOIN p ON p.id = y.k WHERE <where>}¦" +
		"{<insert> INTO <target> AS x (id, k, s) VALUES (<key>, 1, 'ax'), (<key> + 20, 2, 'bx') <upsert> <returning>}¦" +
		"<insert> INTO <target> (id, k, s) {SELECT DISTINCT <key>, 1, 'bx' FROM <from> WHERE <where>} <returning>¦" +
		"REPLACE INTO b VALUES (<key>, 2, 'ax', 0)¦UPDATE OR REPLACE <target> SET id = <key> WHERE id = <key>",
	"statement": "<select>¦<select>¦<select>¦<write>",
}

// A sqlWriter makes random statements.
type sqlWriter struct {
	*rand.Rand
	tables []string // in scope
	depth  int
}

var grammarPart = regexp.MustCompile(`<[a-z]+>|[{}]`)

func (w *sqlWriter) expand(form string) string {
	var outer [][]string
	// A SELECT's results come before its FROM, so the tables are chosen first.
	for strings.Contains(form, "<from>") {
		form = strings.Replace(form, "<from>", w.pick("from"), 1)
	}
	rest := form
	return grammarPart.ReplaceAllStringFunc(form, func(part string) string {
		_, rest, _ = strings.Cut(rest, part)
		switch symbol := strings.Trim(part, "<>"); symbol {
		case "{":
			own, _, _ := strings.Cut(rest, "}")
			outer, w.tables = append(outer, w.tables), []string{"x"}
			if strings.Contains(own, "<y>") || len(outer[len(outer)-1]) > 1 && w.IntN(2) == 0 {
				w.tables = append(w.tables, "y") // an outer y makes the subquery correlated
			}
			return ""
		case "}":
			outer, w.tables = outer[:len(outer)-1], outer[len(outer)-1]
			return ""
		case "y", "z":
			return symbol
		case "col":
			return w.tables[w.IntN(len(w.tables))] + "." + w.pick("name")
		case "doc":
			return w.tables[w.IntN(len(w.tables))] + ".doc"
		default:
			w.depth++
			defer func() { w.depth-- }()
			return w.expand(w.pick(symbol))
		}
	})
}

func (w *sqlWriter) pick(symbol string) string {
	forms := strings.Split(sqlGrammar[symbol], "¦")
	if w.depth > 7 && symbol != "name" && symbol != "table" && symbol != "value" {
		return forms[0]
	}
	return forms[w.IntN(len(forms))]
}

// statement names a common table expression after the table that a filter reads, which must not take its place.
func (w *sqlWriter) statement() request {
	w.tables = nil
	text := w.expand("<statement>")
	if strings.HasPrefix(text, "WITH RECURSIVE") {
		text = strings.Replace(text, "RECURSIVE", "RECURSIVE <members>,", 1)
	} else {
		text = "WITH <members> " + text
	}
	text = strings.Replace(text, "<members>", "members(id, k, s, doc, team, uid) AS (SELECT ?1 + 0, 1, ?2, 1, 2, 1001 WHERE ?3 NOTNULL)", 1)
	text = strings.NewReplacer(":n", "?1", ":s", "?2", ":like", "?3").Replace(text)
	return request{Do: "sql in full", SQL: text, Query: content.Query{Args: []any{2.0, "bx", []string{"a%", "B_", "%x", "ax"}[w.IntN(4)]}}}
}

func TestRestricted_RandomStatementsAgreeWithACopyThatLacksTheHiddenData(t *testing.T) {
	const hiddenRows = "SELECT * FROM a WHERE owner <> 1001 UNION ALL SELECT *, 0 FROM b WHERE team <> 1"
	outcomes := map[bool]int{}
	for seed := range uint64(5) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			whole, copied := makeFile(t, withHidden(twinSchema)), makeFile(t, withoutHidden(twinSchema))
			o := hostHere(t, sqlite.NewProvider(openFile(t, whole), sqlite.ProviderOptions{}), twinPolicy)
			twin := guestSession{r: hostHere(t, sqlite.NewProvider(openFile(t, copied), sqlite.ProviderOptions{}), content.Policy{}).Resolver}
			g, hidden := o.guest(alice), o.sql(hiddenRows)
			agree := func(q request) errcode.Code {
				want, err := twin.do(t.Context(), q)
				got := g.try(q)
				require.Equal(t, errcode.Of(err), got.Code, "%s\n%v\n%s", q.SQL, err, got.Text)
				if err == nil {
					require.Equal(t, want, got.Text, "%s %v", q.SQL, q.Query.Args)
				}
				return got.Code
			}
			w := sqlWriter{Rand: rand.New(rand.NewPCG(seed, 0))}
			for range 300 {
				q := w.statement()
				if outcomes[agree(q) == 0]++; !regexp.MustCompile("INTO|UPDATE|DELETE").MatchString(q.SQL) {
					continue
				}
				for _, table := range []string{"a", "b", "c", "p"} {
					require.Zero(t, agree(request{Do: q.Do, SQL: "SELECT * FROM " + table + " -- after " + q.SQL}))
				}
				require.Equal(t, hidden, o.sql(hiddenRows), q.SQL)
			}
		})
	}
	require.GreaterOrEqual(t, outcomes[true], 3*outcomes[false], "most statements are valid")
	t.Log(outcomes)
}
