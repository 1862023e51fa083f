package adaptor

import (
	"context"
	"math"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/internal/pager"
	"github.com/transom/transom/gocore/internal/wire"
	"github.com/transom/transom/internal/page"
	"github.com/transom/transom/internal/shm"
)

// A Client is the reader's side of one cursor: a pager.Feed that trusts
// nothing it is sent.
type Client struct {
	cache   *Cache
	handle  *binderlike.Handle // nil if the first page is all there is
	own     *shm.Mem           // the window that we made, or nil
	columns []string
	types   []string
	extras  map[string]any
	page    received

	walker pager.Walker // for Step
	walked int          // the row after those in the walker
}

// received is a page and what keeps its bytes alive: a reply or a mapping.
type received struct {
	pager.Span
	reply *binderlike.Parcel
	mem   *shm.Mem
}

func (r *received) release() {
	r.reply.Close()
	if r.mem != nil {
		r.mem.Release()
	}
	*r = received{}
}

// NewWindow makes a window for a provider to fill.
func NewWindow(size int) (*shm.Mem, error) {
	return shm.CreateForPeer("transom client window", windowSize(size))
}

// AdoptWindow maps what NewWindow made. The caller keeps fd.
func AdoptWindow(fd, size int) (*shm.Mem, error) {
	if size != windowSize(size) {
		return nil, errcode.Invalid.Errorf("a client's window must be of %d to %d bytes, not %d", minWindow, maxWindow, size)
	}
	return shm.Adopt(fd, size, shm.Write)
}

// Open reads the descriptor that Server.Open wrote. It takes over reply and
// own, even if it fails.
func (c *Client) Open(cache *Cache, reply *binderlike.Parcel, own *shm.Mem) error {
	*c = Client{cache: cache, own: own, columns: cache.columns.read(reply)}
	c.extras = wire.ReadMap(reply, wire.MaxNesting)
	c.handle = reply.ReadHandle()
	err := c.receive(reply)
	if err == nil && (c.page.Start != 0 || c.handle == nil && !c.page.Last()) {
		err = errcode.Protocol.Errorf("the provider sent part of a result, and no way to get the rest")
	}
	if err == nil && reply.Len() > 0 {
		if c.types = cache.types.read(reply); len(c.types) != len(c.columns) {
			reply.Fail(errcode.Protocol.Errorf("the provider sent %d types for %d columns", len(c.types), len(c.columns)))
		}
		err = reply.Err()
	}
	if err != nil {
		c.Close()
	}
	return err
}

// readRows reads a position or a count of rows, which may be -1 for none.
func readRows(reply *binderlike.Parcel) int {
	n := reply.ReadInt64()
	switch {
	case n < -1 || n > 1<<62:
		reply.Fail(errcode.Protocol.Errorf("a result cannot have a row %d", n))
	case n > math.MaxInt:
		reply.Fail(errcode.Limit.Errorf("a 32-bit program cannot reach row %d", n))
	}
	return int(n)
}

// receive takes over reply. The page in hand is replaced only by a sound one.
func (c *Client) receive(reply *binderlike.Parcel) error {
	r := received{reply: reply}
	r.Start, r.Rows, r.Total = readRows(reply), int(reply.ReadUint32()), readRows(reply)
	r.Layout, r.Cols, r.Lasting = page.Layout(reply.ReadUint32()), len(c.columns), c.own == nil
	if r.Start < 0 || r.Rows < 0 || r.Rows > math.MaxInt-r.Start || r.Total >= 0 && r.Start+r.Rows > r.Total {
		reply.Fail(errcode.Protocol.Errorf("a result of %d rows has no %d rows from row %d", r.Total, r.Rows, r.Start))
	}
	switch kind := reply.ReadUint32(); {
	case kind == wire.PageInline:
		r.Mem = reply.ViewBytes()
	case kind == wire.PageClientWindow && c.own != nil:
		r.Mem = prefix(reply, c.own, reply.ReadUint32())
	case kind == wire.PageProviderWindow:
		used := reply.ReadUint32()
		if r.mem = c.cache.readWindow(reply); r.mem != nil {
			r.Mem = prefix(reply, r.mem, used)
		}
	default:
		reply.Fail(errcode.Protocol.Errorf("a page cannot be of kind %d here", kind))
	}
	if err := reply.Err(); err != nil {
		r.release()
		return err
	}
	c.page.release()
	c.page = r
	return nil
}

