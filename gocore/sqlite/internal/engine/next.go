package engine

import (
	"context"

	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/internal/pager"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
	"github.com/transom/transom/internal/page"
)

// The page behind Step starts small, so that the first row comes early.
const (
	firstStepPage = 2 << 10
	maxStepPage   = 128 << 10
)

// A stepPage holds the rows that Step is giving out.
type stepPage struct {
	mem    []byte
	walker pager.Walker
	need   int // the room for a row that did not fit
	fills  int
	done   bool
}

// rewind succeeds if the page holds the whole result.
func (p *stepPage) rewind() bool {
	if p.fills != 1 || !p.done {
		return false
	}
	p.walker.Restart()
	return true
}

// Next implements [cursor.Source].
func (r *Rows) Next(ctx context.Context, into *cursor.Row) (bool, error) {
	return r.Step(ctx, (*page.Draft)(into))
}

// Step gives the rows one by one, for a caller that filters or merges them.
func (r *Rows) Step(ctx context.Context, into *page.Draft) (bool, error) {
	if r.stepping == nil {
		r.stepping = new(stepPage)
	}
	p := r.stepping
	return p.walker.Step(into, func() (bool, error) {
		if p.done {
			return false, nil
		}
		return true, p.refill(ctx, r)
	})
}

func (p *stepPage) refill(ctx context.Context, r *Rows) (err error) {
	if size := max(p.need, min(max(firstStepPage, 4*len(p.mem)), maxStepPage)); size != len(p.mem) {
		if p.mem, err = sqlconn.RoomFor(size); err != nil {
			return err
		}
	}
	filled, err := r.fill(ctx, pager.Target{Mem: p.mem, Layout: page.Stacked})
	if err != nil && filled.Rows == 0 {
		return err // after some rows, the next fill gives it again
	}
	p.need, p.done = filled.Need, filled.Done && err == nil
	p.fills++
	return p.walker.Turn(page.Page{Mem: p.mem, Layout: page.Stacked, Rows: filled.Rows, Cols: len(r.Columns())})
}
