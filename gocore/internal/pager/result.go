package pager

import (
	"cmp"
	"context"
	"errors"
	"math"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/page"
)

// A Span is a page and its place in a result. One with no rows says that the
// row asked for lies past the end.
type Span struct {
	page.Page
	Start      int  // position of the first row
	Total      int  // rows in the whole result, or -1 while that is unknown
	Head, Tail int  // as in Filled
	Lasting    bool // Mem is unchanged by a later call that fails
}

// Image returns the bytes in use. Joined, they are a page of the same rows.
func (s Span) Image() (head, tail []byte) {
	return s.Mem[:s.Head], s.Mem[len(s.Mem)-s.Tail:]
}

// Holds reports whether the row at pos is in s.
func (s Span) Holds(pos int) bool { return pos >= s.Start && pos-s.Start < s.Rows }

// Last reports whether no row follows s.
func (s Span) Last() bool { return s.Total >= 0 && s.Start+s.Rows >= s.Total }

// Memory lends the space for one page. Each call replaces what the one before
// returned.
type Memory interface {
	// Lend returns at least need bytes, and the layout that suits them.
	Lend(need int) ([]byte, page.Layout, error)
}

// A Result gives the pages of a source in any order. Row N is always the same
// row, or asking for it fails. It is not safe for concurrent use.
//
// Reading forward stores nothing when the source can repeat itself. Going back
// rewinds the source, and pages are spooled from then on.
//
// A panic in the source becomes an error, since a source also runs on timers and
// on the goroutines that read ahead, where nothing else would catch it.
type Result struct {
	src     Abilities
	packer  *rowPacker // nil if src has a Filler
	next    int        // the row that src gives next
	total   int        // -1 while unknown
	started bool       // src has been asked for rows
	keeping bool       // pages are spooled as they are made
	closed  bool       // src is closed
	stopped error      // why src gives no more rows
	unkept  error      // why some pages were not spooled
	spool   spool
}

// Init takes over src. The keeper is nil if src will be read through at once.
func (r *Result) Init(src Abilities, keeper *Keeper, storage Storage) {
	*r = Result{src: src, total: -1, spool: spool{Storage: storage}}
	if src.Filler == nil {
		r.packer = new(rowPacker)
	}
	if src.Holder != nil && keeper != nil {
		src.Holder.Hold(keeper)
	}
}

func contain(err *error) {
	if p := recover(); p != nil {
		*err = errcode.Internal.Errorf("the cursor's source panicked: %v", p)
	}
}

func (r *Result) repeatable() bool { return r.src.Rewinder != nil }

// Respond passes a message to the source.
func (r *Result) Respond(ctx context.Context, extras map[string]any) (_ map[string]any, err error) {
	defer contain(&err)
	switch {
	case r.src.Responder == nil:
		return nil, ErrNoResponse
	case r.closed:
		return nil, errClosed
	}
	return r.src.Responder.Respond(ctx, extras)
}

// Live reports whether the source still holds its resources.
func (r *Result) Live() bool { return r.stopped == nil }

// Page returns a page that holds the row at pos.
func (r *Result) Page(ctx context.Context, pos int, m Memory) (Span, error) {
	for r.total < 0 || pos < r.total {
		if e, ok := r.spool.find(pos); ok {
			return r.load(e, m)
		}
		if err := r.approach(ctx, pos); err != nil {
			return Span{}, err
		}
		s, err := r.fill(ctx, m)
		if err != nil {
			return Span{}, err
		}
		if r.keeping {
			r.Keep(s)
		}
		if s.Holds(pos) {
			return s, nil
		}
		if s.Start == 0 && s.Last() {
			_ = r.spool.add(s, true) // the only page, and its source is closed; precious pages are always kept
		}
	}
	return Span{Page: page.Page{Layout: page.Stacked, Cols: len(r.src.Columns)}, Start: r.total, Total: r.total}, nil
}

// Keep spools a page that Page returned, if there is room.
func (r *Result) Keep(s Span) {
	if err := r.spool.add(s, false); err != nil {
		r.unkept = err
	}
}

func (r *Result) load(e *entry, m Memory) (Span, error) {
	mem, _, err := m.Lend(e.size)
	if err == nil {
		err = r.spool.load(e, mem)
	}
	if err != nil {
		return Span{}, err
	}
	p := page.Page{Mem: mem[:e.size], Layout: e.layout, Rows: e.rows, Cols: len(r.src.Columns)}
	return Span{Page: p, Start: e.start, Total: r.total, Head: e.size}, nil
}

