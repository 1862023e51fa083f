package sqlite_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/sqlite"
)

const mixed = `
	CREATE TABLE t(id INTEGER PRIMARY KEY, n INTEGER, x REAL, s TEXT COLLATE NOCASE, "any thing");
	CREATE INDEX by_n ON t(n, s);
	WITH RECURSIVE c(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM c LIMIT 40)
	INSERT INTO t SELECT i, nullif(i % 5, 4) - 1, nullif(i % 7, 0) / 4.0, char(65 + i % 3 + 32 * (i % 2)) || nullif(i % 4, 3),
		CASE i % 5 WHEN 0 THEN i WHEN 1 THEN i / 8.0 WHEN 2 THEN '' || i WHEN 3 THEN CAST(i AS BLOB) END FROM c;`

var (
	leaves = strings.Split(`id|n|x|s|"any thing"|[S]|t.n|rowid|0|1|-2|0x10|1.5|2e0|'a1'|'B%'|''|'1'|NULL|x'31'|TRUE|?1|?2`, "|")
	// Operands are not put in parentheses, so that the parser has to agree with SQLite on precedence.
	forms = strings.Split(`_ + _;_ - _;_ * _;_ / _;_ % _;_ || _;_ & _;_ << _;- _;~_;NOT _;(_);_ = _;_ <> _;_ < _;_ >= _;_ AND _;_ AND _;_ OR _;`+
		`_ IS _;_ IS NOT _;_ ISNULL;_ NOT NULL;_ IN (_, _);_ NOT IN ();_ BETWEEN (_) AND _;_ LIKE _;_ NOT GLOB _;_ COLLATE BINARY;`+
		`CASE _ WHEN _ THEN _ END;CASE WHEN _ THEN _ ELSE _ END;CAST(_ AS TEXT);CAST(_ AS NUMERIC);coalesce(_, _);length(_);`+
		`substr(_, _);typeof(_);max(_, _);(_, _) < (_, _);_ /* ) */`, ";")
)

func randomExpression(t *rapid.T, depth int) string {
	if depth == 0 || rapid.IntRange(0, 4).Draw(t, "stop") == 4 {
		return rapid.SampledFrom(leaves).Draw(t, "leaf")
	}
	parts := strings.Split(rapid.SampledFrom(forms).Draw(t, "form"), "_")
	text := parts[0]
	for _, part := range parts[1:] {
		text += randomExpression(t, depth-1) + part
	}
	return text
}

// randomQuery gives a query whose order is fully decided, and a way to write the same in SQL.
func randomQuery(t *rapid.T) (content.Query, func(from string) string) {
	q := content.Query{
		Projection: []string{randomExpression(t, 3), randomExpression(t, 1) + " AS named", "?1 || ?2"},
		Selection:  randomExpression(t, 3),
		SortOrder:  "coalesce(" + randomExpression(t, 2) + ", 0) DESC, named, id",
		Args:       []any{rapid.Int64Range(-1, 3).Draw(t, "first"), rapid.SampledFrom([]any{"a1", 0.25, nil}).Draw(t, "second")},
		Limit:      rapid.SampledFrom([]int{100, 3}).Draw(t, "limit"),
		Offset:     rapid.IntRange(0, 2).Draw(t, "offset"),
	}
	var grouping string
	if rapid.Bool().Draw(t, "grouped") {
		q.Projection = []string{"count(" + q.Projection[0] + ")", "min(id) AS named", "?1 || ?2"}
		q.GroupBy, q.Having, q.SortOrder = "coalesce("+randomExpression(t, 1)+", 0)", "count(*) > ?1", "named"
		grouping = " GROUP BY " + q.GroupBy + " HAVING " + q.Having
	}
	return q, func(from string) string {
		return fmt.Sprintf("SELECT %s FROM %s WHERE %s%s ORDER BY %s LIMIT %d OFFSET %d",
			strings.Join(q.Projection, ", "), from, q.Selection, grouping, q.SortOrder, q.Limit, q.Offset)
	}
}

func TestRandomQueriesAgreeWithSQLite(t *testing.T) {
	path := makeFile(t, mixed+`CREATE TABLE some(id INTEGER PRIMARY KEY, n INTEGER, x REAL, s TEXT COLLATE NOCASE, "any thing");
		INSERT INTO some SELECT * FROM t WHERE id % 3`)
	filtered := sqlite.Builder{DB: openFile(t, makeFile(t, mixed)), Table: "t"}.Where("id % ?", 3)
	o, plain := serveFile(t, path), plainDB(t, path)

	rapid.Check(t, func(rt *rapid.T) {
		q, asSQL := randomQuery(rt)
		agree := func(from string, c *cursor.Cursor, err error) {
			wantColumns, want, wantErr := drainPlain(plain.Query(asSQL(from), q.Args...))
			columns, got, err := drain(c, err)
			require.Equal(rt, wantErr == nil, err == nil, "%s: %v, %v", asSQL(from), wantErr, err)
			require.Equal(rt, wantColumns, columns)
			require.Equal(rt, want, got, asSQL(from))
		}
		c, err := o.Query(t.Context(), root+"/t", q)
		agree("t", c, err)

		source, err := filtered.Select(t.Context(), content.NewURI("db", "t"), q)
		if err == nil {
			c = cursor.New(t.Context(), source)
		}
		agree("some AS t", c, err)
	})
}
