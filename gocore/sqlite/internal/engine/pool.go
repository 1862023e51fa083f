package engine

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/transom/transom/gocore/internal/pager"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
	"github.com/transom/transom/internal/principal"
)

// A pool lends the readers. It is safe for concurrent use.
type pool struct {
	db     *DB
	loans  atomic.Int64
	warmth warmth

	mu     sync.Mutex // guards all below, the shares, and who has each reader; never held across a call into SQLite
	all    []*slot
	idle   []*slot // the most recently used, and so the warmest, last
	halted bool    // applicants wait until resume
	err    error   // why nothing is lent

	owner, housekeeping readerShare
	guests              map[principal.ID]*readerShare // every other principal's
	queued              []*readerShare                // those with waiters, in the order of their turns
}

type applicant struct {
	lessee *session
	conn   chan *slot // nil is sent with err
	err    error
}

// get lends a reader that is open and knows the present schema. The caller
// holds the lessee's lock. cursor is the keeper of the rows that want it, or nil.
func (p *pool) get(ctx context.Context, lessee *session, cursor *pager.Keeper) (*slot, error) {
	c, err := p.await(ctx, lessee, cursor)
	if err != nil {
		return nil, err
	}
	p.warmth.use(p.db.checked.Load())
	if !c.IsOpen() {
		err = p.db.openReader(c)
	}
	if err == nil {
		err = p.db.sync(ctx, c)
	}
	if err != nil {
		p.put(c)
		return nil, err
	}
	return c, nil
}

// borrow lends use a reader for just as long as it runs.
func (p *pool) borrow(ctx context.Context, use func(*slot) error) (err error) {
	s := &session{db: p.db}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.conn, err = p.get(ctx, s, nil); err != nil {
		return err
	}
	defer s.releaseLocked(errEnded)
	return use(s.conn)
}

func (p *pool) await(ctx context.Context, lessee *session, cursor *pager.Keeper) (*slot, error) {
	who := borrowerOf(ctx)
	p.mu.Lock()
	if err := p.err; err != nil {
		p.mu.Unlock()
		return nil, err
	}
	// This cannot jump the queue: nobody waits who could be served. A merged
	// cursor may need a reader for its next part before it can give one back.
	share := p.shareLocked(who)
	if (share.owing == 0 || cursor != nil && cursor.Evicting()) && p.hasRoomLocked(share) {
		defer p.mu.Unlock()
		return p.takeLocked(share, lessee), nil
	}
	w := &applicant{lessee: lessee, conn: make(chan *slot, 1)}
	if share.waiters = append(share.waiters, w); len(share.waiters) == 1 {
		p.queued = append(p.queued, share)
	}
	p.relieveLocked()
	p.mu.Unlock()

	select {
	case c := <-w.conn:
		return c, w.err
	case <-ctx.Done():
	}
	p.mu.Lock()
	i := slices.Index(share.waiters, w)
	if i >= 0 {
		p.dequeueLocked(share, i)
	}
	p.mu.Unlock()
	if i < 0 {
		if c := <-w.conn; c != nil {
			p.put(c)
		}
	}
	return nil, sqlconn.Stopped(ctx)
}

func (p *pool) lentLocked() int { return len(p.all) - len(p.idle) }

func (p *pool) takeLocked(share *readerShare, lessee *session) (c *slot) {
	if n := len(p.idle); n > 0 {
		c, p.idle = p.idle[n-1], p.idle[:n-1]
	} else {
		c = p.db.newSlot()
		if p.all = append(p.all, c); len(p.all) == 2 {
			p.db.watcher.alarm.Wake()
		}
	}
	c.lendTo(lessee)
	lessee.share = share
	share.held++
	p.loans.Add(1)
	return c
}

// put takes back a reader that has no statement running.
func (p *pool) put(c *slot) {
	if c.Damaged {
		p.warmth.cool()
	}
	if c.IsOpen() && c.InTransaction() && c.Control("ROLLBACK") != nil || c.Damaged {
		c.Close(false)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	s := c.lessee
	if s.share.held--; s.recalled {
		s.share.owing--
	}
	c.lendTo(nil)
	if c.IsOpen() {
		p.idle = append(p.idle, c)
	} else {
		p.idle = slices.Insert(p.idle, 0, c)
	}
	p.serveLocked()
}

// serveLocked answers every applicant that it can.
func (p *pool) serveLocked() {
	for share := p.nextLocked(); share != nil; share = p.nextLocked() {
		w := p.dequeueLocked(share, 0)
		if w.err = p.err; w.err != nil {
			w.conn <- nil
		} else {
			w.conn <- p.takeLocked(share, w.lessee)
		}
	}
	p.relieveLocked()
}

// drain stops lending until resume, and closes every reader. Those that are
// lent are taken back for the reason given; if that is nil, drain does nothing
// and reports false instead. The caller holds the writer.
func (p *pool) drain(why error) bool {
	p.mu.Lock()
	lent := p.lentLocked() > 0
	if lent && why == nil {
		p.mu.Unlock()
		return false
	}
	p.halted = true
	p.mu.Unlock()
	if lent {
		p.recall(why)
	}
	p.mu.Lock()
	all := p.all
	p.all, p.idle = nil, nil
	p.mu.Unlock()
	for _, c := range all {
		c.Close(false)
	}
	p.warmth.cool() // the file may be another by the time that it is read again
	return true
}

// resume lends again, or refuses everyone with err.
func (p *pool) resume(err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.halted, p.err = false, err
	p.serveLocked()
}

func (p *pool) size() (readers, lent int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.all), p.lentLocked()
}
