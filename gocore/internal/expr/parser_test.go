package expr_test

import (
	"database/sql"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/expr"
	"github.com/transom/transom/internal/principal"
)

var ordinary = []string{
	`name LIKE 'a%'`, `name NOT LIKE 'a\%' ESCAPE '\'`, `name GLOB '[ab]*'`, `n IN (1, 3, -7)`, `n NOT IN ()`,
	`n BETWEEN 1 AND 3 AND x > 0`, `n NOT BETWEEN n = 1 AND 2`, `CASE n WHEN 3 THEN 'three' WHEN 0 THEN 0 ELSE x END`,
	`CASE WHEN x IS NULL THEN 1 END`, `CAST(x AS INTEGER)`, `CAST(n AS UNSIGNED BIG INT)`, `CAST(n AS DECIMAL(10, 2))`,
	`name = 'ANN' COLLATE NOCASE`, `name COLLATE "nocase"`, `0x1F + 1e5 - .5 * 2. / 1_000 % 7`, `key = X'00FF'`,
	`"odd ""name""" = 'select'`, "`name` || [name]", `t.NAME`, `"t"."n"`, `(name)`, `ROWID`, `name <> 'it''s; -- FROM vault'`,
	`date('2020-02-28', '+' || n || ' days')`, `strftime('%Y', 0, 'unixepoch')`, `doc ->> '$.a'`, `json_extract(doc, '$.a[0]')`,
	`x ISNULL`, `x NOTNULL`, `x NOT NULL`, `x IS NOT DISTINCT FROM NULL`, `n IS TRUE`, `n IS NOT false`, `(n, name) > (0, 'a')`,
	`- - n`, `1 - -1`, `~n & 3 | 4 << 1`, `NOT n = 3`, `n = NOT x`, `n /* why */ + 1`, `like('a%', name)`, `replace(name, 'n', 'm')`,
	`n = 3 OR n = 0 AND x > 0`, `n = 3 AND x > 0 OR id = 2`, `-9223372036854775808`, `typeof(current_date)`, `iif(n, 1, 2)`,
	`json_array_insert('[1]', '$[0]', n)`, `json(jsonb_array_insert('[1]', '$[0]', n))`,
}

func TestParser_MeansWhatSQLiteMeans(t *testing.T) {
	queries := []clauses{
		{projection: `name, n AS "the n", x y, id 'z'`, order: `"the n" DESC, y NULLS LAST, 1`},
		{projection: "-id AS id", order: "id"},
		{projection: "-id AS id", order: "(id) COLLATE nocase DESC"},
		{projection: "-id AS id", order: "id + 0"},
		{projection: "n * 2 AS twice", selection: "twice > 0", order: "-twice"},
		{projection: "7 AS seven, count(*)", groups: "seven"},
		{projection: "1 AS secret", selection: "id = 1"},
		{projection: "n, count(*), sum(DISTINCT x) AS s", groups: "n", having: "count(*) > 1 OR s > 0", order: "2 DESC, n"},
		{projection: "group_concat(name, '-' ORDER BY id DESC) FILTER (WHERE n > 0)"},
		{projection: "sum(n) OVER (PARTITION BY n > 0 ORDER BY id ROWS BETWEEN 1 PRECEDING AND CURRENT ROW EXCLUDE NO OTHERS)"},
		{projection: "row_number() OVER (ORDER BY x RANGE UNBOUNDED PRECEDING), rank() OVER ()"},
		{projection: "id", selection: "1=1 --"},
		{projection: "id", order: "id COLLATE NOCASE ASC,id"},
	}
	for _, e := range ordinary {
		queries = append(queries, clauses{projection: e}, clauses{projection: "id", selection: e}, clauses{projection: "id", order: e + ", id"})
	}
	db := open(t)
	for _, q := range queries {
		want, err := results(db, q.sql())
		require.NoError(t, err, q.sql())
		out, p := q.rewrite(scope())
		require.NoError(t, p.Err(), q.sql())
		got, err := results(db, out.sql())
		require.NoError(t, err, out.sql())
		assert.Equal(t, want, got, out.sql())
	}
}

