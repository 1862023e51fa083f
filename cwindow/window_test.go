//go:build cgo

package cwindow_test

import (
	"bytes"
	"errors"
	"log/slog"
	"math"
	"runtime"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/cwindow"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/testenv"
)

var layouts = map[string]cwindow.Layout{"chunked": cwindow.Chunked, "stacked": cwindow.Stacked}

func eachLayout(t *testing.T, test func(*testing.T, cwindow.Layout)) {
	for name, layout := range layouts {
		t.Run(name, func(t *testing.T) {
			testenv.NoLeaks(t)
			test(t, layout)
		})
	}
}

func newWindow(t testing.TB, size int, layout cwindow.Layout, rows ...[]any) *cwindow.Window {
	t.Helper()
	w := must(cwindow.New("test", size, layout))
	t.Cleanup(func() { w.Close() })
	for r, row := range rows {
		require.NoError(t, w.SetNumColumns(len(row)))
		require.NoError(t, w.AllocRow())
		for c, v := range row {
			require.NoError(t, put(w, r, c, v))
		}
	}
	return w
}

func put(w *cwindow.Window, row, col int, value any) error {
	switch v := value.(type) {
	case int64:
		return w.PutInt64(row, col, v)
	case float64:
		return w.PutFloat64(row, col, v)
	case string:
		return w.PutText(row, col, v)
	case []byte:
		return w.PutBlob(row, col, v)
	}
	return w.PutNull(row, col)
}

func handOver(t testing.TB, w *cwindow.Window) *cwindow.Window {
	e := must(w.Export())
	defer e.Close()
	adopted := must(cwindow.Adopt(e))
	t.Cleanup(func() { adopted.Close() })
	return adopted
}

func TestNew_RefusesBadArguments(t *testing.T) {
	for _, c := range [][2]int{{-1, 0}, {-1, 1}, {419, 0}, {4096, 2}} {
		_, err := cwindow.New("bad", c[0], cwindow.Layout(c[1]))
		assert.ErrorIs(t, err, errcode.Invalid, c)
	}
}

func TestWindow_ColumnsAreSetOnce(t *testing.T) {
	eachLayout(t, func(t *testing.T, layout cwindow.Layout) {
		w := newWindow(t, 1024, layout)
		assert.ErrorIs(t, w.SetNumColumns(-1), errcode.Invalid)
		require.NoError(t, w.SetNumColumns(4))
		require.NoError(t, w.SetNumColumns(4))
		assert.ErrorIs(t, w.SetNumColumns(5), errcode.Invalid)
		assert.ErrorIs(t, w.SetNumColumns(3), errcode.Invalid)
		assert.Equal(t, 4, w.NumColumns())

		w = newWindow(t, 1024, layout, []any{}, []any{})
		assert.ErrorIs(t, w.SetNumColumns(4), errcode.Invalid)
		assert.ErrorIs(t, w.PutText(0, 0, "x"), errcode.Range)
		for rows := 2; rows > 0; rows-- {
			assert.Equal(t, rows, w.NumRows())
			require.NoError(t, w.FreeLastRow())
		}
		assert.ErrorIs(t, w.FreeLastRow(), errcode.Range)
	})
}

func TestStacked_SlotsComeBack(t *testing.T) {
	w := newWindow(t, 1024, cwindow.Stacked)
	assert.Equal(t, []int{0, 0, 1024, 1024}, []int{w.NumRows(), w.NumColumns(), w.Size(), w.FreeSpace()})
	require.NoError(t, w.SetNumColumns(60))
	require.NoError(t, w.AllocRow())
	assert.ErrorIs(t, w.AllocRow(), cwindow.ErrFull)
	assert.Equal(t, 64, w.FreeSpace())
	require.NoError(t, w.FreeLastRow())
	assert.Equal(t, 1024, w.FreeSpace())
}

func TestWindow_NoSuchCell(t *testing.T) {
	eachLayout(t, func(t *testing.T, layout cwindow.Layout) {
		row := make([]any, 3)
		w := newWindow(t, 1024, layout, row, row, row)
		for _, at := range [][2]int{{0, 3}, {3, 0}, {3, 3}, {-1, 0}, {0, -1}, {-1, -1}, {math.MinInt, 0}, {0, math.MinInt}} {
			assert.ErrorIs(t, w.PutInt64(at[0], at[1], 1), errcode.Range, at)
			_, err := w.Type(at[0], at[1])
			assert.ErrorIs(t, err, errcode.Range, at)
		}
	})
}

func TestStacked_InflatesOnce(t *testing.T) {
	testenv.NoLeaks(t)
	row := []any{int64(0xCAFE), bytes.Repeat([]byte{42}, 8192), int64(0xFACE), nil}
	w := newWindow(t, 2<<20, cwindow.Stacked, row)
	e := must(w.Export())
	assert.Equal(t, []int{16384, 8192 + 64}, []int{w.Size(), len(e.Inline)})
	assert.Nil(t, e.File)

	row[3] = row[1]
	require.NoError(t, w.PutBlob(0, 3, must(w.View(0, 1))), "the source is in the memory that inflating frees")
	assert.Equal(t, []int{2 << 20, 2<<20 - 16384 - 64}, []int{w.Size(), w.FreeSpace()})
	assert.Equal(t, [][]any{row}, readAll(t, w))
	require.NoError(t, w.Clear())
	assert.Equal(t, 2<<20, w.Size())
}

