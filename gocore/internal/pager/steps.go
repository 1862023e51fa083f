package pager

import (
	"context"
	"time"

	"github.com/transom/transom/internal/page"
)

// This file turns single rows into pages, and pages into single rows.

// fillTime is how long rows from a slow source wait for their page to fill.
const fillTime = 50 * time.Millisecond

// A rowPacker fills stacked pages from a source that has no Filler.
type rowPacker struct {
	row     page.Draft
	pending bool // row did not fit the last page
	writer  page.Writer
}

func (p *rowPacker) fill(ctx context.Context, src *Abilities, t Target) (Filled, error) {
	p.writer.Reset(t.Mem, len(src.Columns))
	done, err := p.copyRows(ctx, src, t.MaxRows)
	f := Filled{Rows: p.writer.Rows(), Done: done}
	f.Head, f.Tail = p.writer.Used()
	if p.pending && f.Rows == 0 {
		f.Need = p.row.Size()
	}
	return f, err
}

func (p *rowPacker) copyRows(ctx context.Context, src *Abilities, maxRows int) (done bool, err error) {
	defer contain(&err)
	for began := time.Now(); ; {
		if !p.pending {
			if err := ctx.Err(); err != nil {
				return false, err
			}
			p.row.Reset(len(src.Columns))
			ok, err := src.Stepper.Step(ctx, &p.row)
			if err == nil {
				err = p.row.Err()
			}
			if !ok || err != nil {
				return err == nil, err
			}
		}
		p.pending = !p.writer.Append(&p.row)
		if p.pending || p.writer.Rows() == maxRows || time.Since(began) > fillTime {
			return false, nil
		}
	}
}

// A Walker gives the rows of one page, one at a time. The zero Walker has none.
type Walker struct {
	reader     page.Reader
	next, rows int
}

// Turn starts on the first row of p.
func (w *Walker) Turn(p page.Page) error {
	w.next, w.rows = 0, 0
	err := w.reader.Reset(p)
	if err == nil {
		w.rows = p.Rows
	}
	return err
}

// Restart goes back to the first row of the page.
func (w *Walker) Restart() { w.next = 0 }

// Step copies the next row. When a page is used up it calls turn, which calls
// Turn or reports that there are no more pages.
func (w *Walker) Step(into *page.Draft, turn func() (more bool, err error)) (bool, error) {
	for w.next == w.rows {
		if more, err := turn(); !more || err != nil {
			return false, err
		}
	}
	w.next++
	err := w.reader.Copy(w.next-1, into)
	return err == nil, err
}
