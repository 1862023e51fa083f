package adaptor

import "github.com/transom/transom/gocore/internal/pager"

// A readAhead is a goroutine that fills windows while the client reads. It is
// at most two pages ahead: one in the channel and one in its hands.
type readAhead struct {
	pages chan readyPage // closed when the goroutine ends
	stop  chan struct{}
}

type readyPage struct {
	span pager.Span
	loan loan
}

func (c *served) startAhead() {
	c.ahead = &readAhead{pages: make(chan readyPage, 1), stop: make(chan struct{})}
	go c.ahead.run(c, c.next, c.streak)
}

// run ends silently at a failure. The fetch that wants those rows meets it again.
func (a *readAhead) run(c *served, pos, streak int) {
	defer close(a.pages)
	for ; ; streak++ {
		select {
		case <-a.stop:
			return
		default:
		}
		p := readyPage{loan: loan{c: c, want: pageSize(streak)}}
		var err error
		c.keeper.Enter()
		c.work.Lock()
		p.span, err = c.result.Page(c.life, pos, &p.loan)
		c.work.Unlock()
		c.keeper.Leave()
		if err != nil {
			p.loan.end()
			return
		}
		a.pages <- p
		if p.span.Last() || p.loan.window == nil {
			return
		}
		pos = p.span.Start + p.span.Rows
	}
}

// takeAhead returns the page that holds pos, if it is one of the next two.
// Otherwise reading ahead has stopped when it returns.
func (c *served) takeAhead(pos int) (readyPage, bool) {
	for tries := 0; c.ahead != nil && pos >= c.next && tries < 2; tries++ {
		p, ok := <-c.ahead.pages
		if !ok {
			break
		}
		if p.span.Holds(pos) {
			return p, true
		}
		p.loan.end()
	}
	c.stopAhead(true)
	return readyPage{}, false
}

// canKeepAhead reports whether the spool has room for what was read ahead,
// which a source that cannot rewind would not give again.
func (c *served) canKeepAhead() bool {
	if c.ahead == nil {
		return true
	}
	quota, size := c.server.Storage.Quota, 2*c.windowSize
	if quota.Take(size) != nil {
		return false
	}
	quota.Give(size)
	return true
}

// stopAhead waits for the goroutine. With keep, what it has read is spooled,
// which spares the source a rewind.
func (c *served) stopAhead(keep bool) {
	if c.ahead == nil {
		return
	}
	close(c.ahead.stop)
	for p := range c.ahead.pages {
		if keep {
			c.work.Lock()
			c.result.Keep(p.span)
			c.work.Unlock()
		}
		p.loan.end()
	}
	c.ahead = nil
}
