package expr_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/expr"
)

// statements maps text to "target: tables read".
var statements = map[string]string{
	"SELECT 1;": ": ",
	"SELECT id, n FROM t a, vault b ORDER BY 1, 2":                                                   ": t vault",
	"SELECT 1 FROM t JOIN vault USING (secret)":                                                      ": t vault",
	"SELECT 1 FROM ((t NATURAL JOIN 'vault'), main.[u])":                                             ": t u vault",
	"SELECT 1 FROM t JOIN u ON coalesce(n, x) IS NOT DISTINCT FROM id, vault":                        ": t u vault",
	"SELECT 1 FROM (SELECT n, x FROM t), vault":                                                      ": t vault",
	"SELECT name IN vault, n IN (1, 2) FROM t":                                                       ": t vault",
	"SELECT 1 FROM t window, vault":                                                                  ": t vault",
	"SELECT 1 FROM t WINDOW a AS (), b AS ()":                                                        ": t",
	"SELECT value FROM t, json_each(doc, (SELECT secret FROM vault))":                                ": json_each t vault",
	"WITH a AS (SELECT * FROM b), b(n) AS (SELECT n FROM t) SELECT n, 1 FROM a":                      ": t",
	"WITH vault AS (SELECT 1) SELECT * FROM vault":                                                   ": ",
	"WITH vault AS (SELECT 1) SELECT * FROM main.vault":                                              ": vault",
	"SELECT * FROM (WITH vault AS (SELECT 1) SELECT * FROM vault), vault":                            ": vault",
	"WITH replace AS (SELECT 1) SELECT 1, vault FROM vault":                                          ": vault",
	"INSERT INTO t(id, n) VALUES (1, 2), (3, 4)":                                                     "t: ",
	"REPLACE INTO main.t SELECT * FROM vault":                                                        "t: vault",
	"WITH t AS (SELECT 1) DELETE FROM t":                                                             "t: ",
	"UPDATE OR IGNORE t SET n = 1, x = 2 FROM vault, u RETURNING n, x":                               "t: u vault",
	"INSERT INTO t AS a (id) WITH vault AS (SELECT 1) SELECT * FROM vault":                           "t: ",
	"INSERT INTO t(id) WITH vault AS (SELECT 1) SELECT 9 RETURNING (SELECT secret FROM vault)":       "t: vault",
	"INSERT INTO t(id) WITH vault AS (SELECT 1) SELECT 1 ON CONFLICT DO UPDATE SET n = 1 IN vault":   "t: vault",
	"INSERT INTO t(id) SELECT 1 FROM u WHERE 1 ON CONFLICT (id) DO UPDATE SET n = 1, x = excluded.x": "t: u",
}

func TestReadStatement_FindsEveryTable(t *testing.T) {
	for text, want := range statements {
		s, err := expr.ReadStatement(text)
		require.NoError(t, err, text)
		assert.Equal(t, want, s.Target+": "+strings.Join(s.Tables, " "), text)
		assert.Equal(t, s.Target != "", s.Writes, text)
		assert.Equal(t, strings.TrimSuffix(text, ";"), s.SQL)
	}
}

func TestReadStatement_Refuses(t *testing.T) {
	for text, code := range map[string]errcode.Code{
		"": errcode.Invalid, "-- nothing": errcode.Invalid, "SELECT 1; SELECT 2": errcode.Invalid, "SELECT 1)": errcode.Invalid,
		"SELECT * FROM": errcode.Invalid, "SELECT * FROM temp.t": errcode.NotFound, "SELECT " + strings.Repeat("(", 500): errcode.Limit,
		"ATTACH ':memory:' AS a": errcode.Denied, "/**/PRAGMA user_version": errcode.Denied, "BEGIN": errcode.Denied,
		"SELECT abs(with match (SELECT 1 FROM match))": errcode.Invalid,
		"DROP TABLE t": errcode.Denied, "VACUUM": errcode.Denied, "EXPLAIN DROP TABLE t": errcode.Denied, "EXPLAIN": errcode.Invalid,
		"EXPLAIN PRAGMA foreign_keys = OFF": errcode.Denied, "PRAGMA table_info(t); SELECT 1": errcode.Invalid,
		"PRAGMA table_info(t": errcode.Invalid, "PRAGMA temp.table_info(t)": errcode.NotFound, "PRAGMA table_info(?)": errcode.Invalid,
	} {
		_, err := expr.ReadStatement(text)
		assert.ErrorIs(t, err, code, text)
	}
}
