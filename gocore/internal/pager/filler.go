// Package pager turns a forward-only source of rows into pages that can be
// had in any order, and takes back what an idle source holds.
//
// A [Filler] writes rows into memory that it is lent. A [Result] drives one,
// keeping pages in a spool only when they could not be had again otherwise.
// A [Feed] is what a cursor reads, from this process or from another.
package pager

import (
	"context"

	"github.com/transom/transom/internal/page"
)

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

// A Filler gives rows a page at a time. Calls on one never overlap.
//
// If its first Fill is Done it is closed at once. Otherwise it keeps its
// snapshot, even past Done, until Close.
type Filler interface {
	Columns() []string

	// Fill writes the next rows. One that does not fit waits for the next
	// call. With an error, the rows before it are still good.
	Fill(context.Context, Target) (Filled, error)

	// Repeatable reports whether Rewind and Count may be used.
	Repeatable() bool
	// Rewind goes back to the first row. The same rows follow.
	Rewind(context.Context) error
	// Count leaves the position alone. It may give -1, to have the rows read
	// and counted instead.
	Count(context.Context) (int, error)

	// Hold gives the Filler a way to get its resources back. It may call evict
	// from any goroutine that holds none of its locks; evict returns when the
	// rows have been spooled, or given up, and the Filler is closed.
	Hold(evict func())

	Close() error
}

// Paged is a source whose rows already lie in stacked pages.
type Paged interface {
	Pages() []page.Page
}
