package expr_test

import (
	"context"
	"database/sql"
	"slices"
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
