package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/transom/transom/bench/internal/bare"
	"github.com/transom/transom/cwindow"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
)

// onRow times loop on a cursor that stands on the one row of a statement.
func onRow(name string, t table, statement string, loop func(c *cursor.Cursor, n int, t *tally)) entry {
	return entry{name: name, open: func(l *lab) (*runner, error) {
		provider, err := sharedProvider(l, t)
		if err != nil {
			return nil, err
		}
		r, err := l.resolver(provider)
		if err != nil {
			return nil, err
		}
		c, err := r.QuerySQL(background, "content://"+t.id(), statement)
		if err != nil {
			return nil, err
		}
		c.First()
		return &runner{close: c.Close, pass: func(b batch) (tally, error) {
			t := tally{stride: b.Stride}
			loop(c, b.To-b.From, &t)
			return t, c.Err()
		}}, nil
	}}
}

func cells(d dataset) workload {
	return workload{name: "cell", title: "Read a cell of the current row", ops: d.scaled(1_000_000), per: "call", apart: true, entries: []entry{
		onRow("int64", d.small, "SELECT 1, 2, 3, 4", func(c *cursor.Cursor, n int, t *tally) {
			var sum int64
			for i := range n {
				sum += c.Int64(i & 3)
			}
			t.Rows, t.Sum = n, uint64(sum)
		}),
		onRow("view", d.small, "SELECT 'a', 'bb', 'ccc', 'dddd'", func(c *cursor.Cursor, n int, t *tally) {
			var sum int
			for i := range n {
				sum += len(c.View(i & 3))
			}
			t.Rows, t.Sum = n, uint64(sum)
		}),
		{name: "cgo-call", open: func(*lab) (*runner, error) {
			return &runner{pass: func(b batch) (tally, error) {
				for range b.To - b.From {
					bare.Nothing()
				}
				return tally{Rows: b.To - b.From}, nil
			}}, nil
		}},
	}}
}

// filledRows is Android's benchmark of a cursor that has its one row already.
func filledRows(d dataset) workload {
	shaped := func(name, kinds, values string) entry {
		return onRow(name, d.small, "SELECT "+values, func(c *cursor.Cursor, n int, t *tally) {
			for ; n > 0 && c.MoveTo(0); n-- {
				copyRow(c, kinds, t)
			}
		})
	}
	const uuid = ", '01234567-89ab-cdef-0123-456789abcdef'"
	referenced := onWindow("1-integer-ref", 1, func(w *cwindow.Window, n int, t *tally) error {
		for range n {
			ref := w.Clone()
			v, err := ref.Int64(0, 1)
			if err := errors.Join(err, ref.Close()); err != nil {
				return err
			}
			t.number(uint64(v))
			t.endRow()
		}
		return nil
	})
	return workload{
		name: "android-row", title: "Android's benchmark: move to a filled row and read it", ops: d.scaled(100_000), per: "row", apart: true,
		note: "1-integer-ref reads a cwindow.Window, taking and releasing a reference each time. user has 4 integers, a real and 3 texts, which are copied.",
		entries: []entry{
			shaped("1-integer", "i", "1"), referenced, shaped("10-integers", "iiiiiiiiii", "1, 2, 3, 4, 5, 6, 7, 8, 9, 10"),
			shaped("user", "iiiifttt", "1, 2, 3, 4, 0.5"+strings.Repeat(uuid, 3)),
		},
	}
}

const (
	windowColumns = 4
	windowRows    = 16384
)

// onWindow times loop on a window that starts with so many rows of integers.
func onWindow(name string, rows int, loop func(w *cwindow.Window, n int, t *tally) error) entry {
	return entry{name: name, open: func(*lab) (*runner, error) {
		w, err := cwindow.New(name, androidWindow, cwindow.Chunked)
		if err != nil {
			return nil, err
		}
		if err := writeWindow(w, rows); err != nil {
			return nil, errors.Join(err, w.Close())
		}
		return &runner{close: w.Close, pass: func(b batch) (t tally, err error) {
			err = loop(w, b.To-b.From, &t)
			return t, err
		}}, nil
	}}
}

