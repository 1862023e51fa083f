package adaptor

import (
	"context"
	"sync"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/pager"
	"github.com/transom/transom/gocore/internal/wire"
	"github.com/transom/transom/internal/shm"
)

// A served is the provider's side of one cursor.
type served struct {
	server     *Server
	own        *shm.Mem // the client's window, or nil
	windowSize int
	first      loan

	// Set once, if the cursor outlives its query.
	tenancy Tenancy
	life    context.Context // for the source
	cancel  context.CancelFunc

	keeper pager.Keeper

	calls  sync.Mutex // guards the next group; held for a whole call, parking or closing
	next   int        // the row after the last page sent
	streak int        // pages asked for in order
	ahead  *readAhead
	closed bool
	// The windows last sent. The client keeps a page until the next has
	// arrived, so a window is free only when it asks for the one after that.
	previous, current *numberedWindow

	work   sync.Mutex // guards result while ahead is set; taken after calls
	result pager.Result
}

var errGone = errcode.Dead.Errorf("the provider has stopped")

func (c *served) Interface() string { return wire.Cursor }

func (c *served) Transact(ctx context.Context, code uint32, in, out *binderlike.Parcel) error {
	c.keeper.Enter()
	defer c.keeper.Leave()
	c.calls.Lock()
	defer c.calls.Unlock()
	if c.closed {
		return errGone
	}
	if err := c.tenancy.Check(); err != nil {
		return err
	}
	if code == wire.Respond {
		return c.respond(ctx, in, out)
	}
	// A client that gives up on rows has given up on the cursor.
	defer context.AfterFunc(ctx, c.cancel)()
	var err error
	switch code {
	case wire.Fetch:
		err = c.fetch(in, out)
	case wire.Count:
		err = c.count(out)
	default:
		err = errcode.Unsupported.Errorf("a cursor has no call %d", code)
	}
	if err != nil && ctx.Err() != nil {
		return ctx.Err()
	}
	return err
}

func (c *served) fetch(in, out *binderlike.Parcel) error {
	pos := wire.ReadBound(in)
	if err := in.Err(); err != nil {
		return err
	}
	if pos < 0 {
		return errcode.Range.Errorf("no row %d", pos)
	}
	c.server.stock.put(c.previous)
	c.previous = nil

	p, ok := c.takeAhead(pos)
	if !ok {
		if pos != c.next {
			c.streak = -1
		}
		p.loan = loan{c: c, want: pageSize(c.streak)}
		var err error
		if p.span, err = c.result.Page(c.life, pos, &p.loan); err != nil {
			p.loan.end()
			return err
		}
	}
	if c.streak == 0 && p.span.Last() && p.loan.buffer != nil && p.span.Head+p.span.Tail <= inlinePage-firstPage {
		c.server.medium.Store(true)
	}
	c.streak++
	c.send(out, p.span, &p.loan)
	p.loan.end()
	if c.ahead == nil && c.streak > 0 && c.own == nil && !p.span.Last() {
		c.startAhead()
	}
	return nil
}

// pageSize grows as a scan goes on, so that filling and reading overlap early.
func pageSize(streak int) int { return inlinePage << min(max(streak, 0), 10) }

// send writes a page, and takes the loan's window if the page is in it.
func (c *served) send(out *binderlike.Parcel, s pager.Span, l *loan) {
	out.WriteInt64(int64(s.Start))
	out.WriteUint32(uint32(s.Rows))
	out.WriteInt64(int64(s.Total))
	out.WriteUint32(uint32(s.Layout))
	c.next = s.Start + s.Rows
	switch {
	case s.Rows == 0 || l.buffer != nil:
		out.WriteUint32(wire.PageInline)
		out.WriteBytes(s.Image())
	case l.window == nil:
		out.WriteUint32(wire.PageClientWindow)
		out.WriteUint32(uint32(len(s.Mem)))
	default:
		out.WriteUint32(wire.PageProviderWindow)
		out.WriteUint32(uint32(len(s.Mem)))
		out.WriteUint32(uint32(len(l.window.Bytes())))
		out.WriteInt64(l.window.id)
		out.WriteFD(l.window.FD())
		c.previous, c.current, l.window = c.current, l.window, nil
		return
	}
	c.previous, c.current = c.current, nil
}

func (c *served) count(out *binderlike.Parcel) error {
	c.work.Lock()
	defer c.work.Unlock()
	n, err := c.result.Count(c.life)
	out.WriteInt64(int64(n))
	return err
}

func (c *served) respond(ctx context.Context, in, out *binderlike.Parcel) error {
	extras := wire.ReadMap(in, c.server.Nesting)
	if err := in.Err(); err != nil {
		return err
	}
	both, cancel := context.WithCancel(c.life)
	defer cancel()
	defer context.AfterFunc(ctx, cancel)()
	c.work.Lock()
	defer c.work.Unlock()
	answer, err := c.result.Respond(both, extras)
	wire.WriteMap(out, answer)
	return err
}

// rest stops reading ahead and lets go of the windows. They are not recycled,
// as the client may be reading them.
func (c *served) rest() {
	c.stopAhead(true)
	c.server.stock.discard(c.previous)
	c.server.stock.discard(c.current)
	c.previous, c.current = nil, nil
}

// Park implements pager.Tenant. It gives way to a call that comes meanwhile.
func (c *served) Park() {
	c.calls.Lock()
	defer c.calls.Unlock()
	if !c.closed && c.canKeepAhead() {
		c.rest()
		_ = c.result.Park(c.life, c.keeper.InUse) // on failure the source stays, until it expires
	}
}

// Evict implements pager.Tenant.
func (c *served) Evict(why string) {
	c.calls.Lock()
	defer c.calls.Unlock()
	if !c.closed {
		c.rest()
		c.result.Evict(c.life, why)
	}
}

// Release implements binderlike.Releaser.
func (c *served) Release() {
	c.cancel() // before the lock, which a fill may hold
	c.calls.Lock()
	defer c.calls.Unlock()
	if c.closed {
		return
	}
	c.closed = true
	c.keeper.Stop()
	c.stopAhead(false)
	c.result.Close()
	c.server.stock.put(c.previous)
	c.server.stock.put(c.current)
	if c.own != nil {
		c.own.Release()
	}
	c.server.forget(c)
	c.tenancy.End()
}
