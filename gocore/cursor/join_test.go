package cursor_test

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/cursor"
)

// joinSteps joins on all columns, and describes each step by its side and first cell.
func joinSteps(t *testing.T, left, right cursor.Source) (steps []string, err error) {
	l, r := cursorOver(t, left), cursorOver(t, right)
	for side, err := range cursor.Join(l, l.Columns(), r, r.Columns()) {
		if err != nil {
			return steps, err
		}
		on := l
		if side == cursor.Right {
			on = r
		}
		steps = append(steps, fmt.Sprint(side, ":", on.Value(0)))
	}
	return steps, nil
}

func TestJoin_Steps(t *testing.T) {
	for name, tc := range map[string]struct {
		left, right cursor.Source
		want        []string
	}{
		"overlap":     {sequence(t, 8, 10), sequence(t, 10, 11), []string{"left:8", "left:9", "both:10", "right:11"}},
		"empty left":  {cursor.NewMatrix("a"), sequence(t, 1, 1), []string{"right:1"}},
		"both empty":  {cursor.NewMatrix("a"), cursor.NewMatrix("b"), nil},
		"equal keys":  {matrixOf(t, "a", nil, 1, 1), matrixOf(t, "a", nil, 1.0), []string{"both:<nil>", "both:1", "left:1"}},
		"two columns": {matrixOf(t, "a b", 1, "y", 2, "a"), matrixOf(t, "a b", 1, "x", 2, "a"), []string{"right:1", "left:1", "both:2"}},
	} {
		steps, err := joinSteps(t, tc.left, tc.right)
		require.NoError(t, err, name)
		assert.Equal(t, tc.want, steps, name)
	}
}

func TestJoin_AndroidCase(t *testing.T) {
	l := cursorOver(t, mustMerge(t, sequence(t, 1, 7), sequence(t, 18, 20)))
	r := cursorOver(t, sequence(t, 11, 20))
	require.True(t, l.Last(), "a join starts from the top wherever the cursors are")
	counts := map[cursor.Side]int{}
	for side, err := range cursor.Join(l, []string{"N"}, r, []string{"n"}) {
		require.NoError(t, err)
		counts[side]++
	}
	assert.Equal(t, map[cursor.Side]int{cursor.Left: 7, cursor.Right: 7, cursor.Both: 3}, counts)
}

func TestJoin_OrdersValuesAsSQLiteDoes(t *testing.T) {
	db := memoryDatabase(t)
	values := []any{
		nil, math.Inf(-1), int64(math.MinInt64), -0x1p63, -1, 0, 0.0, 0.5, 9, 10, int64(1<<53 + 1), 0x1p53, int64(math.MaxInt64), 0x1p63,
		"", "10", "9", "B", "a", "\uffff", "\U00010000", []byte{}, []byte("9"),
	}
	for _, a := range values {
		for _, b := range values {
			var want string
			require.NoError(t, db.QueryRow(`SELECT CASE WHEN ?1 IS ?2 THEN 'both' WHEN ?1 IS NULL OR ?1 < ?2 THEN 'left' ELSE 'right' END`, a, b).Scan(&want))
			steps, err := joinSteps(t, matrixOf(t, "k", a), matrixOf(t, "k", b))
			require.NoError(t, err)
			assert.Equal(t, want, steps[0][:len(want)], "%#v and %#v", a, b)
		}
	}
}

func TestJoin_EndsInAnErrorRatherThanAWrongAnswer(t *testing.T) {
	steps, err := joinSteps(t, sequence(t, 1, 3), matrixOf(t, "n", 2, 1))
	assert.ErrorContains(t, err, "row 1 of the right cursor is out of order")
	assert.Equal(t, []string{"left:1", "both:2"}, steps)

	steps, err = joinSteps(t, failingAt(sequence(t, 1, 3), 2), sequence(t, 1, 3))
	assert.ErrorIs(t, err, errCutShort)
	assert.False(t, slices.Contains(steps, "right:2"))

	_, err = joinSteps(t, cursor.NewMatrix("a", "b"), cursor.NewMatrix("a"))
	assert.ErrorIs(t, err, errcode.Invalid)

	var errs []error
	for _, err := range cursor.Join(cursorOver(t, sequence(t, 1, 3)), []string{"n"}, cursorOver(t, sequence(t, 1, 3)), []string{"x"}) {
		errs = append(errs, err)
	}
	require.Len(t, errs, 1)
	assert.ErrorIs(t, errs[0], errcode.NotFound)
}