// approach makes sure that filling will come to the row at pos.
func (r *Result) approach(ctx context.Context, pos int) error {
	switch {
	case r.stopped != nil && r.stopped != errFinished: //nolint:errorlint // errors.Is would run the source's code, which may panic
		return r.stopped
	case pos >= r.next:
		return nil
	case r.stopped != nil || !r.repeatable():
		return errcode.Expired.Errorf("row %d was not kept and cannot be read again: %v", pos, cmp.Or(r.unkept, errFinished))
	}
	if err := r.rewind(ctx); err != nil {
		r.stop(err)
		return err
	}
	r.next, r.keeping = 0, true
	return nil
}

func (r *Result) rewind(ctx context.Context) (err error) {
	defer contain(&err)
	if r.packer != nil {
		r.packer.pending = false
	}
	return r.src.Rewinder.Rewind(ctx)
}

// fill makes the next page. A failure after some rows is kept for the next call.
func (r *Result) fill(ctx context.Context, m Memory) (Span, error) {
	t, f, err := r.fillGrowing(ctx, m)
	if t.Mem == nil {
		return Span{}, err // no memory, and the source is none the worse
	}
	s := Span{Start: r.next, Head: f.Head, Tail: f.Tail}
	s.Page = page.Page{Mem: t.Mem, Layout: t.Layout, Rows: f.Rows, Cols: len(r.src.Columns)}
	r.next += f.Rows
	if err == nil && r.total >= 0 && (r.next > r.total || f.Done && r.next < r.total) {
		s.Rows, err = 0, errcode.Internal.Errorf("the cursor's source has changed: it no longer has %d rows", r.total)
	}
	first := !r.started
	r.started = true
	switch {
	case err != nil:
		r.stop(err)
		if s.Rows == 0 {
			return Span{}, err
		}
	case f.Done:
		r.total = r.next
		if first || !r.repeatable() {
			r.stop(errFinished)
		}
	case first:
		r.keeping = !r.repeatable()
	}
	s.Total = r.total
	return s, nil
}

var errFinished = errors.New("the source has given all its rows")

// fillGrowing asks for more memory until the next row fits.
func (r *Result) fillGrowing(ctx context.Context, m Memory) (t Target, f Filled, err error) {
	// Stop at the spool's next edge, so that its pages never overlap.
	if e, holds := r.spool.find(r.next); holds {
		t.MaxRows = e.start + e.rows - r.next
	} else if e != nil {
		t.MaxRows = e.start - r.next
	}
	for {
		if t.Mem, t.Layout, err = m.Lend(f.Need); err != nil {
			return Target{}, Filled{}, err
		}
		if r.packer == nil {
			f, err = r.src.Filler.Fill(ctx, t)
		} else {
			t.Layout = page.Stacked
			f, err = r.packer.fill(ctx, &r.src, t)
		}
		if err != nil || f.Rows > 0 || f.Done {
			return t, f, err
		}
		f.Need = max(f.Need, len(t.Mem)+1)
	}
}

func (r *Result) stop(why error) {
	if r.stopped == nil {
		r.stopped = why
	}
	if r.src.Responder == nil {
		_ = r.closeSource() // its rows are all read or given up, so nothing can be lost
	}
}

func (r *Result) closeSource() (err error) {
	defer contain(&err)
	if r.closed {
		return nil
	}
	r.closed = true
	return r.src.Closer.Close()
}

// Count returns the number of rows. A source that cannot tell is read to its end.
func (r *Result) Count(ctx context.Context) (_ int, err error) {
	defer contain(&err)
	if r.total < 0 && r.Live() {
		n, err := r.src.Count(ctx)
		if err != nil {
			return 0, err
		}
		r.total = max(n, -1)
	}
	if r.total >= 0 {
		return r.total, nil
	}
	if r.Live() && r.repeatable() {
		r.started = true // so that one page does not close the source
		_, err = r.Page(ctx, math.MaxInt, &Heap{Size: scratchSize})
	} else {
		err = r.drain(ctx, r.next, nil)
	}
	if r.total < 0 {
		return 0, err
	}
	return r.total, nil
}

// Close releases the source and the spool.
func (r *Result) Close() error {
	r.stopped, r.total = errClosed, -1
	r.spool.close()
	return r.closeSource()
}

var errClosed = errcode.Closed.Errorf("the cursor is closed")

// Each reads the source once through, keeping nothing. A page expires when
// take returns.
func (r *Result) Each(ctx context.Context, m Memory, take func(Span) error) error {
	for r.total < 0 {
		if r.stopped != nil {
			return r.stopped
		}
		s, err := r.fill(ctx, m)
		if err == nil && s.Rows > 0 {
			err = take(s)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
