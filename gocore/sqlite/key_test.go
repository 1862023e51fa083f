package sqlite_test

import (
	"context"
	"errors"
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
)

const keyTables = `
	CREATE TABLE loose(k PRIMARY KEY, n);
	CREATE TABLE texts(k TEXT COLLATE NOCASE PRIMARY KEY, n);
	CREATE TABLE whole(k INT PRIMARY KEY, n);
	CREATE TABLE reals(k REAL PRIMARY KEY, n);
	CREATE TABLE anything(k ANY PRIMARY KEY, n INT) STRICT;
	CREATE TABLE clustered(k NUMERIC PRIMARY KEY, n) WITHOUT ROWID;
	CREATE TABLE numbered(k INTEGER PRIMARY KEY, n);`

func TestKey_Spellings(t *testing.T) {
	p, ctx := newProvider(t, keyTables), t.Context()
	for _, c := range []struct {
		table   string
		value   any
		segment string
		others  []string
	}{
		{"numbered", 7, "7", []string{"007", "+7", "7.0", "70e-1", "'7'", " 7"}},
		{"texts", "7", "7", []string{"'7'"}},
		{"texts", "a/b c", "a/b c", []string{"'a/b c'"}},
		{"texts", "", "''", nil},
		{"texts", "NULL", "'NULL'", nil},
		{"texts", "'quoted'", "'''quoted'''", nil},
		{"texts", nil, "NULL", nil},
		{"texts", []byte{0xab}, "x'ab'", []string{"x'AB'"}},
		{"loose", 7, "7", nil},
		{"loose", "7", "'7'", nil},
		{"loose", "007", "007", []string{"'007'"}},
		{"reals", 2.0, "2", []string{"2.0"}},
		{"reals", 1e300, "1e300", []string{"1E+300"}},
		{"reals", math.Inf(-1), "-9e999", []string{"-1e400"}},
	} {
		table := content.NewURI("db", c.table)
		uri, err := p.Insert(ctx, table, content.Values{"k": c.value})
		require.NoError(t, err)
		assert.Equal(t, table.Append(c.segment), uri)
		for _, other := range append(c.others, c.segment) {
			assert.Equal(t, uri, p.Normalize(ctx, table.Append(other)), other)
		}
	}
	assert.Equal(t, root+"/texts?schema", p.Normalize(ctx, content.MustParseURI(root+"/TEXTS?schema")).String())

	n, err := p.Delete(ctx, content.NewURI("db", "texts", "A/B C"), content.Where{})
	require.NoError(t, err)
	assert.Zero(t, n, "a key matches byte for byte, whatever its collation")
}

func TestKey_EveryValueRoundTrips(t *testing.T) {
	p, undo := newProvider(t, keyTables), errors.New("undo")
	values := rapid.OneOf(
		rapid.Int64().AsAny(), rapid.Float64().AsAny(), rapid.String().AsAny(), rapid.SliceOf(rapid.Byte()).AsAny(),
		rapid.StringMatching(`[ '"x0-2.e+\-/%\x00]{0,6}`).AsAny(),
		rapid.SampledFrom([]any{nil, "NULL", "..", "x'00'", "9e999", "0x10", "1_0", "Inf", "\xff", math.Inf(1), -0x1p63, 0x1p63}),
	)
	rapid.Check(t, func(rt *rapid.T) {
		table := content.NewURI("db", rapid.SampledFrom([]string{"loose", "texts", "whole", "reals", "anything", "clustered"}).Draw(rt, "table"))
		err := p.Transact(t.Context(), func(ctx context.Context) error {
			made := map[content.URI]int{}
			for i, k := range rapid.SliceOfN(values, 1, 20).Draw(rt, "keys") {
				// A second NULL is no duplicate to SQLite, and shares the URI of the first.
				if uri, err := p.Insert(ctx, table, content.Values{"k": k, "n": i}); err == nil && uri.Segment(1) != "NULL" {
					require.NotContains(rt, made, uri)
					made[uri] = i
				}
			}
			for uri, i := range made {
				require.Equal(rt, uri, p.Normalize(ctx, content.MustParseURI(uri.String())))
				source, err := p.Query(ctx, uri, only("n"))
				require.NoError(rt, err)
				_, rows, err := drain(cursor.New(ctx, source), nil)
				require.NoError(rt, err)
				require.Equal(rt, [][]any{{int64(i)}}, rows, uri.String())
			}
			return undo
		})
		require.ErrorIs(rt, err, undo)
	})
}
