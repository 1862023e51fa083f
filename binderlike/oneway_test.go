package binderlike_test

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/testenv"
)

// A sequence expects the codes 0, 1, 2 and so on, once its gate is open.
type sequence struct {
	t      *testing.T
	gate   chan struct{}
	served atomic.Int64
}

func newSequence(t *testing.T) *sequence { return &sequence{t: t, gate: make(chan struct{})} }

func (s *sequence) serve(ctx context.Context, code uint32, _, _ *binderlike.Parcel) error {
	<-s.gate
	assert.NoError(s.t, ctx.Err())
	assert.EqualValues(s.t, code, s.served.Add(1)-1)
	return nil
}

func TestSend_KeepsOrderFarPastTheLimitOnCalls(t *testing.T) {
	bothWays(t, func(t *testing.T, reach reach) {
		s := newSequence(t)
		close(s.gate)
		h := reach(t, s.serve)
		for i := range uint32(10_000) {
			require.NoError(t, h.Send(t.Context(), token, i, nil))
		}
		reaches(t, &s.served, 10_000)
	})
}

func TestSend_WaitsForAnObjectThatIsFarBehind(t *testing.T) {
	bothWays(t, func(t *testing.T, reach reach) {
		for size, most := range map[int]uint32{0: 255, 1 << 20: 15} {
			s := newSequence(t)
			h := reach(t, s.serve)
			for i := range most {
				require.NoError(t, h.Send(t.Context(), token, i, parcel(make([]byte, size))))
			}
			ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
			err := h.Send(ctx, token, most, parcel(make([]byte, size), someFD(t)))
			cancel()
			assert.ErrorIs(t, err, errcode.Deadline)
			assert.ErrorIs(t, err, binderlike.ErrNotDelivered)
			close(s.gate)
			require.NoError(t, h.Send(t.Context(), token, most, nil))
			reaches(t, &s.served, int(most)+1)
		}
	})
}

func TestSend_StalledObjectHoldsUpNothingElse(t *testing.T) {
	testenv.NoLeaks(t)
	stalled, free := newSequence(t), newSequence(t)
	close(free.gate)
	var handles []*binderlike.Handle
	objects := []*binderlike.Handle{local(t, stalled.serve), local(t, free.serve)}
	root := dial(t, serve(t, binderlike.Limits{Workers: 2}, func(ctx context.Context, i uint32, in, out *binderlike.Parcel) error {
		return giver(objects[i])(ctx, i, in, out)
	}).path)
	for object := range uint32(2) {
		handles = append(handles, closing(t, call(t, root, object).ReadHandle()))
		for i := range uint32(10) {
			require.NoError(t, handles[object].Send(t.Context(), token, i, nil))
		}
	}
	reaches(t, &free.served, 10)
	close(stalled.gate)
	reaches(t, &stalled.served, 10)
}

func TestSend_OneAtATimeAcrossConnections(t *testing.T) {
	testenv.NoLeaks(t)
	var inside, served atomic.Int64
	shared := local(t, func(context.Context, uint32, *binderlike.Parcel, *binderlike.Parcel) error {
		assert.EqualValues(t, 1, inside.Add(1))
		time.Sleep(100 * time.Microsecond)
		inside.Add(-1)
		served.Add(1)
		return nil
	})
	server := serveRoots(t, binderlike.Options{}, func(*binderlike.Conn) (*binderlike.Handle, error) { return shared.Clone(), nil })
	for _, h := range []*binderlike.Handle{dial(t, server.path), dial(t, server.path), shared} {
		for range 20 {
			require.NoError(t, h.Send(t.Context(), token, 1, nil))
		}
	}
	reaches(t, &served, 60)
}

func TestSend_OutlivesItsSender(t *testing.T) {
	testenv.NoLeaks(t)
	s := newSequence(t)
	accepted := make(chan *binderlike.Conn, 1)
	server := serveRoots(t, binderlike.Options{}, func(c *binderlike.Conn) (*binderlike.Handle, error) {
		accepted <- c
		return binderlike.NewHandle(method(s.serve)), nil
	})
	conn, root := dialWith(t, server.path, binderlike.Limits{})
	for i := range uint32(200) {
		require.NoError(t, root.Send(t.Context(), token, i, nil))
	}
	conn.Close()
	next(t, next(t, accepted).Done())
	close(s.gate)
	reaches(t, &s.served, 200)
	assert.ErrorIs(t, root.Send(t.Context(), token, 0, nil), binderlike.ErrNotDelivered)
}

func TestSend_FailureIsLogged(t *testing.T) {
	testenv.NoLeaks(t)
	var logged logbook
	server := serveRoots(t, binderlike.Options{Logger: slog.New(slog.NewTextHandler(&logged, nil))},
		rootOf(func(context.Context, uint32, *binderlike.Parcel, *binderlike.Parcel) error {
			return errors.New("no good")
		}))
	require.NoError(t, dial(t, server.path).Send(t.Context(), token, 7, nil))
	testenv.Eventually(t, "the failure is logged", func() bool { return strings.Contains(logged.String(), `code=7 error="no good"`) })
}
