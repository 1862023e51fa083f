package pager

import (
	"context"
	"sync"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/page"
)

// A Feed is what a cursor reads. It has one user at a time.
type Feed interface {
	// Page is as Result.Page. The Span expires at the next Page or Close.
	Page(ctx context.Context, pos int) (Span, error)
	Count(context.Context) (int, error)
	Respond(context.Context, map[string]any) (map[string]any, error)
	Close() error
}

// Live is a query that can be watched and run again.
type Live interface {
	Changed(context.Context) <-chan struct{}
	Requery(context.Context) (Abilities, error)
}

// ErrNoResponse is the answer to Respond of a source that does not respond.
var ErrNoResponse = errcode.Unsupported.Errorf("the cursor's source does not respond to messages")

// Heap is Memory from the Go heap, in the stacked layout.
type Heap struct {
	Size int // the least that is lent
	buf  []byte
}

// Lend implements Memory.
func (h *Heap) Lend(need int) ([]byte, page.Layout, error) {
	size := max(need, h.Size)
	if len(h.buf) < size || len(h.buf) > 4*size {
		h.buf = make([]byte, size)
	}
	return h.buf, page.Stacked, nil
}

// Local is the Feed for a source in this process.
type Local struct {
	keeper Keeper
	mu     sync.Mutex // guards result and heap against an eviction
	result Result
	heap   Heap
}

// NewLocal takes over src.
func NewLocal(src Abilities) *Local {
	l := &Local{heap: Heap{Size: 1 << 10}}
	l.keeper.Init(Terms{Grace: CursorGrace}, l)
	l.mu.Lock()
	defer l.leave()
	l.result.Init(src, &l.keeper, Storage{})
	return l
}

func (l *Local) enter() {
	l.keeper.Enter()
	l.mu.Lock()
}

func (l *Local) leave() {
	l.mu.Unlock()
	l.keeper.Leave()
}

// Page implements Feed. Pages start small and grow.
func (l *Local) Page(ctx context.Context, pos int) (Span, error) {
	l.enter()
	defer l.leave()
	l.heap.Size = min(4*l.heap.Size, scratchSize)
	return l.result.Page(ctx, pos, &l.heap)
}

// Count implements Feed.
func (l *Local) Count(ctx context.Context) (int, error) {
	l.enter()
	defer l.leave()
	return l.result.Count(ctx)
}

// Respond implements Feed.
func (l *Local) Respond(ctx context.Context, extras map[string]any) (map[string]any, error) {
	l.enter()
	defer l.leave()
	return l.result.Respond(ctx, extras)
}

// Close implements Feed.
func (l *Local) Close() error {
	l.keeper.Stop()
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.result.Close()
}

// Park implements Tenant. Only Hurry leads here: a program's own cursor may stay
// idle for as long as nobody wants what it holds.
func (l *Local) Park() {
	l.mu.Lock()
	defer l.mu.Unlock()
	_ = l.result.Park(context.Background(), l.keeper.InUse) // on failure the source stays
}

// Evict implements Tenant.
func (l *Local) Evict(why string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.result.Evict(context.Background(), why)
}
