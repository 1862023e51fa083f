package engine

import (
	"context"

	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/internal/pager"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
	"github.com/transom/transom/internal/page"
)

// The page behind Next starts small, so that the first row comes early.
const (
	firstReadAhead = 2 << 10
	maxReadAhead   = 128 << 10
)

// A readAhead holds the page of rows that Next is giving out.
type readAhead struct {
	mem        []byte
	reader     page.Reader
	next, rows int
	fills      int
	done       bool
}

// rewind succeeds if the page holds the whole result.
func (a *readAhead) rewind() bool {
	if a.fills != 1 || !a.done {
		return false
	}
	a.next = 0
	return true
}

func (a *readAhead) forget() { *a = readAhead{mem: a.mem} }

// Next implements [cursor.Source], for callers that wrap or merge sources.
func (r *Rows) Next(ctx context.Context, into *cursor.Row) (bool, error) {
	if r.ahead == nil {
		r.ahead = new(readAhead)
	}
	a := r.ahead
	for need := 0; a.next == a.rows; {
		if a.done {
			return false, nil
		}
		var err error
		if need, err = a.refill(ctx, r, need); err != nil {
			return false, err
		}
	}
	var row page.Row
	if err := a.reader.Seek(a.next, &row); err != nil {
		return false, err
	}
	a.next++
	for col := range r.columns {
		v, err := row.Value(col)
		if err != nil {
			return false, err
		}
		(*page.Draft)(into).Set(col, v)
	}
	return true, nil
}

// refill returns the room that the next row needs if it did not fit.
func (a *readAhead) refill(ctx context.Context, r *Rows, need int) (_ int, err error) {
	if size := max(need, min(max(firstReadAhead, 4*len(a.mem)), maxReadAhead)); size != len(a.mem) {
		if a.mem, err = sqlconn.RoomFor(size); err != nil {
			return 0, err
		}
	}
	filled, err := r.fill(ctx, pager.Target{Mem: a.mem, Layout: page.Stacked})
	if err != nil && filled.Rows == 0 {
		return 0, err // after some rows, the next fill gives it again
	}
	a.next, a.rows, a.done = 0, filled.Rows, filled.Done && err == nil
	a.fills++
	return filled.Need, a.reader.Reset(page.Page{Mem: a.mem, Layout: page.Stacked, Rows: filled.Rows, Cols: len(r.columns)})
}
