package content

import (
	"cmp"
	"context"
	"encoding/json"
	"maps"
	"os"
	"runtime"
	"slices"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/launch"
	"github.com/transom/transom/gocore/internal/rundir"
	"github.com/transom/transom/gocore/internal/wire"
)

// Status is what a running provider's clients hold.
type Status struct {
	PID         int      `json:"pid"`
	Authorities []string `json:"authorities"`
	Usage                // over all clients
	// Clients has one entry for each connection, the asker's included. Each is
	// an unstable reference.
	Clients []ClientStatus `json:"clients"`
	// Counters are for diagnosis, and their names may change. They include a
	// [Reporter]'s.
	Counters map[string]int64 `json:"counters"`
}

// A ClientStatus is one connection to a provider.
type ClientStatus struct {
	UID int    `json:"uid"` // -1 for an app
	PID int    `json:"pid"`
	App string `json:"app,omitempty"` // "" for a user
	Usage
}

// Usage counts what is held in a provider. A result that fitted in its first
// reply holds nothing.
type Usage struct {
	Cursors      int `json:"cursors"`
	WindowBytes  int `json:"window_bytes"`
	Observers    int `json:"observers"`
	Transactions int `json:"transactions"`
	Stable       int `json:"stable"` // references: cursors, transactions, files and holds
}

// Status asks a running provider what its clients hold. Only its own user and
// root may. It neither starts the provider nor keeps it running.
func (r *Resolver) Status(ctx context.Context, uri string) (s Status, err error) {
	err = r.ask(ctx, providerCall{code: wire.Status, uri: uri, passive: true}, nil, func(p *binderlike.Parcel) {
		if err := json.Unmarshal(p.ViewBytes(), &s); err != nil {
			p.Fail(errcode.Protocol.Errorf("the provider's status is malformed: %w", err))
		}
	})
	return s, err
}

func (c *call) status() error {
	if !c.access.Owner() {
		return errcode.Denied.Errorf("permission denied: only its own user and root may see the status of %q", c.session.authority)
	}
	s := Status{PID: os.Getpid(), Authorities: c.pub.authorities, Counters: map[string]int64{}}
	spooled := map[*userCounters]int{}
	for _, session := range c.pub.allSessions() {
		u := session.usage()
		s.Clients = append(s.Clients, ClientStatus{UID: session.peer.UID, PID: session.peer.PID, App: session.peer.App, Usage: u})
		s.Usage = Usage{
			s.Cursors + u.Cursors, s.WindowBytes + u.WindowBytes, s.Observers + u.Observers,
			s.Transactions + u.Transactions, s.Stable + u.Stable,
		}
		spooled[session.quotas] = session.quotas.spool.Used()
	}
	slices.SortFunc(s.Clients, func(a, b ClientStatus) int { return cmp.Compare(a.PID, b.PID) })
	if p, ok := c.pub.provider.(Reporter); ok {
		maps.Copy(s.Counters, p.Report())
	}
	s.Counters["goroutines"] = int64(runtime.NumGoroutine())
	for _, n := range spooled {
		s.Counters["spool_bytes"] += int64(n)
	}
	text, err := json.Marshal(s)
	c.out.WriteBytes(text)
	return err
}

func (s *clientSession) usage() (u Usage) {
	u.Cursors, u.WindowBytes = s.cursors.Usage()
	for _, o := range s.holdings() {
		switch o.(type) {
		case *hostObserver:
			u.Observers++
		case *hostTx:
			u.Transactions++
		case *lease:
			u.Stable++
		}
	}
	u.Stable += u.Cursors + u.Transactions
	return u
}

// A Listing is a provider that a resolver could reach.
type Listing struct {
	Authority string
	Running   bool
	Declared  bool // a broker would start it for this user
}

// List returns the providers that are running or declared, in order of name.
// It starts none.
func (r *Resolver) List(ctx context.Context) ([]Listing, error) {
	declared, err := launch.Declared(ctx, r.dirs)
	if err != nil {
		return nil, err
	}
	found := map[string]Listing{}
	for _, name := range declared {
		found[name] = Listing{Authority: name, Declared: true}
	}
	for _, dir := range r.dirs {
		running, err := rundir.List(dir)
		if err != nil {
			return nil, err
		}
		for _, name := range running {
			found[name] = Listing{Authority: name, Running: true, Declared: found[name].Declared}
		}
	}
	return slices.SortedFunc(maps.Values(found), func(a, b Listing) int { return cmp.Compare(a.Authority, b.Authority) }), nil
}
