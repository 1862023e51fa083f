package notice

import (
	"math/rand/v2"
	"sync"
	"time"
)

// A hub remembers this much for an observer that starts from a query already made.
const (
	recentCommits = 256
	recentURIs    = 1 << 16
)

// maxLine bounds the commits that wait for an earlier one whose outcome is not
// yet known. Past it, the earlier one loses its place.
const maxLine = 1024

// A Hub passes one provider's commits to its subscriptions. It is safe for
// concurrent use.
type Hub[U Path[U]] struct {
	epoch int64
	began time.Time

	mu         sync.Mutex // guards the rest
	index      pathNode[U]
	line       []*lineSlot[U] // commits in order; the first one is still undecided
	recent     []postedCommit[U]
	remembered int           // URIs in recent
	forgotten  time.Duration // the time of the newest commit to have left recent
}

type postedCommit[U Path[U]] struct {
	notices []Notice[U]
	uris    int
	at      time.Duration
}

// A lineSlot is a transaction's place in the order of commits. Hub.mu guards it.
type lineSlot[U Path[U]] struct {
	notices []Notice[U]
	decided bool
	passed  bool // it has left the line
}

// NewHub returns a hub with no subscriptions.
func NewHub[U Path[U]]() *Hub[U] {
	return &Hub[U]{epoch: rand.Int64() | 1, began: time.Now(), forgotten: -1}
}

// Now returns the present moment.
func (h *Hub[U]) Now() Moment { return Moment{h.epoch, time.Since(h.began)} }

// Post takes over the notices of one commit and passes them on at once, as one
// unit. It is for a provider that already knows its commits and their order.
func (h *Hub[U]) Post(notices []Notice[U]) {
	h.mu.Lock()
	waiting := h.postLocked(notices, nil)
	h.mu.Unlock()
	screenAll(waiting)
}

// Announce is Post for a change made outside any transaction. It follows the
// transactions that are committing now, since they may have come first.
func (h *Hub[U]) Announce(notices ...Notice[U]) { h.decide(nil, notices) }

// reserve takes the next place in the line. Call decide on it exactly once.
func (h *Hub[U]) reserve() *lineSlot[U] {
	h.mu.Lock()
	defer h.mu.Unlock()
	slot := new(lineSlot[U])
	h.line = append(h.line, slot)
	return slot
}

// decide fills a place, or a new last one if slot is nil, and posts all the
// commits that no longer have an undecided one before them.
func (h *Hub[U]) decide(slot *lineSlot[U], notices []Notice[U]) {
	h.mu.Lock()
	if slot == nil || slot.passed {
		slot = new(lineSlot[U])
		h.line = append(h.line, slot)
	}
	slot.notices, slot.decided = notices, true
	var waiting []*Subscription[U]
	for len(h.line) > 0 && (h.line[0].decided || len(h.line) > maxLine) {
		first := h.line[0]
		first.passed, h.line[0], h.line = true, nil, h.line[1:]
		waiting = h.postLocked(first.notices, waiting)
	}
	h.mu.Unlock()
	screenAll(waiting)
}

// postLocked remembers a commit and hands it to those who hear of it. It adds
// to waiting the subscriptions that must be screened once the lock is released.
func (h *Hub[U]) postLocked(notices []Notice[U], waiting []*Subscription[U]) []*Subscription[U] {
	if len(notices) == 0 {
		return waiting
	}
	h.rememberLocked(notices)
	return h.index.route(notices, waiting)
}

func (h *Hub[U]) rememberLocked(notices []Notice[U]) {
	c := postedCommit[U]{notices: notices, at: h.Now().At}
	for _, n := range notices {
		c.uris += len(n.URIs)
	}
	h.recent, h.remembered = append(h.recent, c), h.remembered+c.uris
	for len(h.recent) > recentCommits || h.remembered > recentURIs {
		h.forgotten, h.remembered = h.recent[0].at, h.remembered-h.recent[0].uris
		h.recent[0], h.recent = postedCommit[U]{}, h.recent[1:]
	}
}

// Subscribe starts s, and gives it what it would have heard since a moment.
func (h *Hub[U]) Subscribe(s *Subscription[U], since Moment) {
	h.mu.Lock()
	h.index.add(s)
	switch {
	case since.Epoch == 0:
	case since.Epoch != h.epoch || since.At <= h.forgotten:
		s.Queue.Miss()
	default:
		var alone pathNode[U]
		alone.add(s)
		for _, c := range h.recent {
			if c.at >= since.At {
				alone.route(c.notices, nil)
			}
		}
	}
	h.mu.Unlock()
	s.screen()
}

// Unsubscribe ends s.
func (h *Hub[U]) Unsubscribe(s *Subscription[U]) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.index.remove(s, 0)
}
