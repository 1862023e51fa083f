package binderlike

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
)

// A sender asks for a receipt once per stretch of one-way calls to an object,
// and ends no stretch before it has the receipt for the one before. So an
// object is never much more than two stretches behind.
const (
	stretchCalls = 128
	bytesPerCall = 64 << 10 // a large call counts as several
)

// A flow paces the one-way calls to one object.
type flow struct {
	stretch atomic.Int64 // calls since a receipt was last asked for
	once    sync.Once
	// turn holds the last receipt, or nil. Whoever takes it may end a stretch.
	turn chan (<-chan result)
}

// await takes the turn once the last receipt is in.
func (f *flow) await(ctx context.Context) error {
	f.once.Do(func() {
		f.turn = make(chan (<-chan result), 1)
		f.turn <- nil
	})
	select {
	case receipt := <-f.turn:
		if receipt == nil {
			return nil
		}
		select {
		case <-receipt:
			return nil
		case <-ctx.Done():
			f.turn <- receipt
		}
	case <-ctx.Done():
	}
	return abandoned(ctx.Err(), true)
}

// send makes a one-way call. It takes load.
func (n *node) send(ctx context.Context, req methodRef, load *payload) error {
	if n.flow.stretch.Add(int64(1+len(load.data)/bytesPerCall)) < stretchCalls {
		_, err := n.post(ctx, req, load, false)
		return err
	}
	if err := n.flow.await(ctx); err != nil {
		load.free(ref.release)
		return err
	}
	receipt, err := n.post(ctx, req, load, true)
	if err == nil {
		n.flow.stretch.Store(0)
	}
	n.flow.turn <- receipt
	return err
}

func (n *node) post(ctx context.Context, req methodRef, load *payload, wantReceipt bool) (<-chan result, error) {
	if n.conn != nil {
		return n.conn.post(ctx, header{kind: kindCall, flags: flagOneWay, target: n.id, code: req.code}, req.iface, load, wantReceipt)
	}
	v := &invocation{methodRef: req, target: ref{node: n}.retain(), oneWay: true, in: Parcel{load: load}}
	served := make(chan result)
	previous := n.latest.Swap(&served)
	go func() {
		defer v.target.release()
		defer close(served)
		defer v.free(ref.release)
		if previous != nil {
			<-*previous
		}
		results, err := v.run(slog.Default())
		results.free(ref.release)
		v.report(slog.Default(), err)
	}()
	return served, nil
}

// post writes a one-way call to the socket. It takes load.
func (c *Conn) post(ctx context.Context, h header, iface string, load *payload, wantReceipt bool) (<-chan result, error) {
	var receipt chan result
	if wantReceipt {
		w := newWaiter()
		w.receipt, receipt = true, w.done
		if _, err := c.expect(w, &h, false); err != nil {
			load.free(c.release)
			return nil, err
		}
	}
	queued, err := c.send(h, iface, load)
	if queued != nil {
		select {
		case err = <-queued.written:
		case <-ctx.Done():
			err = abandoned(ctx.Err(), c.withdraw(queued))
		}
	}
	if err != nil {
		c.forget(h.id)
		return nil, err
	}
	return receipt, nil
}
