package cursor_test

import (
	"context"
	"errors"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/cursor"
)

var errCutShort = errors.New("cut short")

// failingAt gives the rows of src until its first column is n, and then an error.
func failingAt(src cursor.Source, n int64) cursor.Source {
	return cursor.Wrap(src, cursor.Hooks{Row: func(_ context.Context, row *cursor.Row) (bool, error) {
		if row.Value(0) == n {
			return false, errCutShort
		}
		return true, nil
	}})
}

func countingCloses(src cursor.Source, closes *int) cursor.Source {
	return cursor.Wrap(src, cursor.Hooks{Close: func() error { *closes++; return nil }})
}

func mustMerge(t *testing.T, sources ...cursor.Source) cursor.Source {
	t.Helper()
	src, err := cursor.Merge(sources...)
	require.NoError(t, err)
	return src
}

func TestMerge_Concatenates(t *testing.T) {
	assert.Empty(t, cellsOf(t, mustMerge(t, nil, nil)))
	merged := mustMerge(t, sequence(t, 1, 5), nil, cursor.NewMatrix("N"), sequence(t, 6, 10))
	assert.Equal(t, cellsOf(t, sequence(t, 1, 10)), cellsOf(t, merged))
}

func TestMerge_CountsAndMovesBackAfterClosingAPart(t *testing.T) {
	for name, last := range map[string]cursor.Source{
		"counted": sequence(t, 100, 49_999),
		"read":    struct{ cursor.Source }{sequence(t, 100, 49_999)},
	} {
		closes := 0
		c := cursorOver(t, mustMerge(t, countingCloses(sequence(t, 0, 99), &closes), countingCloses(last, &closes)))
		require.True(t, c.MoveTo(100))
		assert.Equal(t, 1, closes, name)
		n, err := c.Count()
		require.NoError(t, err)
		assert.Equal(t, 50_000, n, name)
		for _, pos := range []int{49_999, 0, 100, 99} {
			require.True(t, c.MoveTo(pos))
			assert.EqualValues(t, pos, c.Int64(0))
		}
		require.NoError(t, c.Close())
		assert.Equal(t, 2, closes, name)
	}
}

func TestMerge_RefusesOtherColumnsAndClosesAll(t *testing.T) {
	closes := 0
	_, err := cursor.Merge(countingCloses(cursor.NewMatrix("a", "b"), &closes), countingCloses(cursor.NewMatrix("b", "a"), &closes))
	assert.ErrorIs(t, err, errcode.Invalid)
	assert.ErrorContains(t, err, `["a" "b"] with ["b" "a"]`)
	assert.Equal(t, 2, closes)
}

func TestMerge_StopsAtAPartThatFails(t *testing.T) {
	c := cursorOver(t, mustMerge(t, failingAt(sequence(t, 0, 5), 3), sequence(t, 6, 9)))
	assert.False(t, c.MoveTo(3))
	assert.ErrorIs(t, c.Err(), errCutShort)
}
