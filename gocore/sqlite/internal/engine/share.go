package engine

import (
	"context"
	"maps"
	"slices"

	"github.com/transom/transom/gocore/internal/caller"
	"github.com/transom/transom/internal/principal"
)

// A readerShare is what one principal has of the pool. It is guarded by pool.mu.
type readerShare struct {
	held     int
	owing    int          // of those, how many have been recalled; it gets no more until they are back
	waiters  []*applicant // first come, first served
	evicting int          // evictions under way for the waiters
}

// A borrower is whoever a loan counts against.
type borrower struct {
	caller.Principal
	housekeeping bool
}

type housekeepingKey struct{}

// Housekeeping returns a context for brief reads that every caller depends on,
// such as those of a commit's listeners. They wait behind no caller's queries.
func Housekeeping() context.Context {
	return context.WithValue(context.Background(), housekeepingKey{}, true)
}

func borrowerOf(ctx context.Context) borrower {
	if call := caller.Of(ctx); call != nil {
		return borrower{Principal: call.Principal()}
	}
	return borrower{caller.Principal{Owner: true}, ctx.Value(housekeepingKey{}) != nil}
}

// keptShares is how many guests are remembered before the idle ones are forgotten.
const keptShares = 256

func (p *pool) shareLocked(who borrower) *readerShare {
	switch {
	case who.housekeeping:
		return &p.housekeeping
	case who.Owner:
		return &p.owner
	}
	share := p.guests[who.ID]
	if share == nil {
		if p.guests == nil {
			p.guests = map[principal.ID]*readerShare{}
		} else if len(p.guests) >= keptShares {
			maps.DeleteFunc(p.guests, func(_ principal.ID, s *readerShare) bool { return s.held+len(s.waiters) == 0 })
		}
		share = new(readerShare)
		p.guests[who.ID] = share
	}
	return share
}

// hasRoomLocked reports whether share may have one more reader.
//
// The owner may have them all. A guest holds no more than it leaves free, and
// leaves the last for the owner, so of 64 readers one greedy guest gets 32, the
// next 16, and so on. The owner, housekeeping and the guests as a whole can
// each have one at any time, which takes the pool at most two past MaxReaders.
func (p *pool) hasRoomLocked(share *readerShare) bool {
	lent := p.lentLocked()
	free := p.db.opts.MaxReaders - lent
	switch {
	case p.halted:
		return false
	case share == &p.owner || share == &p.housekeeping:
		return free > 0 || share.held == 0
	}
	return share.held < free-1 || lent == p.owner.held+p.housekeeping.held
}

// yieldsLocked reports whether holder's idle sessions are evicted for a waiter of
// share. A principal pays for its own greed, and the owner keeps its only reader.
func (p *pool) yieldsLocked(holder, share *readerShare) bool {
	return holder == share || holder.held > share.held && (holder != &p.owner || holder.held > 1)
}

// nextLocked picks, of the shares whose first waiter can be answered, the one
// that holds least.
func (p *pool) nextLocked() (next *readerShare) {
	for _, share := range p.queued {
		if (p.err != nil || share.owing == 0 && p.hasRoomLocked(share)) && (next == nil || share.held < next.held) {
			next = share
		}
	}
	return next
}

// dequeueLocked removes a waiter, and sends its share to the back of the queue.
func (p *pool) dequeueLocked(share *readerShare, i int) *applicant {
	w := share.waiters[i]
	if i == 0 {
		share.waiters[0], share.waiters = nil, share.waiters[1:]
	} else {
		share.waiters = slices.Delete(share.waiters, i, i+1)
	}
	p.queued = slices.DeleteFunc(p.queued, func(other *readerShare) bool { return other == share })
	if len(share.waiters) > 0 {
		p.queued = append(p.queued, share)
	}
	return w
}
