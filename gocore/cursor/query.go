package cursor

import (
	"context"

	"github.com/transom/transom/errcode"
)

// Extras returns what the provider says about the result as a whole, or nil.
func (c *Cursor) Extras() map[string]any { return c.extras }

// Respond sends a message to the cursor's source and returns its answer. It is
// errcode.Unsupported unless the source is a [Responder].
func (c *Cursor) Respond(ctx context.Context, extras map[string]any) (map[string]any, error) {
	if c.feed == nil {
		return nil, errClosed
	}
	return c.feed.Respond(ctx, extras)
}

// Changed returns a channel that is closed once the data may have changed
// since the query ran, even if that was before this call. The cursor goes on
// showing its snapshot until [Cursor.Requery].
//
// A cursor that is closed, or did not come from a resolver, gives nil.
func (c *Cursor) Changed() <-chan struct{} {
	if c.live != nil {
		return c.live.Changed(c.ctx)
	}
	return nil
}

// Requery runs the query again, and puts the cursor before the first row of
// the new result, with ctx as its context and no error. If it fails, the
// cursor is as it was.
func (c *Cursor) Requery(ctx context.Context) error {
	if c.feed == nil {
		return errClosed
	}
	if c.live == nil {
		return errcode.Unsupported.Errorf("only a cursor from a resolver's Query can be run again")
	}
	src, err := c.live.Requery(ctx)
	if err != nil {
		return err
	}
	c.Close()
	c.open(ctx, src)
	return nil
}
