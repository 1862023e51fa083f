package expr_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/transom/transom/gocore/internal/expr"
)

func TestOnlyReads(t *testing.T) {
	for _, sql := range []string{
		"SELECT 1", "select*from t;", "-- name: GetNote :one\nSELECT 1", "/* a; b */ SELECT ';' ; -- done;", "\uFEFFVALUES (1)",
		"WITH a AS (SELECT replace('update', `delete`, 1)) SELECT * FROM a;", "WITH replace AS (SELECT 1) VALUES (2)",
		"EXPLAIN DELETE FROM t", "EXPLAIN QUERY PLAN UPDATE t SET n = 1", "SELECT $1::int;",
		"PRAGMA user_version", "PRAGMA main.table_info('t');", "pragma Integrity_Check = 5",
	} {
		assert.True(t, expr.OnlyReads(sql), sql)
	}
	for _, sql := range []string{
		"", "-- SELECT", "/* SELECT", "SELECTED", "'SELECT'", "/* SELECT */ DELETE FROM t", "INSERT INTO t SELECT 1", "VACUUM", "EXPLAIN",
		"WITH a AS (SELECT 1) INSERT INTO t SELECT * FROM a", "WITH a AS (SELECT 1) REPLACE INTO t VALUES (1)",
		"WITH a AS (SELECT 1) UPDATE t SET n = 1", "WITH a AS (DELETE FROM t RETURNING *) SELECT * FROM a", "WITH a AS (SELECT 1::int) SELECT 1",
		"SELECT 1; DELETE FROM t", "SELECT 1::int; DELETE FROM t", "WITH a AS (SELECT 1) SELECT 1; VACUUM", "SELECT 1; 'unclosed",
		"EXPLAIN query; VACUUM", "PRAGMA ;.x", "EXPLAIN ANALYZE DELETE FROM t", "EXPLAIN (ANALYZE) DELETE FROM t", "EXPLAIN PRAGMA foreign_keys = 0",
		"PRAGMA user_version = 2", "PRAGMA main.user_version(2)", `PRAGMA "optimize"`, "PRAGMA user_version; VACUUM",
	} {
		assert.False(t, expr.OnlyReads(sql), sql)
	}
}
