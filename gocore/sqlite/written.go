package sqlite

import (
	"context"

	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/internal/pager"
	"github.com/transom/transom/internal/page"
)

// Abilities implements pager.Able, so that RETURNING has declared types.
func (w *written) Abilities() pager.Abilities {
	step := func(ctx context.Context, row *page.Draft) (bool, error) { return w.Next(ctx, (*cursor.Row)(row)) }
	return pager.Abilities{Columns: w.result.Columns, Types: w.result.Types, Extras: w.Extras(), Stepper: pager.StepFunc(step), Closer: w}
}
