// Package cursor owns the two ends of a query's result: the [Cursor] that a
// client reads, and the [Source] that a provider implements. It also has
// ready-made sources, and helpers for scanning and joining.
//
//	defer c.Close()
//	for c.Next() {
//		fmt.Println(c.Int64(0), c.Text(1))
//	}
//	return c.Err()
//
// Rows are read from the same pages whether their source is in this process or
// another, so values convert the same way in both.
package cursor

import (
	"context"
	"math"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/pager"
	"github.com/transom/transom/internal/page"
	"github.com/transom/transom/internal/window"
)

// A Cursor is a position in a result. It starts before the first row. Row N is
// always the same row, or moving there fails.
//
// Moves and getters return no error. The first failure is kept for [Cursor.Err],
// so a result that was cut short always ends in one.
//
// A Cursor is for one goroutine at a time. To stop one from outside, cancel
// the context that it was made with.
type Cursor struct {
	row     page.Row // the zero Row unless pos is on one
	pos     int
	start   int // the rows in hand are start to start+rows
	rows    int
	frame   *window.Frame // holds them
	scratch []byte        // numbers that View has written out for this row

	ctx     context.Context
	feed    pager.Feed // nil once closed
	live    pager.Live // nil unless it came from a resolver
	columns []string
	types   []string
	extras  map[string]any
	total   int   // -1 while unknown
	lasting bool  // the rows in hand outlive a failed fetch
	broken  error // why no more rows can be fetched
	err     error

	shared *window.Shared[window.Frame] // what frame points into, once it has been handed out
	own    window.Frame                 // what it points to otherwise
}

// New returns a cursor over src, and takes over closing it. The context lasts
// as long as the cursor is in use.
func New(ctx context.Context, src Source) *Cursor {
	c := new(Cursor)
	c.open(ctx, abilitiesOf(src))
	return c
}

func (c *Cursor) open(ctx context.Context, src pager.Abilities) {
	*c = Cursor{ctx: ctx, feed: src.Feed, live: src.Live, columns: src.Columns, types: src.Types, extras: src.Extras, pos: -1, total: -1}
	if c.frame = &c.own; c.feed == nil {
		c.feed = pager.NewLocal(src)
	}
}

// Next moves one row on, and reports whether there is a row there.
func (c *Cursor) Next() bool { return c.MoveTo(c.pos + 1) }

// Previous moves one row back.
func (c *Cursor) Previous() bool { return c.MoveTo(c.pos - 1) }

// First moves to the first row.
func (c *Cursor) First() bool { return c.MoveTo(0) }

// Last moves to the last row, which takes a count.
func (c *Cursor) Last() bool {
	n, err := c.Count()
	if err != nil {
		c.fail(err)
		return false
	}
	return c.MoveTo(n - 1)
}

// Move moves by a number of rows, forward or back.
func (c *Cursor) Move(by int) bool {
	if by > 0 && c.pos > math.MaxInt-by {
		return c.MoveTo(math.MaxInt)
	}
	return c.MoveTo(c.pos + max(by, -math.MaxInt))
}

// MoveTo moves to a row, counted from 0, and reports whether there is one.
// Off either end the position becomes -1 or the number of rows, and that is no
// error.
//
// If rows cannot be fetched, as when the provider has died, the position does
// not change and [Cursor.Err] says why. Rows already in hand stay readable.
func (c *Cursor) MoveTo(pos int) bool {
	if uint(pos-c.start) >= uint(c.rows) && !c.fetch(pos) {
		return false
	}
	if err := c.frame.Reader.Seek(pos-c.start, &c.row); err != nil {
		return c.giveUp(err)
	}
	c.pos, c.scratch = pos, c.scratch[:0]
	return true
}

// fetch gets the page that holds pos, or else settles the position.
func (c *Cursor) fetch(pos int) bool {
	switch {
	case c.feed == nil:
		c.fail(errClosed)
		return false
	case pos < 0:
		c.pos, c.row = -1, page.Row{}
		return false
	case c.total >= 0 && pos >= c.total:
		c.pos, c.row = c.total, page.Row{}
		return false
	case c.broken != nil:
		return false
	}
	c.keepShared()
	s, err := c.feed.Page(c.ctx, pos)
	if err != nil {
		c.broken = err
		c.fail(err)
		if !c.lasting {
			c.drop()
		}
		return false
	}
	c.drop()
	if s.Total >= 0 {
		if c.total >= 0 && s.Total != c.total {
			return c.giveUp(errcode.Protocol.Errorf("the result had %d rows, and now is said to have %d", c.total, s.Total))
		}
		c.total = s.Total
	}
	if !s.Holds(pos) {
		if c.total < 0 || pos < c.total {
			return c.giveUp(errcode.Protocol.Errorf("asked for row %d, and was sent %d rows from row %d", pos, s.Rows, s.Start))
		}
		c.pos = c.total
		return false
	}
	if err := c.frame.Show(s.Page, s.Start); err != nil {
		return c.giveUp(err)
	}
	c.start, c.rows, c.lasting = s.Start, s.Rows, s.Lasting
	return true
}

// drop forgets the rows in hand.
func (c *Cursor) drop() {
	c.row, c.start, c.rows = page.Row{}, 0, 0
	if c.shared != nil {
		c.keepShared()
		c.shared.Release()
		c.shared, c.frame = nil, &c.own
	}
}

func (c *Cursor) giveUp(err error) bool {
	c.drop()
	c.broken = err
	c.fail(err)
	return false
}

func (c *Cursor) fail(err error) {
	if c.err == nil {
		c.err = err
	}
}

var errClosed = errcode.Closed.Errorf("the cursor is closed")

// Position returns the current row: -1 before the first, and the number of
// rows after the last.
func (c *Cursor) Position() int { return c.pos }

// Count returns the number of rows, and does not move. Nothing is counted
// until this is called.
func (c *Cursor) Count() (int, error) {
	if c.feed == nil {
		return 0, errClosed
	}
	if c.total < 0 {
		n, err := c.feed.Count(c.ctx)
		if err != nil {
			return 0, err
		}
		c.total = n
	}
	return c.total, nil
}

// Err returns the first failure of a move or a getter. Check it after a loop.
func (c *Cursor) Err() error { return c.err }

// Close releases the cursor, here and in the provider. Closing twice is
// harmless; any other use after Close is errcode.Closed.
func (c *Cursor) Close() error {
	if c.feed == nil {
		return nil
	}
	feed := c.feed
	c.feed, c.live = nil, nil
	c.drop()
	return feed.Close()
}
