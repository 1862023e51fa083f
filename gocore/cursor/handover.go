package cursor

import (
	"context"

	"github.com/transom/transom/gocore/internal/pager"
	"github.com/transom/transom/internal/page"
)

// Source hands the cursor over as a [Source] of all its rows, so that a
// provider can return what it has queried from another. Closing the Source
// closes the cursor, which must not be used in between.
func (c *Cursor) Source() Source {
	c.MoveTo(-1)
	h := handedOver{c}
	return sourceOf(pager.Abilities{Columns: c.columns, Types: c.types, Extras: c.extras, Stepper: h, Rewinder: h, Counter: h, Closer: c})
}

type handedOver struct{ c *Cursor }

func (h handedOver) Step(ctx context.Context, row *page.Draft) (bool, error) {
	h.c.ctx = ctx
	if !h.c.Next() {
		return false, h.c.err
	}
	for col := range h.c.columns {
		row.Set(col, h.c.get(col))
	}
	return h.c.err == nil, h.c.err
}

func (h handedOver) Rewind(context.Context) error {
	h.c.MoveTo(-1)
	return h.c.err
}

func (h handedOver) Count(ctx context.Context) (int, error) {
	h.c.ctx = ctx
	return h.c.Count()
}
