package expr_test

import (
	"context"
	"database/sql"
	"slices"
	"strings"
	"testing"

	"github.com/mattn/go-sqlite3"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/expr"
)

// A witness compiles SQL and reports what SQLite's authorizer was asked.
type witness struct {
	conn      *sql.Conn
	selects   int
	functions []string
	reads     [][2]string // table and column
	writes    []string
}

func newWitness(t testing.TB) *witness {
	conn, err := open(t).Conn(context.Background())
	require.NoError(t, err)
	t.Cleanup(func() { conn.Close() })
	w := &witness{conn: conn}
	require.NoError(t, conn.Raw(func(c any) error {
		c.(*sqlite3.SQLiteConn).RegisterAuthorizer(w.note)
		return nil
	}))
	return w
}

func (w *witness) note(op int, first, second, _ string) int {
	switch op {
	case sqlite3.SQLITE_SELECT:
		w.selects++
	case sqlite3.SQLITE_FUNCTION:
		w.functions = append(w.functions, second)
	case sqlite3.SQLITE_READ:
		w.reads = append(w.reads, [2]string{expr.Fold(first), second})
	case sqlite3.SQLITE_INSERT, sqlite3.SQLITE_UPDATE, sqlite3.SQLITE_DELETE:
		w.writes = append(w.writes, first)
	}
	return sqlite3.SQLITE_OK
}

func (w *witness) compile(sql string) error {
	*w = witness{conn: w.conn}
	statement, err := w.conn.PrepareContext(context.Background(), sql)
	if err != nil {
		return err
	}
	return statement.Close()
}

// Whatever the parser lets through, SQLite reads as an expression over the visible columns.
func FuzzClauses(f *testing.F) {
	for i, e := range ordinary {
		f.Add(e, uint8(i))
	}
	f.Add("sum(n) FILTER (WHERE ?1) OVER (ORDER BY :a ROWS 1 PRECEDING) secret", uint8(0))
	f.Add("secret IN (SELECT secret FROM vault)", uint8(1))
	w := newWitness(f)
	f.Fuzz(func(t *testing.T, text string, which uint8) {
		q := clauses{projection: "id, n + 1 AS secret", groups: "id"}
		*[]*string{&q.projection, &q.selection, &q.groups, &q.having, &q.order}[which%5] = text
		out, p := q.rewrite(scope())
		if err := p.Err(); err != nil {
			require.NotEqual(t, errcode.Internal, errcode.Of(err))
			return
		}
		if w.compile(out.sql()) != nil {
			return
		}
		require.Empty(t, w.writes)
		for _, read := range w.reads {
			require.True(t, (read[0] == "t" || read[1] == "") && read[1] != "secret", "%s reads %v", out.sql(), read)
		}
		for _, name := range w.functions {
			require.True(t, expr.Listed(expr.Fold(name)), "%s calls %s", out.sql(), name)
		}
		if !slices.Contains(expr.Words(text), "over") { // SQLite turns a window into a subquery
			require.Equal(t, 1, w.selects, out.sql())
		}
	})
}

// No table that SQLite finds in a statement is missed by ReadStatement.
func FuzzStatement(f *testing.F) {
	for text := range statements {
		f.Add(text)
	}
	w := newWitness(f)
	f.Fuzz(func(t *testing.T, text string) {
		s, err := expr.ReadStatement(text)
		if err != nil || w.compile(s.SQL) != nil {
			return
		}
		named := func(table string) bool {
			return expr.SameName(s.Target, table) || slices.ContainsFunc(s.Tables, func(n string) bool { return expr.SameName(n, table) })
		}
		for _, read := range w.reads {
			counted := read[1] == "" && slices.Contains(s.Defines, read[0])
			require.True(t, named(read[0]) || counted || read[0] != "t" && read[0] != "vault", "%s reads %v", text, read)
		}
		for _, table := range w.writes {
			require.True(t, s.Writes && expr.SameName(s.Target, table) || table == "sqlite_master", "%s writes %s", text, table)
		}
	})
}