func writeWindow(w *cwindow.Window, rows int) error {
	err := errors.Join(w.Clear(), w.SetNumColumns(windowColumns))
	for row := 0; row < rows && err == nil; row++ {
		err = w.AllocRow()
		for col := 0; col < windowColumns && err == nil; col++ {
			err = w.PutInt64(row, col, int64(row+col))
		}
	}
	return err
}

func locateCells(w *cwindow.Window, rows int) error {
	for i := range rows * windowColumns {
		if _, err := w.Type(i/windowColumns, i%windowColumns); err != nil {
			return err
		}
	}
	return nil
}

// windowCells is Android's benchmark of the window itself.
func windowCells() workload {
	w := workload{
		name: "android-window", title: "Android's benchmark: write or locate so many rows of 4 integers in a cwindow.Window",
		ops: windowRows, per: "cell", units: windowColumns,
	}
	add := func(name string, work func(*cwindow.Window, int) error) {
		for _, rows := range []int{4, 1024, windowRows} {
			w.entries = append(w.entries, onWindow(fmt.Sprint(name, "-", rows), rows, func(w *cwindow.Window, n int, t *tally) (err error) {
				for i := 0; i < n/rows && err == nil; i++ {
					err = work(w, rows)
					t.Rows += w.NumRows()
				}
				return err
			}))
		}
	}
	add("write", writeWindow)
	add("locate", locateCells)
	return w
}

var matrixSizes = []int{1, 100, 10_000}

// matrices is Android's benchmark of a cursor from another process.
func matrices(d dataset) workload {
	w := workload{
		name: "android-matrix", title: "Android's benchmark: walk a matrix of 512-byte rows from another process",
		ops: d.scaled(50), per: "query", apart: true,
	}
	for _, rows := range matrixSizes {
		w.entries = append(w.entries, entry{name: fmt.Sprint("rows-", rows), open: func(l *lab) (*runner, error) {
			provider, err := l.once("matrix", l.startMatrices)
			if err != nil {
				return nil, err
			}
			r, err := l.resolver(provider)
			uri := fmt.Sprint("content://matrix/", rows)
			return &runner{pids: []int{provider.pid}, pass: func(b batch) (tally, error) {
				return b.each(func(_ int, t *tally) error { return walkMatrix(r, uri, t) })
			}}, err
		}})
	}
	return w
}

func walkMatrix(r *content.Resolver, uri string, t *tally) error {
	c, err := r.Query(background, uri, content.Query{})
	if err != nil {
		return err
	}
	defer c.Close()
	for c.Next() {
		if c.Int64(0) != int64(c.Position()) {
			return fmt.Errorf("row %d holds %d", c.Position(), c.Int64(0))
		}
		t.endRow()
	}
	return c.Err()
}

func (l *lab) startMatrices() (endpoint, error) {
	dir, err := os.MkdirTemp(l.dir, "run")
	if err != nil {
		return endpoint{}, err
	}
	return l.startServer(placement{profile: l.profileFile("provider-matrix")}, dir, "matrix", dir)
}

// A matrixProvider answers content://matrix/N with N rows that it made beforehand.
type matrixProvider map[int64]*cursor.Matrix

func (p matrixProvider) Query(_ context.Context, uri content.URI, _ content.Query) (cursor.Source, error) {
	rows, err := uri.ID()
	if err != nil || p[rows] == nil {
		return nil, fmt.Errorf("no matrix at %v", uri)
	}
	return p[rows].Clone(), nil
}

func matrixRole(args []string) error {
	p, text := matrixProvider{}, strings.Repeat("!", 512)
	for _, rows := range matrixSizes {
		m := cursor.NewMatrix("index", "text")
		for i := range rows {
			if err := m.Add(i, text); err != nil {
				return err
			}
		}
		p[int64(rows)] = m
	}
	return host(args[0], "matrix", p)
}
