package binderlike

import (
	"context"
	"log/slog"
	"runtime/debug"

	"github.com/transom/transom/errcode"
)

// An invocation is one call on its way through the callee's process.
type invocation struct {
	ctx callContext
	methodRef
	target  ref // weak for a promotion
	oneWay  bool
	in, out Parcel

	// For a call from a peer.
	nested bool // the peer makes it while serving a call of ours
	late   bool // it arrived after a shutdown began
	alone  bool // the peer is likely to say nothing until it has the answer
	charge charge
}

// run does what the call asks. The caller takes the results.
func (v *invocation) run(log *slog.Logger) (*payload, error) {
	defer v.finish()
	if err := v.ctx.Err(); err != nil {
		return nil, abandoned(err, true)
	}
	n := v.target.node
	switch {
	case v.target.weak:
		v.out.load = newPayload()
		v.out.writeRef(n.promote(&v.ctx))
		return v.out.consume()
	case n.conn == nil:
		results, err := v.transact(log)
		return results, v.out.failure(err)
	case v.oneWay:
		return nil, n.send(&v.ctx, v.methodRef, v.in.detach())
	default:
		return n.call(&v.ctx, v.methodRef, v.in.detach())
	}
}

func (v *invocation) finish() {
	v.ctx.returned.Store(true)
	v.ctx.cancel(context.Canceled)
}

// free closes what the callee left in its parcels.
func (v *invocation) free(release func(ref)) {
	v.in.detach().free(release)
	v.out.detach().free(release)
}

// transact calls a local object.
func (v *invocation) transact(log *slog.Logger) (results *payload, err error) {
	n := v.target.node
	if v.iface != n.iface {
		return nil, errcode.Protocol.Errorf("the object is a %q, not a %q", n.iface, v.iface)
	}
	if v.oneWay {
		n.serial.Lock()
		defer n.serial.Unlock()
	}
	defer survive(log, n.iface, &err)
	v.out.load = newPayload()
	if err = n.object.Transact(&v.ctx, v.code, &v.in, &v.out); err == nil {
		err = v.in.Err()
	}
	if err != nil {
		return nil, objectError(err)
	}
	return v.out.consume()
}

// survive, when deferred, logs a panic in a user's code and makes it *err.
func survive(log *slog.Logger, what string, err *error) {
	if p := recover(); p != nil {
		log.Error("binderlike: panic", "in", what, "panic", p, "stack", string(debug.Stack()))
		*err = errcode.Internal.Errorf("%s panicked: %v", what, p)
	}
}

// report logs the failure of a one-way call, which has nobody to go back to.
func (v *invocation) report(log *slog.Logger, err error) {
	if err != nil {
		log.Warn("binderlike: a one-way call failed", "interface", v.iface, "code", v.code, "error", err)
	}
}

// callLocal is a two-way call to an object in this process.
func (n *node) callLocal(ctx context.Context, req methodRef, load *payload) (*payload, error) {
	v := &invocation{methodRef: req, target: ref{node: n}, in: Parcel{load: load}}
	defer v.free(ref.release)
	v.ctx.source = ctx
	v.ctx.deadline, _ = ctx.Deadline()
	if v.ctx.outer, v.ctx.depth = nesting(ctx); v.ctx.depth > defaultNesting {
		return nil, limitReached("Nesting", defaultNesting)
	}
	return v.run(slog.Default())
}
