package binderlike

import (
	"context"
	"log/slog"
	"runtime"
	"sync/atomic"

	"github.com/transom/transom/errcode"
)

// An Object is something that can be called through a [Handle].
type Object interface {
	// Interface returns the object's token, of at most 255 bytes. A call that
	// names another fails with errcode.Protocol. It is asked once.
	Interface() string
	// Transact serves one call, reading arguments from in and writing results
	// to out. The transport owns both parcels, and fails the call if either
	// has failed. ctx has the caller's deadline and, for [Caller], identity; it
	// ends when the caller gives up or dies, or Transact returns. The caller
	// gets an error's code and message. A panic fails this call only.
	Transact(ctx context.Context, code uint32, in, out *Parcel) error
}

// A Releaser is an [Object] that wants to know when it is no longer held.
type Releaser interface {
	// Release is called once, after the last call has returned and the last
	// strong handle in any process has been closed or lost with its process.
	// It may block.
	Release()
}

// An owned is a reference that can be given up once.
type owned struct {
	ref    ref
	closed atomic.Bool
}

// clone returns another reference of the same strength.
func (o *owned) clone() (ref, error) {
	if o.ref.node == nil || o.closed.Load() || !o.ref.tryRetain() {
		return ref{}, errHandleClosed
	}
	return o.ref, nil
}

func (o *owned) close() {
	if o.ref.node != nil && !o.closed.Swap(true) {
		o.ref.release()
	}
}

// A Handle is one strong reference to an [Object], in this process or another.
// Its owner must close it; after that, calls fail with errcode.Closed.
type Handle struct {
	own  owned
	leak runtime.Cleanup
}

// NewHandle returns the first handle to o. Each NewHandle makes an object with
// an identity and a lifetime of its own, so use [Handle.Clone] for more.
func NewHandle(o Object) *Handle {
	n := &node{object: o, iface: o.Interface()}
	n.strong.Store(1)
	return newHandle(n)
}

// newHandle takes a strong reference to n.
func newHandle(n *node) *Handle {
	h := &Handle{own: owned{ref: ref{node: n}}}
	h.leak = runtime.AddCleanup(h, reportLeak, n)
	return h
}

func reportLeak(n *node) {
	switch {
	case n.conn == nil:
		slog.Warn("binderlike: a handle was never closed", "interface", n.iface)
	case n.conn.Err() == nil:
		n.conn.log.Warn("binderlike: a handle was never closed", "peer", n.conn.peer.PID)
	}
}

// hold returns a strong reference for the length of one operation.
func (h *Handle) hold() (ref, error) {
	if h == nil {
		return ref{}, errcode.Invalid.Errorf("the handle is nil")
	}
	return h.own.clone()
}

// begin holds the object and consumes in, for a call or a send.
func (h *Handle) begin(ctx context.Context, iface string, in *Parcel) (ref, *payload, error) {
	load, err := in.consume()
	if err != nil {
		return ref{}, nil, err
	}
	var target ref
	if ended := ctx.Err(); ended != nil {
		err = abandoned(ended, true)
	} else if len(iface) > maxInterface {
		err = errcode.Invalid.Errorf("an interface token can have %d bytes, not %d", maxInterface, len(iface))
	} else {
		target, err = h.hold()
	}
	if err != nil {
		load.free(ref.release)
		return ref{}, nil, err
	}
	return target, load, nil
}

// Call calls the object and waits for its reply, which the caller must close.
// It always consumes in, which may be nil.
//
// The callee gets ctx's deadline and cancellation, but none of its values. A
// remote call returns as soon as ctx ends; a local one runs on this goroutine.
func (h *Handle) Call(ctx context.Context, iface string, code uint32, in *Parcel) (*Parcel, error) {
	target, load, err := h.begin(ctx, iface, in)
	if err != nil {
		return nil, err
	}
	defer target.release()
	if load, err = target.node.call(ctx, methodRef{iface, code}, load); err != nil {
		return nil, err
	}
	return &Parcel{load: load}, nil
}

// Send makes a one-way call. Those to one object run one at a time, in the
// order sent, even if the sender has gone by then. Their errors are only
// logged, by the callee. Send always consumes in, which may be nil.
//
// It waits only while the socket is full or the object is far behind, and ctx
// bounds only that wait.
func (h *Handle) Send(ctx context.Context, iface string, code uint32, in *Parcel) error {
	target, load, err := h.begin(ctx, iface, in)
	if err != nil {
		return err
	}
	defer target.release()
	return target.node.send(ctx, methodRef{iface, code}, load)
}

// Clone returns another handle to the same object, for another owner. The
// clone of a closed handle is closed.
func (h *Handle) Clone() *Handle {
	if h == nil {
		return nil
	}
	r, err := h.hold()
	if err != nil {
		return new(Handle)
	}
	return newHandle(r.node)
}

// Close gives the reference up. It never waits for a peer, but runs the
// Release of a local object whose last handle this is. It is harmless on a
// handle that is nil or closed.
func (h *Handle) Close() error {
	if h != nil {
		h.leak.Stop()
		h.own.close()
	}
	return nil
}

// Same reports whether two handles, open or closed, are to one object. An
// object keeps its identity along any one connection, and back again.
func (h *Handle) Same(other *Handle) bool {
	return h != nil && other != nil && h.own.ref.node != nil && h.own.ref == other.own.ref
}

// Local returns the object, if it is in this process and h is open.
func (h *Handle) Local() (Object, bool) {
	r, err := h.hold()
	if err != nil {
		return nil, false
	}
	defer r.release()
	return r.node.object, r.node.conn == nil
}

// Dead returns a channel that is closed when the connection through which h
// came has ended. It is nil for a local object.
func (h *Handle) Dead() <-chan struct{} {
	if h == nil || h.own.ref.node == nil || h.own.ref.node.conn == nil {
		return nil
	}
	return h.own.ref.node.conn.done
}

// Weak returns a weak handle to the object. That of a closed handle is closed.
func (h *Handle) Weak() *WeakHandle {
	r, err := h.hold()
	if err != nil {
		return new(WeakHandle)
	}
	defer r.release()
	r.node.weak.Add(1)
	return newWeakHandle(r.node)
}

// A WeakHandle names an object without keeping it alive. Its owner must close it.
type WeakHandle struct {
	own  owned
	leak runtime.Cleanup
}

// newWeakHandle takes a weak reference to n.
func newWeakHandle(n *node) *WeakHandle {
	w := &WeakHandle{own: owned{ref: ref{node: n, weak: true}}}
	w.leak = runtime.AddCleanup(w, reportLeak, n)
	return w
}

// Strong returns a new handle to the object, or errcode.NotFound if it has
// been released. It asks the object's process, unless this one holds it too.
func (w *WeakHandle) Strong(ctx context.Context) (*Handle, error) {
	if w == nil {
		return nil, errcode.Invalid.Errorf("the weak handle is nil")
	}
	weak, err := w.own.clone()
	if err != nil {
		return nil, err
	}
	defer weak.release()
	strong, err := weak.node.promote(ctx)
	if err != nil {
		return nil, err
	}
	return newHandle(strong.node), nil
}

// Close gives the reference up. It is harmless on a handle that is nil or closed.
func (w *WeakHandle) Close() error {
	if w != nil {
		w.leak.Stop()
		w.own.close()
	}
	return nil
}
