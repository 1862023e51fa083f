package binderlike

import (
	"context"
	"sync"
	"sync/atomic"
)

// A node is an object as this process knows it: a local one, or the proxy for
// a peer's. All handles to one object share its node.
type node struct {
	strong, weak atomic.Int64
	flow         flow

	// A local object. The fields may be read while holding a strong reference.
	object Object
	iface  string
	serial sync.Mutex                  // held while a one-way call runs
	latest atomic.Pointer[chan result] // closed when the last local Send has been served

	// A proxy.
	conn *Conn
	id   uint64
	owed tally // references received and not yet released; guarded by conn.mu
}

// A ref is one counted reference to a node.
type ref struct {
	node *node
	weak bool
}

func (r ref) count() *atomic.Int64 {
	if r.weak {
		return &r.node.weak
	}
	return &r.node.strong
}

// retain counts another reference like r. The caller must have the right to it.
func (r ref) retain() ref {
	r.count().Add(1)
	return r
}

// tryRetain counts another reference like r, unless the last one has gone.
func (r ref) tryRetain() bool {
	for count := r.count(); ; {
		n := count.Load()
		if n == 0 {
			return false
		}
		if count.CompareAndSwap(n, n+1) {
			return true
		}
	}
}

// drop gives r up. If that was the end of a local object that wants to know,
// it returns the object, for the caller to call. No lock may be held.
func (r ref) drop() Releaser {
	n := r.node
	switch {
	case r.count().Add(-1) > 0:
	case n.conn != nil:
		n.conn.repay(n)
	case !r.weak:
		releaser, _ := n.object.(Releaser)
		n.object = nil // weak handles must not keep it from the collector
		return releaser
	}
	return nil
}

// release gives r up, and runs any Release on this goroutine.
func (r ref) release() {
	if releaser := r.drop(); releaser != nil {
		releaser.Release()
	}
}

// A methodRef says which method a call is for.
type methodRef struct {
	iface string
	code  uint32
}

// call makes a two-way call. It takes load, and the caller takes the result.
func (n *node) call(ctx context.Context, req methodRef, load *payload) (*payload, error) {
	if n.conn != nil {
		return n.conn.roundTrip(ctx, header{kind: kindCall, target: n.id, code: req.code}, req.iface, load)
	}
	return n.callLocal(ctx, req, load)
}

// promote returns a strong reference to n, to which the caller has a weak one.
func (n *node) promote(ctx context.Context) (ref, error) {
	strong := ref{node: n}
	if strong.tryRetain() {
		return strong, nil
	}
	if n.conn == nil {
		return ref{}, errReleased
	}
	load, err := n.conn.roundTrip(ctx, header{kind: kindPromote, target: n.id}, "", newPayload())
	if err != nil {
		return ref{}, err
	}
	defer load.free(ref.release)
	if len(load.refs) != 1 || load.refs[0] != strong {
		return ref{}, violation("a weak handle was promoted to something else")
	}
	return strong.retain(), nil
}
