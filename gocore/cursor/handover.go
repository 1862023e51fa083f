package cursor

import "context"

// Source hands the cursor over as a [Source] of all its rows, so that a
// provider can return what it has queried from another. Closing the Source
// closes the cursor, which must not be used in between.
func (c *Cursor) Source() Source {
	c.MoveTo(-1)
	return handedOver{c}
}

type handedOver struct{ c *Cursor }

func (h handedOver) Columns() []string      { return h.c.columns }
func (h handedOver) Extras() map[string]any { return h.c.Extras() }
func (h handedOver) Close() error           { return h.c.Close() }

func (h handedOver) Next(ctx context.Context, row *Row) (bool, error) {
	h.c.ctx = ctx
	if !h.c.Next() {
		return false, h.c.err
	}
	for col := range h.c.columns {
		row.draft().Set(col, h.c.get(col))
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
