package content

import (
	"context"
	"slices"

	"github.com/transom/transom/gocore/internal/notice"
)

// A Notifier announces a provider's changes to its observers. It is safe for
// concurrent use, and a nil one does nothing.
type Notifier notice.Outlet[URI]

func (n *Notifier) outlet() *notice.Outlet[URI] { return (*notice.Outlet[URI])(n) }

// Authorities returns the names that the provider is published under.
func (n *Notifier) Authorities() []string {
	if n == nil {
		return nil
	}
	return slices.Clone(n.outlet().Authorities())
}

// Notify says that the data at each URI has changed. It never waits for an
// observer.
//
// Give it the context of the call that made the change. Within a batch or a
// transaction the notice then waits for the commit, and is dropped on rollback.
func (n *Notifier) Notify(ctx context.Context, flags Flags, uris ...URI) {
	if n != nil && len(uris) > 0 {
		announce(n.outlet().Hub(), callOf(ctx), flags, slices.Clone(uris))
	}
}

// announce takes over uris. c made the change, and may be nil or belong to another provider.
func announce(hub *notice.Hub[URI], c *call, flags Flags, uris []URI) {
	n := notice.Notice[URI]{URIs: uris, Flags: uint32(flags)}
	if c != nil {
		n.Origin = c.origin
	}
	if c != nil && c.held != nil && c.pub.hub == hub {
		c.held.Add(n)
	} else {
		hub.Announce(n)
	}
}
