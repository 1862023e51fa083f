package binderlike

import "golang.org/x/sys/unix"

// WithData replaces a parcel's bytes, as a peer could.
func (p *Parcel) WithData(data []byte) *Parcel {
	p.load.data = append(p.load.data[:0], data...)
	return p
}

func (a *peerQuotas) held() int {
	return a.connections.Used() + a.handles.Used() + a.calls.Used() + a.received.Used() + a.unsent.Used() + a.backlog.Used()
}

// Held sums all that counts against the connection's limits.
func (c *Conn) Held() int { return c.account.held() }

// Held sums all that counts against the server's limits.
func (s *Server) Held() (sum int) {
	s.locked(func() {
		for _, a := range s.accounts {
			sum += a.held()
		}
	})
	return sum
}

// MayPoll reports whether a goroutine would be allowed to poll now.
func MayPoll() bool {
	if !pollers.enter() {
		return false
	}
	pollers.leave()
	return true
}

// SocketBytes returns how much each end has sent by the socket, once both have
// taken a lane up. Until then one is 0.
func (c *Conn) SocketBytes() (ours, theirs uint64) {
	c.out.mu.Lock()
	defer c.out.mu.Unlock()
	if c.lane == nil || c.out.err != nil {
		return 0, 0
	}
	return c.lane.out.written.Load(), c.lane.in.written.Load()
}

// HurryLane has the next answer found by spinning set a lane up. No call may be in progress.
func (c *Conn) HurryLane() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.spun = laneAfter - 1
}

// WatchesOnlyForHangUp reports whether bytes from the peer would wake nobody.
func (c *Conn) WatchesOnlyForHangUp() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.watched == unix.EPOLLRDHUP
}
