package expr_test

import (
	"database/sql"
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/expr"
)

func TestSplit(t *testing.T) {
	const trigger = "CREATE TEMP TRIGGER t AFTER INSERT ON a BEGIN SELECT CASE WHEN 1 THEN 2 END; DELETE FROM b; End"
	for script, want := range map[string][]string{
		"":                                nil,
		" ;; -- nothing;\n/* ; */":        nil,
		"a;b ;\n\n-- c;\nd":               {"1 a", "1 b ", "4 d"},
		"a ';''\n;' \";\" [;] `;`; b;":    {"1 a ';''\n;' \";\" [;] `;`", "2 b"},
		"BEGIN;" + trigger + ";END":       {"1 BEGIN", "1 " + trigger, "1 END"},
		"EXPLAIN " + trigger + "; b":      {"1 EXPLAIN " + trigger, "1 b"},
		"DROP TRIGGER t; CREATE TABLE a;": {"1 DROP TRIGGER t", "1 CREATE TABLE a"},
		"a;\nb 'open; c":                  {"1 a", "2 b 'open; c"},
		"a;\n\n'open; c":                  {"1 a", "3 'open; c"},
		"DO $$ a; b $$":                   {"1 DO $$ a; b $$"},
	} {
		var got []string
		for _, p := range expr.Split(script) {
			got = append(got, fmt.Sprint(p.Line, " ", p.SQL))
		}
		assert.Equal(t, want, got, script)
	}
}

func TestSplitWithArgs(t *testing.T) {
	n := sql.Named("n", 9)
	pieces, err := expr.SplitWithArgs("a ?, :n, @n, ?; b '?'; c $2, $1, $2; d $n; e ?2; f $3", []any{1, n, 2, 3, 4, 5, 6, 7, 8, 9})
	require.NoError(t, err)
	var shares [][]any
	for _, p := range pieces {
		shares = append(shares, p.Args)
	}
	assert.Equal(t, [][]any{{n, 1, 2}, nil, {3, 4}, {n}, {5, 6}, {7, 8, 9}}, shares)

	pieces, err = expr.SplitWithArgs("a $2; b $1", []any{1, 2})
	require.NoError(t, err)
	assert.Equal(t, [][]any{{1, 2}, {1}}, [][]any{pieces[0].Args, pieces[1].Args})

	for cause, args := range map[string][]any{
		"statement 2 (line 2): it has 1 parameters": {1},
		"more arguments than parameters":            {1, 2, 3},
		`argument named "m"`:                        {1, n, sql.Named("m", 1)},
		`two arguments are named "n"`:               {1, n, n},
	} {
		_, err := expr.SplitWithArgs("a ?;\nb :n", args)
		assert.ErrorIs(t, err, errcode.Invalid)
		assert.ErrorContains(t, err, cause)
	}
}

func TestReadDirective(t *testing.T) {
	for sql, want := range map[string]expr.Directive{
		"/* c */ begin;":                        {Effect: expr.Begins, Deferred: true},
		"BEGIN DEFERRED TRANSACTION x":          {Effect: expr.Begins, Deferred: true},
		"BEGIN IMMEDIATE":                       {Effect: expr.Begins},
		"BEGIN EXCLUSIVE TRANSACTION":           {Effect: expr.Begins},
		"END TRANSACTION":                       {Effect: expr.Commits},
		"ROLLBACK TRANSACTION x":                {Effect: expr.RollsBack},
		`ROLLBACK TRANSACTION TO SAVEPOINT "A"`: {Effect: expr.RollsBackTo, Savepoint: "a"},
		"SAVEPOINT 'it''s'":                     {Effect: expr.Saves, Savepoint: "it's"},
		"RELEASE [B]":                           {Effect: expr.Releases, Savepoint: "b"},
		"PRAGMA foreign_keys(0)":                {Effect: expr.Configures},
		"PRAGMA foreign_keys":                   {},
		"PRAGMA user_version = 1":               {},
		"SELECT 'BEGIN":                         {},
	} {
		got, err := expr.ReadDirective(sql)
		require.NoError(t, err, sql)
		assert.Equal(t, want, got, sql)
	}
	for _, sql := range []string{"BEGIN WORK", "COMMIT 'open", "ROLLBACK x", "ROLLBACK TO", "SAVEPOINT", "RELEASE a b"} {
		_, err := expr.ReadDirective(sql)
		assert.ErrorIs(t, err, errcode.Invalid, sql)
	}
}

func FuzzScript(f *testing.F) {
	f.Add("BEGIN; CREATE TRIGGER t BEGIN a; END; SELECT $2, ?, :n; 'open")
	f.Fuzz(func(t *testing.T, script string) {
		pieces := expr.Split(script)
		for _, p := range pieces {
			assert.Contains(t, script, p.SQL)
			_, _ = expr.ReadDirective(p.SQL)
		}
		if expr.OnlyReads(script) {
			assert.Len(t, pieces, 1)
		}
		args := []any{1, sql.Named("n", 2), 3, 4}
		_, _ = expr.SplitWithArgs(script, args)
		if bound, _, err := expr.BindInOrder(script, pieces, args); err == nil {
			assert.Len(t, expr.Split(bound), len(pieces))
		}
	})
}
