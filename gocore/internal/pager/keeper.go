package pager

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"sync"
	"time"
)

// CursorGrace is the Grace of a cursor, which loses nothing by being evicted
// as long as its rows can be spooled.
const CursorGrace = 10 * time.Millisecond

// Terms say how long a source may go unused.
type Terms struct {
	Grace  time.Duration // before it must give way to someone who wants what it holds
	Idle   time.Duration // before its rows are spooled, if there is room; 0 for never
	Expiry time.Duration // before it is let go, whatever that loses; 0 for never
}

// A Tenant has the source that a [Keeper] looks after. It takes its own lock
// for each method, and is called with no other held.
type Tenant interface {
	// Park calls [Result.Park]. The Keeper is InUse if a call is waiting.
	Park()
	// Evict calls [Result.Evict].
	Evict(why string)
}

// A Lender has lent a source something scarce. A merged source can have several.
type Lender interface {
	// Relieve takes back what is overdue, if anyone is waiting for it.
	Relieve()
}

// A Keeper is the one owner of a source that nobody is reading. It has the only
// clock of how long that has been so, and the only timer. Whoever reads the
// source tells it of each use, and whoever lent the source something asks it
// when that may be taken back. It is safe for concurrent use.
type Keeper struct {
	tenant Tenant

	mu      sync.Mutex // guards the rest; nothing is called under it
	terms   Terms
	users   int
	since   time.Time // when the last user left
	parked  bool      // that has been tried since the last use
	ended   bool      // the source is closed or expired
	wanted  []Lender  // to be told when the Grace has passed
	timer   *time.Timer
	evicted chan struct{}
}

// Init readies k, with one user who has yet to Leave. The tenant may be nil if
// the terms have only a Grace and Evict is never called.
func (k *Keeper) Init(terms Terms, tenant Tenant) { k.terms, k.tenant, k.users = terms, tenant, 1 }

// Enter starts a use of the source.
func (k *Keeper) Enter() {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.users++
}

// Leave ends a use.
func (k *Keeper) Leave() {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.users--
	k.since, k.parked = time.Now(), false
	k.armLocked()
}

// InUse reports whether anyone has entered and not left.
func (k *Keeper) InUse() bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.users > 0
}

// Stop ends the timer for good.
func (k *Keeper) Stop() {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.ended = true; k.timer != nil {
		k.timer.Stop()
	}
}

// Overdue returns how far past its Grace the source has gone unused. It is
// negative until then.
func (k *Keeper) Overdue() time.Duration {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.unusedLocked() - k.terms.Grace
}

// WhenDue calls l.Relieve, on another goroutine, once the source has gone unused
// for its Grace. Asking again before then adds no second call.
func (k *Keeper) WhenDue(l Lender) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if !slices.Contains(k.wanted, l) {
		k.wanted = append(k.wanted, l)
		k.armLocked()
	}
}

// Hurry warns that the source may soon be evicted with little time to spool. From
// now on it is parked as soon as it has gone unused for its Grace.
func (k *Keeper) Hurry() {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.tenant != nil && k.terms.Idle != k.terms.Grace {
		k.terms.Idle = k.terms.Grace
		k.armLocked()
	}
}

// Evict starts spooling the rows and closing the source, unless that has begun.
// The channel is closed when the rows have been spooled or given up.
func (k *Keeper) Evict() <-chan struct{} {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.evicted == nil {
		k.evicted = make(chan struct{})
		go func() {
			defer close(k.evicted)
			k.tenant.Evict("its database needed the snapshot back")
		}()
	}
	return k.evicted
}

// Evicting reports whether Evict has been called.
func (k *Keeper) Evicting() bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.evicted != nil
}

func (k *Keeper) unusedLocked() time.Duration {
	if k.users > 0 {
		return 0
	}
	return time.Since(k.since)
}

// armLocked sets the timer for the next term to run out. While the source is in
// use none can, and Leave will set it.
func (k *Keeper) armLocked() {
	const never = time.Duration(math.MaxInt64)
	next := cmp.Or(k.terms.Expiry, never)
	if k.terms.Idle > 0 && !k.parked {
		next = min(next, k.terms.Idle)
	}
	if k.wanted != nil {
		next = min(next, k.terms.Grace)
	}
	switch {
	case k.ended || k.users > 0 || next == never:
	case k.timer == nil:
		k.timer = time.AfterFunc(next-k.unusedLocked(), k.ring)
	default:
		k.timer.Reset(next - k.unusedLocked())
	}
}

func (k *Keeper) ring() {
	k.mu.Lock()
	unused := k.unusedLocked()
	past := func(term time.Duration) bool { return term > 0 && unused >= term && !k.ended }
	expiry := k.terms.Expiry
	expire, park := past(expiry), past(k.terms.Idle) && !k.parked
	var wanted []Lender
	if past(k.terms.Grace) {
		wanted, k.wanted = k.wanted, nil
	}
	k.ended, k.parked = k.ended || expire, k.parked || park
	k.armLocked()
	k.mu.Unlock()

	for _, l := range wanted {
		l.Relieve()
	}
	if expire {
		k.tenant.Evict(fmt.Sprintf("it was unused for CursorExpiry (%v)", expiry))
	} else if park {
		k.tenant.Park()
	}
}
