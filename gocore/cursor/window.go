package cursor

import (
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/window"
)

// Package cwindow calls this in place of a method that names its Window. If this
// package imported that one, every client would be built with cgo.
func init() {
	window.OfCursor = func(c any) (*window.Handle, error) { return c.(*Cursor).window() }
}

// window returns another reference to the rows in hand.
func (c *Cursor) window() (*window.Handle, error) {
	switch {
	case c.feed == nil:
		return nil, errClosed
	case uint(c.pos-c.start) >= uint(c.rows):
		return nil, errcode.Range.Errorf("the cursor is at position %d, which is not on a row", c.pos)
	}
	if c.shared == nil {
		c.own.Lent, c.own.Recycled = true, true
		c.shared = window.ShareFrame("cursor", c.own)
		c.frame, c.own = c.shared.State(), window.Frame{}
	}
	return window.NewHandle(c.shared), nil
}

// keepShared comes before anything that may reuse the memory of the rows in hand.
func (c *Cursor) keepShared() {
	if c.shared != nil {
		c.shared.IfShared((*window.Frame).Keep)
	}
}
