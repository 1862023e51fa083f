// Package pager owns the contract between a source of rows and whoever reads it.
//
// [Abilities] says what one source can do. A [Result] turns a source that only
// goes forward into pages that can be had in any order, and spools pages only
// when they could not be had again otherwise. A [Feed] is the pages that a
// cursor reads, from this process or from another. A [Keeper] decides what
// becomes of a source that nobody is reading.
package pager

import (
	"context"
	"io"

	"github.com/transom/transom/internal/page"
)

// Abilities is all that a source can do. It is resolved once, where the source
// is handed over, and nothing asks the source for its methods after that. A
// wrapper is a copy with some fields replaced. Calls on one source never overlap.
//
// Every source has a Stepper and a Closer. Any other ability may be nil.
type Abilities struct {
	Columns []string
	Types   []string // as the columns were declared; nil if that is not known
	Extras  map[string]any

	// Stepper sets the cells of the next row, and reports whether there was one.
	Stepper interface {
		Step(context.Context, *page.Draft) (bool, error)
	}

	// Filler writes many rows at once, and is used in place of Stepper. A row
	// that does not fit waits for the next call. With an error, the rows before
	// it are still good. If the first Fill is Done, the source has let go of its
	// snapshot and cannot rewind; otherwise it keeps the snapshot until Close.
	Filler interface {
		Fill(context.Context, Target) (Filled, error)
	}

	// Rewinder goes back to the first row. The same rows follow.
	Rewinder interface{ Rewind(context.Context) error }

	// Counter leaves the position alone. It may give -1, to have the rows read
	// and counted instead.
	Counter interface {
		Count(context.Context) (int, error)
	}

	// Responder answers a cursor's messages, so the source stays open until Close.
	Responder interface {
		Respond(context.Context, map[string]any) (map[string]any, error)
	}

	// Holder keeps something scarce between calls, such as a pooled connection.
	// It is given the cursor's Keeper, through which it can get that back.
	Holder interface{ Hold(*Keeper) }

	Closer io.Closer

	// Feed gives the rows in any order already, as a result in another process
	// does. Its own Count, Respond and Close are used in place of those above.
	Feed Feed
	// Live can watch the query that made the source, and run it again.
	Live Live
	// Pages are all the rows, for a source whose rows already lie in stacked pages.
	Pages []page.Page
}

// An Able source states its abilities. This module's own sources do, since some
// of their abilities have no public name.
type Able interface {
	Abilities() Abilities
}

// A Basic source has the methods of a cursor.Source that do not name that package.
type Basic interface {
	Columns() []string
	io.Closer
}

// Resolve returns what src can do. Unless src is Able, that goes by the
// optional interfaces of package cursor, and its rows come through next.
func Resolve[S Basic](src S, next func(context.Context, S, *page.Draft) (bool, error)) Abilities {
	if able, ok := Basic(src).(Able); ok {
		return able.Abilities()
	}
	a := Abilities{Columns: src.Columns(), Closer: src}
	a.Stepper = StepFunc(func(ctx context.Context, row *page.Draft) (bool, error) { return next(ctx, src, row) })
	offer(src, &a.Rewinder)
	offer(src, &a.Counter)
	offer(src, &a.Responder)
	if e, ok := Basic(src).(interface{ Extras() map[string]any }); ok {
		a.Extras = e.Extras()
	}
	return a
}

func offer[T any](src Basic, ability *T) { *ability, _ = src.(T) }

// A StepFunc is a function that serves as a Stepper.
type StepFunc func(context.Context, *page.Draft) (bool, error)

// Step calls f.
func (f StepFunc) Step(ctx context.Context, row *page.Draft) (bool, error) { return f(ctx, row) }

// Count gives the number of rows, or -1 if they would have to be read.
func (a *Abilities) Count(ctx context.Context) (int, error) {
	if a.Counter == nil {
		return -1, nil
	}
	return a.Counter.Count(ctx)
}

// A Target is memory to fill. A peer may be rewriting it, so a Filler never
// reads it back.
type Target struct {
	Mem     []byte
	Layout  page.Layout
	MaxRows int // 0 for as many as fit
}

// Filled says what a Fill wrote.
type Filled struct {
	Rows int
	Done bool // no row follows these
	Head int  // bytes used from the start
	Tail int  // bytes used at the end, by the stacked layout
	Need int  // when Rows is 0 and Done is not set: the size of window that the next row needs
}