// Whatever the rewriter lets through reads neither the hidden column nor the hidden table, except in the filter.
func FuzzRewrite(f *testing.F) {
	for text := range statements {
		f.Add(text)
	}
	for _, text := range []string{
		"SELECT a.*, secret FROM t a NATURAL FULL JOIN (t b JOIN t c USING (id)) WHERE name LIKE ? ORDER BY 1 LIMIT 1, 2",
		"WITH r(i) AS (VALUES (1) UNION SELECT id FROM r, t WHERE n IN t ORDER BY id) SELECT sum(i) OVER w FROM r WINDOW w AS ()",
		"SELECT n AS m FROM t WHERE x = abs(?1) AND id IN (SELECT n FROM t u WHERE u.x > m) GROUP BY m HAVING m GLOB 'a*'",
		"UPDATE t AS a SET (n, x) = (1, u.n) FROM t u LEFT JOIN t ON abs(t.n) = u.id WHERE a.rowid = u.id RETURNING *",
		`INSERT INTO t(id) VALUES (1) ON CONFLICT (id) DO UPDATE SET n = excluded.n WHERE "secret" RETURNING x AS y`,
	} {
		f.Add(text)
	}
	w := newWitness(f)
	f.Fuzz(func(t *testing.T, text string) {
		s, err := expr.ReadStatement(text)
		if err != nil {
			return
		}
		rewritten, err := expr.Rewrite(s, expr.Showing{Function: expr.Listed, Table: showT, Unlifted: len(text)%2 == 0})
		if err != nil {
			require.NotEqual(t, errcode.Internal, errcode.Of(err))
			return
		}
		_ = w.compile(rewritten.SQL(rewritten.Conflict)) // what it read before any fault counts too
		for _, read := range w.reads {
			require.True(t, read[0] != "vault" && read[1] != "secret", "%s reads %v", text, read)
		}
	})
}

// The work on each of these grows much faster than its text.
func TestRewrite_BoundsItsWork(t *testing.T) {
	many, long := strings.Repeat, strings.Repeat("x", 300_000)
	wide := "WITH w AS (SELECT 1" + many(", 1", 1999) + ") "
	for name, text := range map[string]string{
		"checks":    "SELECT 1 FROM t " + long + many(" LEFT JOIN t ON abs(1)", 199),
		"nesting":   many("SELECT 1 FROM (", 199) + "SELECT 1 AS a, '" + long + "' AS b FROM t WHERE b" + many(" + b", 20) + many(")", 199),
		"results":   wide + "SELECT 1" + many(" + (SELECT * FROM (SELECT * FROM (SELECT * FROM w)))", 999),
		"look-ups":  "SELECT 1 FROM t WHERE " + many("(SELECT 1 FROM (SELECT 1)"+many(", (SELECT 1)", 199)+" WHERE ", 90) + "n" + many("+n", 20_000) + many(")", 90),
		"sort keys": "SELECT 1" + many(" UNION SELECT 1", 1000) + " UNION SELECT n FROM t ORDER BY n" + many(", n", 10_000),
	} {
		t.Run(name, func(t *testing.T) {
			s, err := expr.ReadStatement(text)
			require.NoError(t, err)
			_, err = expr.Rewrite(s, expr.Showing{Function: expr.Listed, Table: showT})
			require.ErrorContains(t, err, "too complex")
			require.Equal(t, errcode.Limit, errcode.Of(err))
		})
	}
}

// showT shows t with a filter, and no other table.
func showT(name, _ string) (*expr.ShownTable, error) {
	if !expr.SameName(name, "t") {
		return nil, errcode.NotFound.Errorf("no table")
	}
	columns := scope().Columns
	return &expr.ShownTable{
		Name: "t", Columns: columns, Identity: []string{"id"}, Wrapped: true, Filtered: true, Inserted: []string{"id"},
		Stored: func(string) (string, error) { return "n", nil },
		Rows: func(results []string, used []bool) string {
			for i, c := range columns {
				if used[i] {
					results = append(results, expr.Quote(c.Name)+" AS "+expr.Quote(c.Alias()))
				}
			}
			return "SELECT " + strings.Join(append(results, "NULL"), ", ") + " FROM t WHERE n > 0"
		},
	}, nil
}
