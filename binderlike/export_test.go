package binderlike

// WithData replaces a parcel's bytes, as a peer could.
func (p *Parcel) WithData(data []byte) *Parcel {
	p.load.data = append(p.load.data[:0], data...)
	return p
}

func (a *account) held() int {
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
