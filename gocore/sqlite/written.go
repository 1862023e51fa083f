package sqlite

import (
	"context"

	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/internal/pager"
	"github.com/transom/transom/gocore/sqlite/internal/engine"
	"github.com/transom/transom/internal/page"
)

// written is the source for a statement that wrote: its counts, and the rows of its RETURNING.
type written struct {
	result  engine.WriteResult
	release func() // stops the rows counting toward their caller's memory
	next    int
}

func (w *written) Columns() []string { return w.result.Columns }
func (w *written) Close() error {
	w.release()
	return nil
}

func (w *written) Next(_ context.Context, row *cursor.Row) (bool, error) {
	if w.next == len(w.result.Rows) {
		return false, nil
	}
	for col, v := range w.result.Rows[w.next] {
		row.Set(col, v)
	}
	w.next++
	return true, nil
}

func (w *written) Extras() map[string]any {
	return map[string]any{content.ExtraCount: int64(w.result.Changes), content.ExtraLastID: w.result.LastID}
}

// Abilities implements pager.Able, so that RETURNING has declared types.
func (w *written) Abilities() pager.Abilities {
	step := func(ctx context.Context, row *page.Draft) (bool, error) { return w.Next(ctx, (*cursor.Row)(row)) }
	return pager.Abilities{Columns: w.result.Columns, Types: w.result.Types, Extras: w.Extras(), Stepper: pager.StepFunc(step), Closer: w}
}
