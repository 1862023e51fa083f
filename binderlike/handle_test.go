package binderlike_test

import (
	"context"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/testenv"
)

// giver returns a method that replies with h.
func giver(h *binderlike.Handle) method {
	return func(_ context.Context, _ uint32, _, out *binderlike.Parcel) error {
		out.WriteHandle(h)
		return nil
	}
}

func TestHandle_ReleasedWithItsLastClone(t *testing.T) {
	bothWays(t, func(t *testing.T, reach reach) {
		var s service
		root := reach(t, s.serve)
		first := call(t, root, codeMake).ReadHandle()
		second := first.Clone()
		first.Close()
		first.Close()
		requireEcho(t, second)
		assert.EqualValues(t, 1, s.live.Load())
		second.Close()
		reaches(t, &s.live, 0)
		assert.True(t, first.Same(second))
	})
}

func TestHandle_UseAfterCloseIsAnError(t *testing.T) {
	bothWays(t, func(t *testing.T, reach reach) {
		open := reach(t, echo)
		closed := open.Clone()
		weak := closed.Weak()
		closed.Close()
		weak.Close()
		for _, h := range []*binderlike.Handle{closed, closed.Clone(), new(binderlike.Handle)} {
			assert.ErrorIs(t, try(t.Context(), h, codeEcho, someFD(t)), errcode.Closed)
			assert.ErrorIs(t, h.Send(t.Context(), token, codeEcho, nil), errcode.Closed)
			assert.ErrorIs(t, try(t.Context(), open, codeEcho, "", h), errcode.Closed)
			_, isLocal := h.Local()
			assert.False(t, isLocal)
		}
		for _, w := range []*binderlike.WeakHandle{weak, closed.Weak()} {
			_, err := w.Strong(t.Context())
			assert.ErrorIs(t, err, errcode.Closed)
		}
		assert.ErrorIs(t, try(t.Context(), nil, codeEcho), errcode.Invalid)
	})
}

func TestHandle_ComesHomeAsItself(t *testing.T) {
	testenv.NoLeaks(t)
	_, path := startServer(t)
	root := dial(t, path)
	var live atomic.Int64
	mine := newCounted(&live, echo)
	back := call(t, root, codeReflect, mine).ReadHandle()
	assert.True(t, back.Same(mine))
	assert.False(t, back.Same(root))
	assert.Nil(t, back.Dead())
	object, isLocal := back.Local()
	require.True(t, isLocal)
	assert.Same(t, &live, object.(counted).live)

	theirs := closing(t, call(t, root, codeMake).ReadHandle())
	for _, h := range []*binderlike.Handle{theirs, root} {
		assert.True(t, closing(t, call(t, root, codeReflect, h).ReadHandle()).Same(h))
		_, isLocal = h.Local()
		assert.False(t, isLocal)
	}
	mine.Close()
	back.Close()
	reaches(t, &live, 0)
}

func TestHandle_OutlivesItsLastCall(t *testing.T) {
	bothWays(t, func(t *testing.T, reach reach) {
		var s service
		var live atomic.Int64
		made := newCounted(&live, s.serve)
		h := call(t, reach(t, giver(made)), 1).ReadHandle()
		made.Close()
		ctx, cancel := context.WithCancel(t.Context())
		hung := start(ctx, h, codeHang)
		reaches(t, &s.hanging, 1)
		h.Close()
		assert.EqualValues(t, 1, live.Load())
		cancel()
		assert.ErrorIs(t, next(t, hung), context.Canceled)
		reaches(t, &live, 0)
	})
}

func TestHandle_ReleaseCrossingAResendIsHarmless(t *testing.T) {
	testenv.NoLeaks(t)
	var live atomic.Int64
	made := newCounted(&live, echo)
	root := remote(t, giver(made))
	var users sync.WaitGroup
	for range 4 {
		users.Go(func() {
			for range 200 {
				reply, err := root.Call(t.Context(), token, 1, nil)
				if !assert.NoError(t, err) {
					return
				}
				h := reply.ReadHandle()
				weak := h.Weak()
				reply.Close()
				h.Close()
				h, err = weak.Strong(t.Context())
				assert.NoError(t, err)
				weak.Close()
				assert.NoError(t, try(t.Context(), h, codeEcho, ""))
				h.Close()
			}
		})
	}
	users.Wait()
	made.Close()
	reaches(t, &live, 0)
}

