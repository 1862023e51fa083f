package cwindow_test

import (
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/cwindow"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/cursor"
)

func TestFromCursor_SharesTheRowsInHand(t *testing.T) {
	rows := cursor.NewMatrix("text")
	require.NoError(t, rows.Add("before"))
	c := cursorOver(t, rows)
	_, err := cwindow.FromCursor(c)
	require.ErrorIs(t, err, errcode.Range)

	require.True(t, c.Next())
	w, err := cwindow.FromCursor(c)
	require.NoError(t, err)
	defer w.Close()
	view, err := w.View(0, 0)
	require.NoError(t, err)
	copy(c.View(0), "shared") // which a program must not do
	text, err := w.Text(0, 0)
	require.NoError(t, err)
	assert.Equal(t, "shared", text)
	assert.Equal(t, "before", string(view), "a view must outlast the cursor's memory")
	assert.ErrorIs(t, w.PutNull(0, 0), errcode.ReadOnly)

	require.NoError(t, w.SetStartPosition(7))
	require.NoError(t, w.Close())
	require.True(t, c.First())
	assert.Equal(t, "shared", c.Text(0))
	require.NoError(t, c.Close())
	_, err = cwindow.FromCursor(c)
	assert.ErrorIs(t, err, errcode.Closed)
}

func TestFromCursor_IsReadWhileItsCursorMovesOn(t *testing.T) {
	c := cursorOver(t, sequence(t, 0, 99_999))
	require.True(t, c.MoveTo(5000))
	w, err := cwindow.FromCursor(c)
	require.NoError(t, err)
	defer w.Close()
	var reader sync.WaitGroup
	defer reader.Wait()
	reader.Go(func() {
		for row := w.StartPosition(); row < w.StartPosition()+w.NumRows(); row++ {
			n, err := w.Int64(row, 0)
			assert.NoError(t, err)
			assert.EqualValues(t, row, n)
		}
	})
	require.True(t, c.Last())
}

func TestSource_ChecksItsArguments(t *testing.T) {
	c := cursorOver(t, sequence(t, 1, 3))
	require.True(t, c.Next())
	w, err := cwindow.FromCursor(c)
	require.NoError(t, err)
	_, err = w.Source()
	assert.ErrorContains(t, err, "0 names for a window of")

	src, err := w.Source(c.Columns()...)
	require.NoError(t, err)
	require.NoError(t, w.Close())
	again := cursorOver(t, src)
	require.True(t, again.Last())
	assert.EqualValues(t, 3, again.Int64(0))
	_, err = w.Source(c.Columns()...)
	assert.ErrorIs(t, err, errcode.Closed)
}

func cursorOver(t *testing.T, src cursor.Source) *cursor.Cursor {
	c := cursor.New(t.Context(), src)
	t.Cleanup(func() { c.Close() })
	return c
}

func sequence(t *testing.T, first, last int) *cursor.Matrix {
	rows := cursor.NewMatrix("n")
	for n := first; n <= last; n++ {
		require.NoError(t, rows.Add(n))
	}
	return rows
}
