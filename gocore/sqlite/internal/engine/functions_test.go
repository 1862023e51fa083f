package engine

import (
	"database/sql"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// builtIn opens db's file with mattn's driver, whose functions are SQLite's own.
func builtIn(t testing.TB, db *DB) *sql.DB {
	plain, err := sql.Open("sqlite3", db.Path())
	require.NoError(t, err)
	t.Cleanup(func() { plain.Close() })
	return plain
}

// requireSameAnswer compares an expression's type, bytes and error with SQLite's own.
func requireSameAnswer(t *testing.T, db *DB, plain *sql.DB, expression string, args ...any) {
	t.Helper()
	text := fmt.Sprintf("SELECT typeof(%s) || ' ' || hex(%[1]s)", expression)
	var want string
	failure := plain.QueryRow(text, args...).Scan(&want)
	rows, err := db.Values(bg, stmtOf(text, args...))
	if failure != nil {
		require.EqualError(t, err, failure.Error(), "%s with %q", expression, args)
		return
	}
	require.NoError(t, err, "%s with %q", expression, args)
	require.Equal(t, want, rows[0][0], "%s with %q", expression, args)
}

// Few pieces, so that matches are common.
var alphabets = [][]string{
	{"a", "b", "A", "%", "_"},
	{"a", "b", "*", "?", "[", "]", "^", "-", "[a-c]", "[^b]", "[]-]"},
	{"a", "é", "É", "%", "_", "*", "?", "\\", "@", "`"},
	{"a", "\x00", "\x80", "\xc3", "\xa9", "\xc0\x80", "\xed\xa0\x80", "\xff", "\ufffd", "%", "*", "_"},
	{"\ufffd", "\ufffe", "\uffff", "\U0010ffff", "\xf8\x88\x80\x80\x80", "%", "*", "[", "-", "]"},
	{"0", "9", "aF", "f", "g", " ", "é"},
	{strings.Repeat("ab", 20), "a", "b", "%"},
}

func randomValue(rng *rand.Rand, alphabet []string, most int) any {
	var text string
	for range rng.IntN(most + 1) {
		text += alphabet[rng.IntN(len(alphabet))]
	}
	switch rng.IntN(30) {
	case 0:
		return nil
	case 1:
		return rng.Int64N(100)
	case 2:
		return rng.Float64()
	case 3, 4, 5, 6:
		return []byte(text)
	}
	return text
}

func TestFunctions_AnswerAsSQLitesOwn(t *testing.T) {
	for encoding, rounds := range map[string]int{"UTF-8": 3000, "UTF-16le": 500, "UTF-16be": 200} {
		db := open(t, "PRAGMA encoding = '"+encoding+"'; CREATE TABLE t(x)")
		plain, rng := builtIn(t, db), rand.New(rand.NewPCG(1, 2))
		for range rounds {
			alphabet := alphabets[rng.IntN(len(alphabets))]
			a, b, c := randomValue(rng, alphabet, 7), randomValue(rng, alphabet, 1+rng.IntN(5)), randomValue(rng, alphabet, 2)
			for _, f := range []string{"instr", "trim", "ltrim", "rtrim", "unhex"} {
				requireSameAnswer(t, db, plain, f+"(?1, ?2)", a, b)
			}
			requireSameAnswer(t, db, plain, "?1 LIKE ?2", a, b)
			requireSameAnswer(t, db, plain, "?1 GLOB ?2", a, b)
			requireSameAnswer(t, db, plain, "?1 LIKE ?2 ESCAPE ?3", a, b, c)
			requireSameAnswer(t, db, plain, "replace(?1, ?2, ?3)", a, b, c)
		}
	}
}

// A long text is searched in stretches, and a match may lie across two.
func TestFunctions_SearchLongTexts(t *testing.T) {
	db := open(t, "CREATE TABLE t(x)")
	plain := builtIn(t, db)
	for _, needle := range []string{"needle", strings.Repeat("needle", 10)} {
		for shift := -2; shift <= 2; shift++ {
			text := strings.Repeat("n", 1<<18+len(needle)+shift) + needle + "é"
			requireSameAnswer(t, db, plain, "instr(?1, ?2)", text, needle)
			requireSameAnswer(t, db, plain, "replace(?1, ?2, ?2 || ?2)", text, needle)
		}
	}
	requireSameAnswer(t, db, plain, "'a' LIKE ?1", strings.Repeat("%", 50000))
	requireSameAnswer(t, db, plain, "'a' LIKE ?1", strings.Repeat("%", 50001))
}

// randomJSON repeats its keys, and spells some of them with an escape.
func randomJSON(rng *rand.Rand, width int) string {
	if width == 0 {
		return []string{"null", "null", "1", "0x10", `"text"`, "[1,{}]", "{}"}[rng.IntN(7)]
	}
	members := make([]string, width)
	for i := range members {
		inner := 0
		if rng.IntN(width) < 2 {
			inner = rng.IntN(width)
		}
		members[i] = fmt.Sprintf(`"%s%d":%s`, []string{"k", `\u006b`}[rng.IntN(2)], rng.IntN(1+rng.IntN(width)), randomJSON(rng, inner))
	}
	return "{" + strings.Join(members, ",") + "}"
}

func TestFunctions_PatchAsSQLitesOwn(t *testing.T) {
	db := open(t, "CREATE TABLE t(x)")
	plain, rng := builtIn(t, db), rand.New(rand.NewPCG(3, 4))
	compare := func(target, patch any) {
		requireSameAnswer(t, db, plain, "json_array(json_patch(?1, ?2))", target, patch)
		requireSameAnswer(t, db, plain, "json(jsonb_patch(jsonb(?1), ?2))", target, patch)
	}
	for range 30 {
		widths := []int{0, 3, 800} // the last is applied in slices
		compare(randomJSON(rng, widths[rng.IntN(3)]), randomJSON(rng, widths[rng.IntN(3)]))
	}
	large := randomJSON(rng, 1000)
	deep := strings.Repeat(`{"deeper and deeper":`, 990) + "{}" + strings.Repeat("}", 990)
	for _, odd := range []any{nil, 1.5, "", "{", []byte{0xff}, "[" + large + "]", deep, `{"a":{},"b":` + large + "}"} {
		compare(odd, large)
		compare(large, odd)
		compare("{}", odd)
	}
}

func TestFunctions_KeepTheirIndexes(t *testing.T) {
	db := open(t, `CREATE TABLE t(exact TEXT, folded TEXT COLLATE NOCASE);
		CREATE INDEX by_exact ON t(exact);
		CREATE INDEX by_folded ON t(folded);
		CREATE INDEX by_expression ON t(replace(trim(exact, '.'), '-', ''));
		INSERT INTO t VALUES ('.a-b.', 'Abc')`)
	exec(bg, t, db, "INSERT INTO t VALUES ('a-b', 'abd'), ('x', 'x')")
	for where, want := range map[string]string{
		"folded LIKE 'ab%'":                         "SEARCH .* by_folded",
		"folded LIKE 'ab%' ESCAPE '!'":              "SEARCH .* by_folded",
		"exact GLOB 'a*'":                           "SEARCH .* by_exact",
		"replace(trim(exact, '.'), '-', '') = 'ab'": "SEARCH .* by_expression",
		"exact LIKE 'a%'":                           "SCAN",
		"folded GLOB 'a*'":                          "SCAN",
	} {
		plan, err := db.Values(bg, stmtOf("EXPLAIN QUERY PLAN SELECT * FROM t WHERE "+where))
		require.NoError(t, err)
		require.Regexp(t, want, plan[0][3], where)
		requireSameAnswer(t, db, builtIn(t, db), "(SELECT count(*) FROM t WHERE "+where+")")
	}
}

func BenchmarkFunctions(b *testing.B) {
	db := open(b, articles)
	plain := builtIn(b, db)
	for _, call := range []string{
		"title LIKE '%number 99%'", "abstract LIKE '%abc'", "url GLOB '*/a/[12]*5'", "instr(url, '/a/')",
		"length(replace(title, 'e', 'ee'))", "length(trim(title, 'A0123456789'))", "length(upper(title))",
		`length(json_patch('{"a":1,"b":{"c":2}}', json_object('b', title)))`,
	} {
		text := "SELECT sum(" + call + ") FROM articles"
		b.Run(call+"/ours", func(b *testing.B) {
			for b.Loop() {
				one(bg, b, db, text)
			}
			perRow(b)
		})
		b.Run(call+"/built in", func(b *testing.B) {
			for b.Loop() {
				require.NoError(b, plain.QueryRow(text).Scan(new(int64)))
			}
			perRow(b)
		})
	}
}
