package content

import (
	"context"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/transom/transom/gocore/internal/caller"
	"github.com/transom/transom/gocore/internal/commit"
)

// A Notifier announces a provider's changes to its observers. It is safe for
// concurrent use, and a nil one does nothing.
type Notifier struct {
	hub         *hub
	authorities []string
}

// Authorities returns the names that the provider is published under.
func (n *Notifier) Authorities() []string {
	if n == nil {
		return nil
	}
	return slices.Clone(n.authorities)
}

// Notify says that the data at each URI has changed. It never waits for an
// observer.
//
// Give it the context of the call that made the change. Within a batch or a
// transaction the notice then waits for the commit, and is dropped on rollback.
func (n *Notifier) Notify(ctx context.Context, flags Flags, uris ...URI) {
	if n == nil || len(uris) == 0 {
		return
	}
	notice := notice{uris: slices.Clone(uris), flags: flags}
	if c := caller.Of(ctx); c != nil {
		notice.origin = c.Origin()
	}
	n.hub.post(ctx, notice)
}

type notice struct {
	uris   []URI
	flags  Flags
	origin commit.Origin
	at     time.Duration // since the hub began
}

// A moment is a point in the life of one hub. It is a time rather than a count,
// which would tell a caller how often hidden data changes.
type moment struct {
	epoch int64 // 0 for no moment
	at    time.Duration
}

// recentNotices is how many notices are remembered for an observer that starts
// from a query already made.
const recentNotices = 256

// A hub passes one provider's notices to its watchers.
type hub struct {
	epoch int64
	began time.Time

	mu        sync.Mutex // guards the rest; taken before a watcher's queue
	watchers  map[*watcher]struct{}
	recent    [recentNotices]notice // a ring
	posted    int
	forgotten time.Duration // the time of the newest notice to have left the ring
}

func newHub() *hub {
	return &hub{epoch: rand.Int64() | 1, began: time.Now(), watchers: map[*watcher]struct{}{}, forgotten: -1}
}

func (h *hub) now() moment { return moment{h.epoch, time.Since(h.began)} }

func (h *hub) post(ctx context.Context, n notice) {
	if c := callOf(ctx); c != nil && c.hub == h && c.pending != nil && c.pending.hold(n) {
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	n.at = h.now().at
	slot := &h.recent[h.posted%recentNotices]
	if slot.uris != nil {
		h.forgotten = slot.at
	}
	*slot = n
	h.posted++
	for w := range h.watchers {
		w.offer(n)
	}
}

// add starts a watcher, and gives it what it would have heard since a moment.
func (h *hub) add(w *watcher, since moment) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.watchers[w] = struct{}{}
	switch {
	case since.epoch == 0:
	case since.epoch != h.epoch || since.at <= h.forgotten:
		w.queue.miss()
	default:
		for i := max(h.posted-recentNotices, 0); i < h.posted; i++ {
			if n := h.recent[i%recentNotices]; n.at >= since.at {
				w.offer(n)
			}
		}
	}
}

func (h *hub) remove(w *watcher) {
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.watchers, w)
}

// A deferral holds the notices of a transaction that has not committed.
type deferral struct {
	mu      sync.Mutex // guards the rest
	notices []notice
	over    bool
}

func (d *deferral) hold(n notice) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.over {
		d.notices = append(d.notices, n)
	}
	return !d.over
}

// deferring posts the notices made within run only if it succeeds.
func (c *call) deferring(d *deferral, run func(context.Context) error) error {
	inner := c.derive(c)
	inner.pending = d
	err := run(inner)
	d.mu.Lock()
	d.over = true
	d.mu.Unlock()
	if err == nil {
		for _, n := range d.notices {
			c.hub.post(c, n)
		}
	}
	return err
}
