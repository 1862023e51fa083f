package binderlike

import (
	"log/slog"
	"math"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/quota"
)

// Options configure a [Server] or a client's [Conn]. The zero value will do.
type Options struct {
	Limits Limits
	// Logger is told what no caller can be: panics, failed one-way calls and
	// connections ended for a fault. Nil means [slog.Default].
	Logger *slog.Logger
}

// Limits bound what peers can make this process hold. A field that is not
// positive has its default. A refusal is errcode.Limit, and names the field.
type Limits struct {
	// These count all of one user's or one app's connections to a Server together.
	Connections int // default 4096
	Handles     int // objects held, either way, and descriptors of messages in progress; default 65536
	Calls       int // calls running or waiting for a worker; default 4096

	// Workers is how many calls of one connection run at once; more wait.
	// Calls made back into a waiting caller need no worker. Default 64.
	Workers int
	// MessageBytes is the size of the largest parcel. One user's calls in
	// progress may take twice as much in all, and so may the replies that
	// wait to be read. Default 256 MiB.
	MessageBytes int
	// Nesting is how deep calls made from within calls may go. Default 32.
	Nesting int
}

const defaultNesting = 32

func (o Options) withDefaults() Options {
	fill := func(limit *int, standard, most int) {
		if *limit <= 0 {
			*limit = standard
		}
		*limit = min(*limit, most)
	}
	const plenty = math.MaxInt32 / 4 // so that sums of limits fit any int
	fill(&o.Limits.Connections, 4096, plenty)
	fill(&o.Limits.Handles, 65536, plenty)
	fill(&o.Limits.Calls, 4096, plenty)
	fill(&o.Limits.Workers, 64, plenty)
	fill(&o.Limits.MessageBytes, 256<<20, min(math.MaxInt32, math.MaxInt/2))
	fill(&o.Limits.Nesting, defaultNesting, math.MaxUint16-1)
	if o.Logger == nil {
		o.Logger = slog.Default()
	}
	return o
}

func limitReached(name string, limit int) error {
	return errcode.Limit.Errorf("the limit %s (%d) is reached", name, limit)
}

func tooLarge(size uint64, limit int) error {
	return errcode.Limit.Errorf("the limit MessageBytes (%d) is reached by a message of %d bytes", limit, size)
}

// peerQuotas counts what one user's connections hold together.
type peerQuotas struct {
	connections, handles, calls *quota.Counter

	received *quota.Counter // bytes of messages arriving or being served
	unsent   *quota.Counter // bytes of replies not yet written
	queued   *quota.Counter // those of them behind another frame; the rest is left for peers that read
	backlog  *quota.Counter // frames waiting behind a full socket
}

func newPeerQuotas(l Limits) *peerQuotas {
	bytes := max(2*l.MessageBytes, 1<<20)
	return &peerQuotas{
		connections: quota.New("Connections", l.Connections),
		handles:     quota.New("Handles", l.Handles),
		calls:       quota.New("Calls", l.Calls),
		received:    quota.New("on messages in progress, twice MessageBytes", bytes),
		unsent:      quota.New("on unread replies, twice MessageBytes", bytes),
		queued:      quota.New("on unread replies, twice MessageBytes less a quarter", bytes-bytes/4),
		// A sound peer can be owed an answer per call and a release per handle.
		backlog: quota.New("on unread frames, set by Calls and Handles", 4096+l.Calls+l.Handles),
	}
}

// A charge is what one message has taken from an account.
type charge struct{ received, unsent, queued, fds, frames int }

// take adds n to *held if from allows it.
func take(from *quota.Counter, n int, held *int) error {
	if n == 0 {
		return nil
	}
	err := from.Take(n)
	if err == nil {
		*held += n
	}
	return err
}

func (a *peerQuotas) refund(c *charge) {
	if *c == (charge{}) {
		return
	}
	a.received.Give(c.received)
	a.unsent.Give(c.unsent)
	a.queued.Give(c.queued)
	a.handles.Give(c.fds)
	a.backlog.Give(c.frames)
	*c = charge{}
}
