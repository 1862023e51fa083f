package sqlite

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
	"github.com/transom/transom/internal/principal"
)

func openScript(t testing.TB, script string) *DB {
	db, err := Open(t.Context(), filepath.Join(t.TempDir(), "test.db"), Options{Create: true, NoSync: true})
	require.NoError(t, err)
	t.Cleanup(func() { db.Close() })
	_, err = db.Exec(t.Context(), script)
	require.NoError(t, err)
	return db
}

func TestFilter_WhatDoesNotDependOnTheRowKeepsItsIndex(t *testing.T) {
	db, ctx := openScript(t, `CREATE TABLE t(url TEXT, views INT, name TEXT COLLATE NOCASE, owner);
		CREATE INDEX by_url ON t(url); CREATE INDEX by_views ON t(views); CREATE INDEX by_name ON t(name)`), t.Context()
	r, err := Builder{DB: db, Table: "t"}.build(ctx, content.Restriction{Filters: []string{"owner = :uid"}}, principal.Of(7, ""))
	require.NoError(t, err)
	explain := func(p *plan, arg any, more ...any) string {
		args, err := p.bind([]any{arg}, content.URI{}, 0)
		require.NoError(t, err)
		steps, err := db.engine.Values(ctx, sqlconn.Statement{SQL: "EXPLAIN QUERY PLAN " + p.sql, Args: append(args, more...)})
		require.NoError(t, err)
		return fmt.Sprint(steps)
	}
	for selection, index := range map[string]string{
		"url = lower(?)": "by_url", "views > unixepoch('now') - ?": "by_views", "views = CAST(? AS INT)": "by_views",
		"url IN (?1 || 'a', trim(?1)) AND length(name)": "by_url", "(length(name) AND views BETWEEN abs(?) AND 9)": "by_views",
		"name LIKE ?": "by_name", `name LIKE 'a\_%b' ESCAPE '\' AND ?`: "by_name", "url GLOB ?": "by_url",
	} {
		query, err := r.planQuery(ctx, &content.Query{Selection: selection, Limit: 1}, false)
		require.NoError(t, err)
		assert.Contains(t, explain(query, "ab%*c", 1, 0), "SEARCH t USING INDEX "+index, selection)
		update, err := r.planChange(ctx, []string{"views"}, selection, false, false)
		require.NoError(t, err)
		assert.Contains(t, explain(update.plan, "ab%*c", 1), "SEARCH t USING INDEX "+index, selection)
	}
	sorted, err := r.planQuery(ctx, &content.Query{Selection: "views > unixepoch('now') - ?", SortOrder: "views"}, false)
	require.NoError(t, err)
	assert.NotContains(t, explain(sorted, 5), "ORDER BY", "the index gives the order too")
}

// Each figure should grow as its size does.
func BenchmarkPlanning(b *testing.B) {
	for _, n := range []int{200, 2000} {
		names := make([]string, n)
		for i := range names {
			names[i] = fmt.Sprint("Column", i)
		}
		db := openScript(b, "CREATE TABLE t("+strings.Join(names, ", ")+"); SELECT 1")
		b.Run(fmt.Sprint("columns=", n), func(b *testing.B) {
			for b.Loop() {
				r, err := Builder{DB: db, Table: "t", Columns: names}.build(b.Context(), content.Restriction{HideColumns: names[:n/2]}, principal.Of(7, ""))
				require.NoError(b, err)
				_, err = r.planChange(b.Context(), names[n/2:], "", false, false)
				require.NoError(b, err)
			}
		})
		script := "CREATE TABLE " + strings.Join(names, "(k TEXT PRIMARY KEY, v); CREATE TABLE ") + "(k, v)"
		p := NewProvider(openScript(b, script), ProviderOptions{})
		c, err := p.current(b.Context())
		require.NoError(b, err)
		b.Run(fmt.Sprint("tables=", n), func(b *testing.B) {
			for b.Loop() {
				rule := content.Rule{Path: "*", HideColumns: []string{"v"}}
				require.NoError(b, newCatalog(c.db, c.schema, c.function, c.policy).checkRule(b.Context(), rule, []string{"*"}))
			}
		})
	}
}
