package sqlite

import (
	"fmt"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
	"github.com/transom/transom/internal/principal"
)

// The authorizer must stand alone, so this gives it SQL that the parser would have stopped.
func TestGuard_RefusesWhatTheParserWould(t *testing.T) {
	path, ctx := filepath.Join(t.TempDir(), "test.db"), t.Context()
	db, err := Open(ctx, path, Options{Create: true})
	require.NoError(t, err)
	defer db.Close()
	for _, sql := range []string{"CREATE TABLE t(name, pay)", "CREATE TABLE vault(code)"} {
		_, err = db.Exec(ctx, sql)
		require.NoError(t, err)
	}
	r, err := Builder{DB: db, Table: "t"}.build(ctx, content.Restriction{HideColumns: []string{"pay"}}, principal.ID{})
	require.NoError(t, err)

	for sql, code := range map[string]errcode.Code{
		"SELECT upper(name) FROM t":                          0,
		"SELECT name FROM t ORDER BY pay":                    errcode.NotFound,
		"SELECT (SELECT code FROM vault) FROM t":             errcode.Denied,
		"SELECT (SELECT count(*) FROM vault) FROM t":         errcode.Denied,
		"WITH v AS (SELECT code FROM vault) SELECT * FROM v": errcode.Denied,
		"SELECT sqlite_source_id() FROM t":                   errcode.Denied,
		"DELETE FROM t":                                      errcode.Denied,
	} {
		_, err := db.engine.Describe(ctx, sqlconn.Statement{SQL: sql, Guard: &sqlconn.Guard{Key: r.guardKey, Allow: r.allow}})
		assert.Equal(t, code, errcode.Of(err), "%s: %v", sql, err)
	}
}

func TestCache_IsBounded(t *testing.T) {
	var c planCache[*plan]
	keep := func(key, sql string) {
		_, err := c.get(planKey(key), func() (*plan, error) { return &plan{sql: sql}, nil })
		require.NoError(t, err)
	}
	keep(string(make([]byte, maxCachedKey+1)), "")
	keep("long", string(make([]byte, maxCachedSQL+1)))
	assert.Empty(t, c.entries)
	for i := range 2 * maxCached {
		keep(fmt.Sprint(i), "")
	}
	assert.Len(t, c.entries, maxCached)
}
