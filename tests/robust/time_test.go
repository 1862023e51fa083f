package robust

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
)

// repeated is the SQL for n copies of a character.
func repeated(n int, c string) string { return fmt.Sprintf("printf('%%.%dc', '%s')", n, c) }

// tedious has expressions whose values are quick to make, and that SQLite itself
// would work on for minutes or hours, with few instructions or none in between.
func tedious() []string {
	text, set := repeated(4_000_000, "a"), repeated(1_000_000, "b")
	keys := "(SELECT json_group_object(a._id * 100 + b._id, 1) FROM items a, items b WHERE b._id < 30)"
	return []string{
		"trim(" + text + ", " + set + " || 'a')",
		"rtrim(" + text + ", " + set + " || 'a')",
		"unhex(" + repeated(4_000_000, "z") + ", " + set + " || 'z')",
		text + " LIKE '%' || " + repeated(40_000, "a") + " || 'b%'",
		text + " LIKE '%' || " + repeated(40_000, "_") + " || 'b' ESCAPE '!'",
		text + " GLOB '*[' || " + repeated(40_000, "b") + " || ']*'",
		"json_patch('{}', json_object('inner', json(" + keys + ")))",
		"max(" + list(900, ", ", "length(hex(printf('%50000000s', label || %d)))") + ") FROM items",
	}
}

// A statement that did not stop would keep the only reader past the test's patience.
func TestTime_StopsInsideFunctions(t *testing.T) {
	t.Run("limit", func(t *testing.T) {
		s := newSite(t)
		s.serveCapped("--query-time", "200ms")
		g := s.guest(stranger)
		for _, expression := range tedious() {
			g.mayNot("read", "SELECT "+expression, "QueryTime")
		}
		g.mayNot("read", "UPDATE items SET edition = "+tedious()[0], "QueryTime")
		s.requireEdition(s.client(), 0)
	})
	t.Run("cancel", func(t *testing.T) {
		s := newSite(t)
		s.serveCapped("--query-time", "1h", "--max-readers", "1")
		r := s.client()
		for _, expression := range tedious() {
			ctx, cancel := context.WithTimeout(s.ctx, 200*time.Millisecond)
			require.ErrorIs(t, drain(ctx, r, "SELECT "+expression), errcode.Deadline, expression)
			cancel()
			require.NoError(t, lookUp(s.ctx, r, 7))
		}
	})
}

// SQLite would spend minutes on each, with no loop or allocation at which to stop.
func TestTime_ManyPassesOverOneValueAreRefused(t *testing.T) {
	s := newSite(t)
	s.serveCapped()
	g := s.guest(stranger)
	for _, sql := range []string{
		"SELECT " + list(1900, ", ", "max(v) + %d") + " FROM (SELECT " + repeated(100_000_000, "1") + " AS v)",
		"SELECT json_extract(CAST(x'eb05f5e100' || zeroblob(100000000) AS BLOB), " + list(900, ", ", "'$[99999999]'") + ")",
	} {
		g.mayNot("read", sql, "QueryTime")
	}
	g.may("read", "SELECT length("+repeated(100_000_000, "1")+")")
}

// SQLite's own would compare the needle at each of 20 million places.
func TestTime_SearchesAreLinear(t *testing.T) {
	s := newSite(t)
	s.serveCapped()
	text, needle := repeated(30_000_000, "a"), repeated(10_000_000, "a")+" || 'b'"
	require.NoError(t, drain(s.ctx, s.client(), fmt.Sprintf("SELECT instr(%s, %s), length(replace(%[1]s, %[2]s, ''))", text, needle)))
}
