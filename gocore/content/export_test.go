package content

import (
	"context"
	"maps"
	"testing"

	"github.com/transom/transom/binderlike"
)

// FramesSent counts what the resolver has written to its sockets.
func (r *Resolver) FramesSent() (n int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, l := range r.links {
		n += l.conn.Stats().Sent
	}
	return n
}

// SearchAlso adds a runtime directory, as /run/transom is added by default.
func (r *Resolver) SearchAlso(dir string) { r.dirs = append(r.dirs, dir) }

// Tap shows see the bytes of each call that any host serves, until the test ends.
func Tap(t testing.TB, see func(code uint32, request, reply []byte)) {
	plain := maps.Clone(handlers)
	t.Cleanup(func() { handlers = plain })
	for code, h := range plain {
		handlers[code] = handler{h.name, func(c *call) error {
			defer func() { see(code, c.in.Data(), c.out.Data()) }()
			return h.serve(c)
		}}
	}
}

// ServeRaw gives a host's first provider one call, with no transport to catch a panic.
func (h *Host) ServeRaw(ctx context.Context, code uint32, in *binderlike.Parcel) error {
	root, err := h.published[0].admit("s", binderlike.Self(), nil)
	if err != nil {
		return err
	}
	defer root.Close()
	session, _ := root.Local()
	out := binderlike.NewParcel()
	defer out.Close()
	return session.Transact(ctx, code, in, out)
}

// ReadRaw reads a parcel as each kind of reply that a resolver decodes.
func ReadRaw(parcel func() *binderlike.Parcel) {
	u := NewURI("s")
	for _, read := range []func(*binderlike.Parcel){
		func(p *binderlike.Parcel) { readOpError(p); readResult(p, OpInsert, u); readResult(p, OpCall, u) },
		func(p *binderlike.Parcel) { readChanges(p, u) },
		func(p *binderlike.Parcel) { readGrant(p) },
		func(p *binderlike.Parcel) { readFile(p, "") },
	} {
		p := parcel()
		read(p)
		p.Close()
	}
}

func withAccess(ctx context.Context, a Access) context.Context { return &call{Context: ctx, access: a} }

// ConnectAs joins r to the host's first provider, as if r were another user's.
func (h *Host) ConnectAs(r *Resolver, uid int) (err error) {
	l := &providerLink{target: providerName{authority: "s"}, ready: make(chan struct{}), gone: h.done}
	if l.root, err = h.published[0].admit("s", binderlike.Identity{UID: uid, GID: uid}, nil); err != nil {
		return err
	}
	close(l.ready)
	l.users.Store(1)
	r.links[l.target] = l
	r.spawn(func() { r.tend(l) })
	return nil
}
