// Package adaptor owns the two adaptors that carry a cursor across a connection.
// A [Server] fills windows from a source; a [Client] is the feed that a cursor
// reads them through.
//
// The client only ever asks for the page that holds a row. The server decides
// where pages go, and reads ahead once it sees a scan:
//
//	first page   inline and small: early, and often the whole result;
//	             larger for a client whose last result just outgrew it
//	second page  inline
//	the rest     shared windows, filled while the client reads
package adaptor

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/gocore/internal/pager"
	"github.com/transom/transom/gocore/internal/wire"
	"github.com/transom/transom/internal/quota"
	"github.com/transom/transom/internal/shm"
)

// Settings are a Server's bounds. The counters belong to the client's user.
type Settings struct {
	Cursors, Windows *quota.Counter
	Storage          pager.Storage
	Idle, Expiry     time.Duration
	Nesting          int
	Ended            <-chan struct{} // closed when the connection has ended, before its cursors are released
}

// A Server serves the cursors of one connection. Its memory is never lent to
// another, since a peer keeps a mapping for good.
type Server struct {
	Settings
	stock stock
	// medium is set while the client's results, when they outgrow a small first
	// page, are read whole and would fit an inline one.
	medium atomic.Bool

	mu      sync.Mutex // guards cursors and closed
	cursors map[*served]struct{}
	closed  bool
}

// NewServer returns a Server with nothing open.
func NewServer(s Settings) *Server {
	return &Server{Settings: s, stock: stock{quota: s.Windows, ended: s.Ended}, cursors: map[*served]struct{}{}}
}

// A Request says how a result is to travel.
type Request struct {
	Limit      int      // a hint
	Count      bool     // count the rows first
	Detach     bool     // spool the rows and close the source before replying
	WindowSize int      // 0 for the default
	Window     *shm.Mem // the client's own, or nil; Open takes a reference if it needs one
}

// An Owner is asked to keep a cursor that outlives its query.
type Owner interface {
	Keep() Tenancy
}

// A Tenancy is what a cursor has from its owner.
type Tenancy struct {
	Context context.Context // has the values that the source should see
	Check   func() error    // may the client still read this?
	End     func()
}

// Open takes over src, and writes a cursor's descriptor to out: columns,
// extras, a handle unless the first page says all, that page, and any declared types.
func (s *Server) Open(ctx context.Context, src pager.Abilities, req Request, owner Owner, out *binderlike.Parcel) error {
	c := &served{server: s, own: req.Window, windowSize: windowSize(req.WindowSize)}
	c.keeper.Init(pager.Terms{Grace: pager.CursorGrace, Idle: s.Idle, Expiry: s.Expiry}, c)
	c.calls.Lock()
	defer c.calls.Unlock()
	c.result.Init(src, &c.keeper, s.Storage)
	defer func() {
		if c.life != nil {
			c.keeper.Leave()
			return
		}
		c.closed = true // it was not kept
		c.result.Close()
	}()

	c.first = loan{c: c, want: firstPage}
	if req.Limit > 0 && req.Limit <= fewRows || s.medium.Load() {
		c.first.want = inlinePage // the whole result matters more than an early first row
	}
	defer c.first.end()
	span, err := c.firstPage(ctx, req)
	if err != nil {
		return err
	}
	wire.WriteStrings(out, src.Columns)
	wire.WriteMap(out, src.Extras)
	if err := out.Err(); err != nil {
		return err
	}
	if span.Last() && c.first.window == nil && src.Responder == nil {
		out.WriteHandle(nil)
	} else {
		if err := s.keep(c, owner); err != nil {
			return err
		}
		s.medium.Store(false)
		h := binderlike.NewHandle(c)
		out.WriteHandle(h)
		h.Close()
	}
	c.send(out, span, &c.first)
	if src.Types != nil {
		wire.WriteStrings(out, src.Types)
	}
	return out.Err()
}

func (c *served) firstPage(ctx context.Context, req Request) (pager.Span, error) {
	span, err := c.result.Page(ctx, 0, &c.first)
	if err != nil || span.Last() {
		return span, err
	}
	if req.Detach {
		c.result.Keep(span)
		if err := c.result.Park(ctx, nil); err != nil {
			return span, err
		}
	}
	if req.Count {
		span.Total, err = c.result.Count(ctx)
	}
	return span, err
}

// keep makes c an open cursor.
func (s *Server) keep(c *served, owner Owner) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return errGone
	}
	if err := s.Cursors.Take(1); err != nil {
		return err
	}
	s.cursors[c] = struct{}{}
	c.tenancy = owner.Keep()
	c.life, c.cancel = context.WithCancel(c.tenancy.Context)
	if c.own != nil {
		c.own.Retain()
	}
	return nil
}

func (s *Server) forget(c *served) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.cursors, c)
	s.Cursors.Give(1)
}

// Usage returns the number of open cursors and the bytes of windows.
func (s *Server) Usage() (cursors, windowBytes int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.cursors), int(s.stock.bytes.Load())
}

// Close ends every cursor and frees every window.
func (s *Server) Close() {
	s.stock.close() // first, so that no window which the client still reads is filled again
	s.mu.Lock()
	s.closed = true
	open := make([]*served, 0, len(s.cursors))
	for c := range s.cursors {
		open = append(open, c)
	}
	s.mu.Unlock()
	for _, c := range open {
		c.Release()
	}
}