func prefix(reply *binderlike.Parcel, mem *shm.Mem, size uint32) []byte {
	if b := mem.Bytes(); uint64(size) <= uint64(len(b)) {
		return b[:size]
	}
	reply.Fail(errcode.Protocol.Errorf("a page of %d bytes cannot lie in a window of %d", size, len(mem.Bytes())))
	return nil
}

// Columns returns the names of the columns.
func (c *Client) Columns() []string { return c.columns }

// Abilities implements pager.Able.
func (c *Client) Abilities() pager.Abilities {
	return pager.Abilities{Columns: c.columns, Types: c.types, Extras: c.extras, Feed: c, Stepper: c, Counter: c, Closer: c}
}

// Page implements pager.Feed.
func (c *Client) Page(ctx context.Context, pos int) (pager.Span, error) {
	if c.page.Holds(pos) || c.page.Total >= 0 && pos >= c.page.Total {
		return c.page.Span, nil
	}
	in := binderlike.NewParcel()
	in.WriteInt64(int64(pos))
	reply, err := c.handle.Call(ctx, wire.Cursor, wire.Fetch, in)
	if err == nil {
		err = c.receive(reply)
	}
	if err != nil {
		return pager.Span{}, errcode.Of(err).Errorf("cannot fetch row %d: %w", pos, err)
	}
	return c.page.Span, nil
}

// Count implements pager.Feed.
func (c *Client) Count(ctx context.Context) (int, error) {
	if c.page.Total >= 0 {
		return c.page.Total, nil
	}
	reply, err := c.handle.Call(ctx, wire.Cursor, wire.Count, nil)
	if err != nil {
		return 0, err
	}
	defer reply.Close()
	n := readRows(reply)
	if seen := c.page.Start + c.page.Rows; n < seen {
		reply.Fail(errcode.Protocol.Errorf("the provider counted %d rows after sending %d", n, seen))
	}
	return n, reply.Err()
}

// Respond implements pager.Feed.
func (c *Client) Respond(ctx context.Context, extras map[string]any) (map[string]any, error) {
	if c.handle == nil {
		return nil, pager.ErrNoResponse
	}
	in := binderlike.NewParcel()
	wire.WriteMap(in, extras)
	reply, err := c.handle.Call(ctx, wire.Cursor, wire.Respond, in)
	if err != nil {
		return nil, err
	}
	defer reply.Close()
	answer := wire.ReadMap(reply, wire.MaxNesting)
	return answer, reply.Err()
}

// Next implements cursor.Source.
func (c *Client) Next(ctx context.Context, row *cursor.Row) (bool, error) {
	return c.Step(ctx, (*page.Draft)(row))
}

// Step reads the pages in order, for a reader that does not use Page itself.
func (c *Client) Step(ctx context.Context, row *page.Draft) (bool, error) {
	return c.walker.Step(row, func() (bool, error) {
		s, err := c.Page(ctx, c.walked)
		switch {
		case err != nil || s.Total == c.walked:
			return false, err
		case s.Start != c.walked || s.Rows == 0:
			return false, errcode.Protocol.Errorf("asked for row %d, and was sent %d rows from row %d", c.walked, s.Rows, s.Start)
		}
		c.walked += s.Rows
		return true, c.walker.Turn(s.Page)
	})
}

// Close implements pager.Feed. It does not wait for the provider.
func (c *Client) Close() error {
	c.page.release()
	if c.own != nil {
		c.own.Release()
	}
	if c.handle != nil {
		c.handle.Close()
	}
	c.own, c.handle = nil, nil
	return nil
}