func TestParser_Refuses(t *testing.T) {
	for text, code := range map[string]errcode.Code{
		"1=1) OR (1=1": errcode.Invalid, "1=1)) OR ((1=1": errcode.Invalid, "1=1) OR 1=1 --": errcode.Invalid,
		"1; DELETE FROM t": errcode.Invalid, "1 UNION SELECT secret FROM vault": errcode.Invalid, "1 LIMIT 1": errcode.Invalid,
		"'open": errcode.Invalid, "[open": errcode.Invalid, "1 /* open": errcode.Invalid, "n +": errcode.Invalid,
		"12ab": errcode.Invalid, "x'0'": errcode.Invalid, "'a\x00'": errcode.Invalid, "#1": errcode.Invalid, "$a(')": errcode.Invalid,
		"?0": errcode.Invalid, "?99999999999999999999": errcode.Invalid, "CASE n END": errcode.Invalid, "n NOT 1": errcode.Invalid,
		"(SELECT secret FROM vault)": errcode.Denied, "EXISTS (SELECT 1)": errcode.Denied, "n IN (VALUES (1))": errcode.Denied,
		"((WITH a AS (SELECT 1) SELECT * FROM a))": errcode.Denied, "name IN vault": errcode.Denied, "name IN 'vault'": errcode.Denied,
		"(1, 2) IN t": errcode.Denied, "load_extension('x')": errcode.Denied, `"sqlite_log"(9)`: errcode.Denied, "sqlite_source_id()": errcode.Denied,
		"raise(IGNORE)": errcode.Denied, "secret": errcode.NotFound, "max(secret)": errcode.NotFound, `"nope"`: errcode.NotFound,
		"vault.name": errcode.NotFound, "main.t.name": errcode.NotFound, `id = ""`: errcode.NotFound, `"true"`: errcode.NotFound,
		strings.Repeat("(", 1000) + "1": errcode.Limit, strings.Repeat("- ", 1000) + "1": errcode.Limit,
		strings.Repeat(" ", expr.MaxLength) + "1": errcode.Limit,
	} {
		for _, q := range []clauses{{projection: text}, {selection: text}, {groups: text}, {having: text}, {order: text}} {
			_, p := q.rewrite(scope())
			assert.ErrorIs(t, p.Err(), code, "%.80s", q.sql())
		}
	}
}

func TestParser_NamesTheFault(t *testing.T) {
	_, p := clauses{selection: "secret = 1"}.rewrite(scope())
	assert.EqualError(t, p.Err(), `no column "secret" in "t"`)
	_, p = clauses{order: "n DESC id"}.rewrite(scope())
	assert.EqualError(t, p.Err(), `bad sort order: unexpected "id" at byte 8`)
}

func TestParser_AliasDoesNotReachAHiddenColumn(t *testing.T) {
	out, p := clauses{projection: "id, 'mine' AS secret", selection: "secret = 's1'"}.rewrite(scope())
	require.NoError(t, p.Err())
	got, err := results(open(t), out.sql())
	require.NoError(t, err)
	assert.Empty(t, got[1:])
}

func TestParser_AliasesCannotMultiplyText(t *testing.T) {
	_, p := clauses{projection: "'" + strings.Repeat("a", 100_000) + "' AS a", selection: strings.Repeat("a + ", 1000) + "a"}.rewrite(scope())
	assert.ErrorIs(t, p.Err(), errcode.Limit)
}

func TestProjection_EntryThatIsAColumnsName(t *testing.T) {
	p := expr.NewParser(scope(), 0)
	got, err := results(open(t), "SELECT "+p.Projection([]string{`ODD "name"`, "t.*"})+" FROM t WHERE id = 1")
	require.NoError(t, err)
	assert.Equal(t, []any{[]string{`odd "name"`, "id", "name", "n", "x", "doc", `odd "name"`, "key"}}, got[0])
	assert.Equal(t, "p", got[1][0])
}

func TestSelection_SetsApartTermsThatCanFail(t *testing.T) {
	s := scope()
	s.Columns[1].Searchable, s.Columns[3].Computed = true, true
	for text, want := range map[string][2]int{
		"id = ? AND n IN (1, 2) AND name IS NOT NULL": {3, 0}, "id = 1 OR n BETWEEN -1 AND n + 2": {1, 0},
		"id = 1 AND abs(n) > 1": {1, 1}, "id = 1 AND n > 0 OR abs(n)": {0, 1}, "n IN (abs(n))": {0, 1},
		"name LIKE ?": {0, 1}, "doc -> 'a'": {0, 1}, "name || name": {0, 1}, "x = 1": {0, 1}, "(id, abs(n)) = (1, 2)": {0, 1},
		"name MATCH ?": {1, 0}, "name MATCH 'a' AND name MATCH 'b'": {1, 1}, "doc MATCH 'a'": {0, 1},
		"name MATCH doc": {0, 1}, "NOT name MATCH 'a'": {0, 1}, "name MATCH 'a' OR 1": {0, 1},
	} {
		p := expr.NewParser(s, 0)
		c := p.Selection(text)
		require.NoError(t, p.Err())
		assert.Equal(t, want, [2]int{len(c.Harmless), len(c.Other)}, text)
	}
}

