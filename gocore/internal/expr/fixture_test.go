package expr_test

import (
	"database/sql"
	"strings"
	"testing"

	_ "github.com/mattn/go-sqlite3"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/gocore/internal/expr"
)

const schema = `
	CREATE TABLE t(id INTEGER PRIMARY KEY, name TEXT, n INTEGER, x REAL, doc TEXT, "odd ""name""" TEXT, "key", secret TEXT);
	INSERT INTO t VALUES
		(1, 'Ann', 3, 1.5, '{"a":1}', 'p', x'00ff', 's1'), (2, 'bob', -7, NULL, '{"a":[2]}', NULL, 4, 's2'),
		(3, NULL, 0, 2e10, '{}', 'select', 'k', 's3'), (4, 'ann', 3, -0.25, NULL, 'it''s', NULL, 's4');
	CREATE TABLE vault(secret TEXT);`

func scope() expr.Scope {
	s := expr.Scope{Table: "t", Function: expr.Listed}
	for _, name := range []string{"id", "name", "n", "x", "doc", `odd "name"`, "key"} {
		s.Columns = append(s.Columns, expr.ScopeColumn{Name: name})
	}
	s.Columns = append(s.Columns, expr.ScopeColumn{Name: "rowid", Label: "id", Extra: true})
	return s
}

func open(t testing.TB) *sql.DB {
	db, err := sql.Open("sqlite3", ":memory:")
	require.NoError(t, err)
	t.Cleanup(func() { db.Close() })
	db.SetMaxOpenConns(1)
	_, err = db.Exec(schema)
	require.NoError(t, err)
	return db
}

// clauses are the parts of a query of t.
type clauses struct{ projection, selection, groups, having, order string }

func (c clauses) sql() string {
	sql := "SELECT " + c.projection + " FROM t"
	for _, part := range [][2]string{{" WHERE ", c.selection}, {" GROUP BY ", c.groups}, {" HAVING ", c.having}, {" ORDER BY ", c.order}} {
		if part[1] != "" {
			sql += part[0] + part[1] + "\n"
		}
	}
	return sql
}

func (c clauses) rewrite(s expr.Scope) (clauses, *expr.Parser) {
	p := expr.NewParser(s, 0)
	var projection []string
	if c.projection != "" {
		projection = []string{c.projection}
	}
	out := clauses{projection: p.Projection(projection)}
	if terms := p.Selection(c.selection).Terms; len(terms) > 0 {
		out.selection = "(" + strings.Join(terms, ") AND (") + ")"
	}
	out.groups, out.having, out.order = p.GroupBy(c.groups), p.Having(c.having), p.OrderBy(c.order)
	return out, p
}

// results gives the column names and then each row.
func results(db *sql.DB, query string, args ...any) ([][]any, error) {
	rows, err := db.Query(query, args...)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	names, err := rows.Columns()
	if err != nil {
		return nil, err
	}
	all := [][]any{{names}}
	for rows.Next() {
		row, into := make([]any, len(names)), make([]any, len(names))
		for i := range row {
			into[i] = &row[i]
		}
		if err := rows.Scan(into...); err != nil {
			return nil, err
		}
		all = append(all, row)
	}
	return all, rows.Err()
}