func TestWindow_FailedPutKeepsTheCell(t *testing.T) {
	eachLayout(t, func(t *testing.T, layout cwindow.Layout) {
		rows := [][]any{{make([]byte, 8000)}, {"kept"}}
		w := newWindow(t, 10000, layout, rows...)
		assert.ErrorIs(t, w.PutBlob(1, 0, make([]byte, 8000)), cwindow.ErrFull)
		assert.Equal(t, rows, readAll(t, w))
	})
}

func TestChunked_RowsFreedAcrossSeveralChunks(t *testing.T) {
	w := newWindow(t, 1<<16, cwindow.Chunked)
	require.NoError(t, w.SetNumColumns(1))
	var rows [][]any
	for round, target := range []int{350, 50, 420, 199, 201} {
		for ; len(rows) > target; rows = rows[:len(rows)-1] {
			require.NoError(t, w.FreeLastRow())
		}
		for r := len(rows); r < target; r++ {
			rows = append(rows, []any{int64(1000*round + r)})
			require.NoError(t, w.AllocRow())
			require.NoError(t, put(w, r, 0, rows[r][0]))
		}
		assert.Equal(t, rows, readAll(t, w))
		assert.Equal(t, rows, readAll(t, handOver(t, w)))
	}
}

func TestWindow_Getters(t *testing.T) {
	const n = 0xAABBCCDDFF
	w := newWindow(t, 4096, cwindow.Chunked, []any{nil, "", "733295205887", int64(n), float64(n), []byte{1}})
	for col, want := range [][]any{
		{cwindow.Null, int64(0), 0.0, "", []byte(nil)},
		{cwindow.Text, int64(0), 0.0, "", []byte{}},
		{cwindow.Text, int64(n), float64(n), "733295205887", []byte("733295205887")},
		{cwindow.Integer, int64(n), float64(n), "733295205887", []byte("733295205887")},
		{cwindow.Float, int64(n), float64(n), "733295205887.0", []byte("733295205887.0")},
	} {
		assert.Equal(t, want, []any{must(w.Type(0, col)), must(w.Int64(0, col)), must(w.Float64(0, col)), must(w.Text(0, col)), must(w.View(0, col))})
		_, err := w.Blob(0, col)
		assert.Equal(t, want[0] == cwindow.Integer || want[0] == cwindow.Float, errors.Is(err, errcode.Type), "a number is no blob")
	}
	_, err := w.Text(0, 5)
	assert.ErrorIs(t, err, errcode.Type)
	must(w.Blob(0, 5))[0] = 2
	assert.Equal(t, []byte{1}, must(w.View(0, 5)))
}

func TestWindow_StartPosition(t *testing.T) {
	eachLayout(t, func(t *testing.T, layout cwindow.Layout) {
		w := newWindow(t, 4096, layout, []any{int64(0)}, []any{int64(1)})
		assert.ErrorIs(t, w.SetStartPosition(-1), errcode.Invalid)
		require.NoError(t, w.SetStartPosition(3))
		require.NoError(t, w.PutText(4, 0, "Test String"))
		other := handOver(t, w)
		assert.Equal(t, 3, other.StartPosition())
		assert.Equal(t, [][]any{{int64(0)}, {"Test String"}}, readAll(t, other))
		_, err := w.Blob(0, 0)
		assert.ErrorIs(t, err, errcode.Range)
		require.NoError(t, w.Clear())
		assert.Equal(t, []int{0, 0, 0}, []int{w.StartPosition(), w.NumRows(), w.NumColumns()})
	})
}

func TestWindow_EachHandleClosesItself(t *testing.T) {
	eachLayout(t, func(t *testing.T, layout cwindow.Layout) {
		w := newWindow(t, 4096, layout, []any{"alive"})
		clone := w.Clone()
		defer clone.Close()
		require.NoError(t, w.Close())
		require.NoError(t, w.Close())
		assert.Equal(t, "alive", must(clone.Text(0, 0)))
		for _, closed := range []*cwindow.Window{w, w.Clone(), {}} {
			assert.ErrorIs(t, closed.AllocRow(), errcode.Closed)
			_, err := closed.Text(0, 0)
			assert.ErrorIs(t, err, errcode.Closed)
			assert.Nil(t, closed.Image())
			assert.NoError(t, closed.Close())
		}
	})
}

func TestWindow_CloseDuringReads(t *testing.T) {
	eachLayout(t, func(t *testing.T, layout cwindow.Layout) {
		text := strings.Repeat("x", 50000)
		w := newWindow(t, 1<<20, layout, []any{text})
		var started, readers sync.WaitGroup
		for range 4 {
			started.Add(1)
			readers.Go(func() {
				got, err := w.Text(0, 0)
				started.Done()
				for ; err == nil; got, err = w.Text(0, 0) {
					assert.True(t, got == text)
				}
				assert.ErrorIs(t, err, errcode.Closed)
			})
		}
		started.Wait()
		w.Close()
		readers.Wait()
	})
}

type lines chan string

func (l lines) Write(p []byte) (int, error) {
	l <- string(p)
	return len(p), nil
}

func TestWindow_LeakIsReported(t *testing.T) {
	logged := make(lines, 16)
	defer slog.SetDefault(slog.Default())
	slog.SetDefault(slog.New(slog.NewTextHandler(logged, nil)))
	must(cwindow.New("closed", 100, cwindow.Stacked)).Close()
	must(cwindow.New("forgotten", 100, cwindow.Stacked))
	testenv.Eventually(t, "the leak is logged", func() bool {
		runtime.GC()
		return len(logged) > 0
	})
	assert.Contains(t, <-logged, `window was never closed" name=forgotten`)
	assert.Empty(t, logged)
}