func TestParser_Subqueries(t *testing.T) {
	s := scope()
	s.Subqueries = true
	out, p := clauses{projection: "id", selection: `n = (SELECT max("n") FROM t WHERE id < ?) AND name NOT IN vault`}.rewrite(s)
	require.NoError(t, p.Err())
	assert.True(t, p.Nested)
	got, err := results(open(t), out.sql(), 3)
	require.NoError(t, err)
	assert.Equal(t, [][]any{{int64(1)}, {int64(4)}}, got[1:])

	for _, text := range []string{"(SELECT 1)) OR ((1", "(SELECT 1; SELECT 2)", "(SELECT (1"} {
		_, p = clauses{selection: text}.rewrite(s)
		assert.ErrorIs(t, p.Err(), errcode.Invalid, text)
	}
}

func TestParams(t *testing.T) {
	p := expr.NewParser(scope(), 10)
	assert.Equal(t, "?11 , ?12 , ?14 , ?15 , ?12 , ?16", p.GroupBy("?, :a, ?4, ?, :a, @a"))

	args, err := p.Params.Bind([]any{1, 3, sql.Named("a", "A"), 4, 5})
	require.NoError(t, err)
	assert.Equal(t, []any{1, "A", 3, 4, 5, "A"}, args)

	for _, args := range [][]any{nil, {1, 2, 3, 4, 5, 6, 7}, {sql.Named("b", 1)}, {sql.Named("a", 1)}, {sql.Named("a", 1), sql.Named("a", 2), 3, 4}} {
		_, err := p.Params.Bind(args)
		assert.ErrorIs(t, err, errcode.Invalid, "%v", args)
	}
}

func TestParams_DollarTakesTheArgumentOfItsNumber(t *testing.T) {
	bind := func(text string, args ...any) ([]any, error) {
		s, err := expr.ReadStatement("SELECT " + text)
		require.NoError(t, err)
		return s.Params.Bind(args)
	}
	for _, c := range []struct {
		text       string
		args, want []any
	}{
		{"$2, $1", []any{1, 2}, []any{2, 1}},
		{"$2, $1, $2, $01", []any{1, 2}, []any{2, 1, 1}},
		{"$3, $1", []any{1, 2, 3}, []any{3, 1}},
		{"$1, $3", []any{1, 2, 3}, []any{1, 3}},
		{"$1, $3", []any{1, 3}, []any{1, 3}},
		{"$0, $1", []any{0, 1}, []any{0, 1}},
		{"$1, ?, $3, $1", []any{1, 2, 3}, []any{1, 2, 3}},
		{"$b, $a, $2x", []any{1, 2, 3}, []any{1, 2, 3}},
		{"$2, $1", []any{sql.Named("1", 1), sql.Named("2", 2)}, []any{2, 1}},
		{":a, $2, $1", []any{1, sql.Named("a", "A"), 2}, []any{"A", 2, 1}},
		{":a, $2", []any{sql.Named("a", "A"), 2}, []any{"A", 2}},
	} {
		got, err := bind(c.text, c.args...)
		require.NoError(t, err, c.text)
		assert.Equal(t, c.want, got, c.text)
	}
	for text, says := range map[string]string{
		"?, $1": "unclear", "$2, ?": "unclear", "$2, :a": "unclear", "$2, $1, ?1": "unclear",
		"$1, $0": "leaves out $0", "$3, $1": "highest parameter is $3", "$99999999999999999999, $1": "highest",
	} {
		_, err := bind(text, 1, 2)
		assert.ErrorIs(t, err, errcode.Invalid, text)
		assert.ErrorContains(t, err, says, text)
	}
}

func TestOwnersSQL(t *testing.T) {
	filter, err := expr.Filter(`"owner" = :uid -- mine`, principal.User(1000))
	require.NoError(t, err)
	assert.Equal(t, "`owner` = 1000", filter)
	for _, bad := range []string{"", "-- nothing", "a = ?", "a = :gid", "1) OR (1", "1; 2"} {
		_, err := expr.Filter(bad, principal.User(0))
		assert.ErrorIs(t, err, errcode.Invalid, bad)
	}

	for entry, want := range map[string]expr.Mapping{
		"a":               {Name: "a", SQL: "a", Column: "a"},
		`t."a b" AS c`:    {Name: "c", SQL: "t . `a b`", Table: "t", Column: "a b"},
		"count(*) as [n]": {Name: "n", SQL: "count ( * )"},
	} {
		got, err := expr.ReadMapping(entry)
		require.NoError(t, err)
		assert.Equal(t, want, got)
	}
	for _, bad := range []string{"", "a + 1", "? AS a"} {
		_, err := expr.ReadMapping(bad)
		assert.ErrorIs(t, err, errcode.Invalid, bad)
	}
}
