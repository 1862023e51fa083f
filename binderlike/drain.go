package binderlike

import "golang.org/x/sys/unix"

// drain ends the connection without losing a call: each is either served and
// answered, or known by its caller never to have begun.
func (c *Conn) drain() {
	c.mu.Lock()
	c.draining = true
	c.mu.Unlock()
	c.await(func() bool { return c.err != nil || !c.servingEarlyLocked() })

	// One-way calls cannot be refused. Make the peer's writes fail instead,
	// and serve those that it wrote before.
	c.mu.Lock()
	if c.deaf = true; c.err == nil {
		_ = unix.Shutdown(c.fd, unix.SHUT_RD) // cannot fail on a Unix socket
		c.watchLocked()
	}
	c.mu.Unlock()
	c.await(func() bool { return c.err != nil || c.drained && len(c.serving) == 0 })

	if queued, _ := c.send(header{kind: kindGoodbye}, "", nil); queued != nil {
		<-queued.written //nolint:errcheck // if it failed, the peer is left unsure, which is safe
	}
	c.end(ending{cause: errConnClosed})
}

// servingEarlyLocked reports whether a call from before the shutdown is unfinished.
func (c *Conn) servingEarlyLocked() bool {
	for v := range c.serving {
		if !v.late {
			return true
		}
	}
	return false
}

// finishDraining is told of the end of the stream. It reports whether drain
// caused that, and will end the connection itself.
func (c *Conn) finishDraining() bool {
	c.mu.Lock()
	if !c.deaf || c.err != nil {
		c.mu.Unlock()
		return false
	}
	waiters := c.waiters
	c.drained, c.waiters = true, nil
	c.changed.Broadcast()
	c.mu.Unlock()
	failAll(waiters, cutOff(errShutDown, false)) // their answers could not be read
	return true
}