func TestWeakHandle_KeepsNothingAlive(t *testing.T) {
	bothWays(t, func(t *testing.T, reach reach) {
		var live atomic.Int64
		made := newCounted(&live, echo)
		weakAtHome := closing(t, made.Weak())
		root := reach(t, func(ctx context.Context, _ uint32, in, out *binderlike.Parcel) error {
			out.WriteWeak(weakAtHome)
			if in.Len() == 0 {
				return nil
			}
			back := in.ReadWeak()
			defer back.Close()
			h, err := back.Strong(ctx)
			assert.True(t, h.Same(made), "a weak handle comes home too")
			h.Close()
			return err
		})
		weak := closing(t, call(t, root, 1).ReadWeak())
		call(t, root, 1, weak)
		strong, err := weak.Strong(t.Context())
		require.NoError(t, err)
		made.Close()
		requireEcho(t, strong)
		derived := closing(t, strong.Weak())
		strong.Close()
		reaches(t, &live, 0)
		for _, w := range []*binderlike.WeakHandle{weak, derived, weakAtHome} {
			_, err = w.Strong(t.Context())
			assert.ErrorIs(t, err, errcode.NotFound)
		}
	})
}

func TestHandle_ForwardedToAThirdProcess(t *testing.T) {
	testenv.NoLeaks(t)
	farProcess, path := startServer(t)
	far := dial(t, path)
	made := call(t, far, codeMake).ReadHandle()
	weakInMiddle := closing(t, made.Weak())
	middle := remote(t, func(_ context.Context, _ uint32, _, out *binderlike.Parcel) error {
		out.WriteHandle(far)
		out.WriteWeak(weakInMiddle)
		return nil
	})
	reply := call(t, middle, 1)
	forwarded, weak := closing(t, reply.ReadHandle()), closing(t, reply.ReadWeak())
	assert.Equal(t, 1, call(t, forwarded, codeFDs, 1, someFD(t)).ReadCount(4))

	strong, err := weak.Strong(t.Context())
	require.NoError(t, err)
	made.Close()
	requireEcho(t, strong)
	require.NoError(t, strong.Send(t.Context(), token, codeEcho, parcel("")))
	strong.Close()
	testenv.Eventually(t, "the far object is released", func() bool { return call(t, far, codeCounts).ReadInt64() == 0 })
	_, err = weak.Strong(t.Context())
	assert.ErrorIs(t, err, errcode.NotFound)

	farProcess.Kill()
	assert.ErrorIs(t, try(t.Context(), forwarded, codeEcho, ""), errcode.Dead)
	call(t, middle, 1)
}

// A stubborn object does as it likes on release.
type stubborn struct {
	method
	release func()
}

func (s stubborn) Release() { s.release() }

func TestHandle_ReleaseMayBlockOrPanic(t *testing.T) {
	testenv.NoLeaks(t)
	entered, unblock := make(chan struct{}), make(chan struct{})
	made := binderlike.NewHandle(stubborn{echo, func() {
		close(entered)
		<-unblock
		panic("in Release")
	}})
	server := serve(t, binderlike.Limits{}, giver(made))
	conn, root := dialWith(t, server.path, binderlike.Limits{})
	h := call(t, root, 1).ReadHandle()
	made.Close()
	h.Close()
	next(t, entered)
	assert.ErrorIs(t, try(t.Context(), root, 1), errcode.Closed, "the connection still answers")
	assert.NoError(t, conn.Err())
	close(unblock)
	assert.NoError(t, server.Shutdown(t.Context()))
}

func TestHandle_LeakIsReportedAndNotReleased(t *testing.T) {
	logged := captureLog(t)
	var live atomic.Int64
	newCounted(&live, echo)
	testenv.Eventually(t, "the leak is logged", func() bool {
		runtime.GC()
		return strings.Contains(logged.String(), "a handle was never closed interface=test.Object")
	})
	assert.EqualValues(t, 1, live.Load())
}
