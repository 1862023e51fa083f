// Package notice owns the way from a commit to the observers that it concerns:
// holding notices back until their transaction commits, putting commits in
// order, finding who listens, and the bounded queue that each observer reads.
//
// The package starts no goroutine, and never makes a writer wait for an
// observer. Its locks are taken in the order Held, Hub, Subscription, Queue,
// and no code from outside the package runs under any of them.
package notice

import (
	"time"

	"github.com/transom/transom/gocore/internal/commit"
)

// A Path is a content.URI. That package imports this one, so the type is a
// parameter here.
type Path[U any] interface {
	Authority() string
	Len() int
	Segment(i int) string
	Contains(other U) bool
}

// SkipDescendants is the one flag that affects who hears of a change. It keeps
// a notice from the observers at or below its URI that asked for descendants.
const SkipDescendants = 2

// A Notice says that the data at some URIs has changed. It is never modified
// once it has been handed over.
type Notice[U Path[U]] struct {
	URIs   []U
	Flags  uint32
	Origin commit.Origin
}

// A Message is what one observer is told of one notice.
type Message[U Path[U]] struct {
	URIs   []U
	Flags  uint32
	Self   bool // the observer made the change itself
	Missed bool // messages were dropped; URIs is the observed URI
}

// A Moment is a point in the life of one hub. It is a time rather than a count,
// which would tell a caller how often hidden data changes.
type Moment struct {
	Epoch int64 // tells hubs apart; 0 for no moment
	At    time.Duration
}

// An Outlet is the inside of a content.Notifier. A provider in this module
// converts its Notifier to one in order to post whole commits.
type Outlet[U Path[U]] struct {
	hub         *Hub[U]
	authorities []string
}

// NewOutlet returns the outlet of a provider that has these names.
func NewOutlet[U Path[U]](hub *Hub[U], authorities []string) *Outlet[U] {
	return &Outlet[U]{hub, authorities}
}

// Hub returns the provider's hub.
func (o *Outlet[U]) Hub() *Hub[U] { return o.hub }

// Authorities returns the provider's names. Do not modify them.
func (o *Outlet[U]) Authorities() []string { return o.authorities }
