package cursor_test

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/cursor"
)

// matrixOf fills a matrix, whose columns are separated by spaces, from left to right.
func matrixOf(t testing.TB, columns string, cells ...any) *cursor.Matrix {
	t.Helper()
	m := cursor.NewMatrix(strings.Fields(columns)...)
	for n := len(m.Columns()); len(cells) > 0; cells = cells[n:] {
		require.NoError(t, m.Add(cells[:n]...))
	}
	return m
}

// sequence is a matrix of the integers from first to last.
func sequence(t testing.TB, first, last int) *cursor.Matrix {
	t.Helper()
	m := cursor.NewMatrix("n")
	for n := first; n <= last; n++ {
		require.NoError(t, m.Add(n))
	}
	return m
}

func cursorOver(t testing.TB, src cursor.Source) *cursor.Cursor {
	c := cursor.New(t.Context(), src)
	t.Cleanup(func() { c.Close() })
	return c
}

// cellsOf reads src from left to right and top to bottom.
func cellsOf(t testing.TB, src cursor.Source) (cells []any) {
	t.Helper()
	c := cursor.New(t.Context(), src)
	defer c.Close()
	for c.Next() {
		for col := range src.Columns() {
			cells = append(cells, c.Value(col))
		}
	}
	require.NoError(t, c.Err())
	return cells
}

func TestMatrix_KeepsEveryClass(t *testing.T) {
	cells := []any{
		nil, int64(math.MinInt64), int64(math.MaxInt64), int64(0), 1.5, math.Inf(-1),
		"", "a\x00\xff", []byte{}, []byte{0, 1}, strings.Repeat("x", 3<<20), nil,
	}
	assert.Equal(t, cells, cellsOf(t, matrixOf(t, "a b c", cells...)))
	assert.Equal(t, []any{int64(1), int64(7), 0.5}, cellsOf(t, matrixOf(t, "a", true, uint8(7), float32(0.5))))
}

func TestMatrix_NumbersAndTextReadAlike(t *testing.T) {
	c := cursorOver(t, matrixOf(t, "a b", 3, 5.0, "3", "5"))
	for range 2 {
		require.True(t, c.Next())
		assert.Equal(t, int64(3), c.Int64(0))
		assert.Equal(t, 5.0, c.Float64(1))
	}
}

func TestMatrix_RefusesABadRowWhole(t *testing.T) {
	m := matrixOf(t, "a b", "x", "y")
	assert.ErrorIs(t, m.Add(), errcode.Invalid)
	assert.ErrorIs(t, m.Add(1, 2, 3), errcode.Invalid)
	assert.ErrorIs(t, m.Add(1, struct{}{}), errcode.Type)
	assert.ErrorIs(t, m.Add(1, uint64(math.MaxUint64)), errcode.Range)
	blob := []byte("z")
	require.NoError(t, m.Add(blob, nil))
	blob[0] = '!'
	assert.Equal(t, 2, m.Len())
	assert.Equal(t, []any{"x", "y", []byte("z"), nil}, cellsOf(t, m))
}

func TestMatrix_MovesAboutManyPagesAndIsReadAgainAfterClose(t *testing.T) {
	m := sequence(t, 0, 49_999)
	for range 2 {
		c := cursorOver(t, m)
		n, err := c.Count()
		require.NoError(t, err)
		assert.Equal(t, 50_000, n)
		for _, pos := range []int{0, 49_999, 3, 30_000} {
			require.True(t, c.MoveTo(pos))
			assert.EqualValues(t, pos, c.Int64(0))
		}
		require.NoError(t, c.Close())
	}
}

func TestMatrix_ClonesAreIndependent(t *testing.T) {
	m := matrixOf(t, "a", "1")
	clone := m.Clone()
	require.NoError(t, m.Add("2"))
	require.NoError(t, clone.Add("3"))
	assert.Equal(t, []any{"1", "2"}, cellsOf(t, m))
	assert.Equal(t, []any{"1", "3"}, cellsOf(t, clone))
}

func TestMatrix_DoesNotAllocateForEachRow(t *testing.T) {
	row := []any{int64(1 << 40), "title", 0.5}
	assert.Less(t, testing.AllocsPerRun(1, func() {
		m := cursor.NewMatrix("a", "b", "c")
		for range 50_000 {
			_ = m.Add(row...)
		}
		c := cursor.New(t.Context(), m)
		defer c.Close()
		if !c.MoveTo(49_999) {
			t.Error("rows are missing")
		}
	}), 500.0)
}

func ExampleMatrix() {
	m := cursor.NewMatrix("_id", "title", "done")
	fmt.Println(m.Add(1, "Milk", false))
	fmt.Println(m.Add(2, "Rent"))
	// Output:
	// <nil>
	// 2 values for the 3 columns ["_id" "title" "done"]
}
