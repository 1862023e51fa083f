package binderlike_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/testenv"
)

func TestCall_EchoesEverySize(t *testing.T) {
	bothWays(t, func(t *testing.T, reach reach) {
		h := reach(t, echo)
		for _, size := range []int{0, 1, 4092, 4093, 16<<10 - 63, 16 << 10, 64<<10 - 4, 64 << 10, 300_000, 5 << 20} {
			data := make([]byte, size)
			_, _ = rand.NewChaCha8([32]byte{}).Read(data)
			require.True(t, bytes.Equal(data, call(t, h, codeEcho, data).ViewBytes()), "%d bytes", size)
		}
	})
}

func TestCall_ConcurrentCallersGetTheirOwnAnswers(t *testing.T) {
	testenv.NoLeaks(t)
	_, path := startServer(t)
	handles := []*binderlike.Handle{dial(t, path), dial(t, path)}
	var callers sync.WaitGroup
	for i := range 32 {
		callers.Go(func() {
			for j := range 40 {
				// Some are large enough to fill the socket both ways at once.
				want := strings.Repeat(fmt.Sprint(i, j), 1+j/39*100_000)
				reply, err := handles[i%2].Call(t.Context(), token, codeEcho, parcel(want))
				if !assert.NoError(t, err) {
					return
				}
				assert.True(t, want == reply.ReadString())
				reply.Close()
			}
		})
	}
	callers.Wait()
}

func TestCall_PassesDescriptorsBothWays(t *testing.T) {
	bothWays(t, func(t *testing.T, reach reach) {
		r, w := openPipe(t)
		reply := call(t, reach(t, new(service).serve), codeFDs, 2, fd(w.Fd()), fd(w.Fd()))
		require.Equal(t, 2, reply.ReadCount(4))
		back := reply.ReadFD()
		flags, err := unix.FcntlInt(uintptr(back), unix.F_GETFD, 0)
		require.NoError(t, err)
		assert.Equal(t, unix.FD_CLOEXEC, flags)
		_, err = unix.Write(back, []byte("through"))
		require.NoError(t, err)

		// The pipe ends only if every copy, read or not, has been closed.
		require.NoError(t, errors.Join(unix.Close(back), reply.Close(), w.Close()))
		got, err := io.ReadAll(r)
		require.NoError(t, err)
		assert.Equal(t, "through", string(got))
	})
}

func TestCall_DescriptorsStayWithTheirMessage(t *testing.T) {
	testenv.NoLeaks(t)
	inode := func(fd int) string {
		var st unix.Stat_t
		assert.NoError(t, unix.Fstat(fd, &st))
		return fmt.Sprint(st.Ino)
	}
	h := remote(t, func(_ context.Context, n uint32, in, _ *binderlike.Parcel) error {
		want := in.ReadString()
		for range n {
			fd := in.ReadFD()
			assert.Equal(t, want, inode(fd))
			unix.Close(fd)
		}
		return nil
	})
	var callers sync.WaitGroup
	for i := range 9 {
		own := someFD(t)
		callers.Go(func() {
			for j := range 30 {
				items := []any{inode(int(own)), own, own}[:1+i%3]
				assert.NoError(t, try(t.Context(), h, uint32(i%3), append(items, make([]byte, j%5*20_000))...))
			}
		})
	}
	callers.Wait()
}

func TestCall_ErrorsCrossAsCodeAndMessage(t *testing.T) {
	bothWays(t, func(t *testing.T, reach reach) {
		private := errors.New("private")
		failures := []error{
			errcode.WithSQLiteCode(errcode.Constraint.Errorf("no: %w", private), 2067), os.ErrNotExist, private, errcode.Code(900),
			errors.New(strings.Repeat("é", 5000)),
		}
		h := reach(t, func(_ context.Context, i uint32, _, out *binderlike.Parcel) error {
			out.WriteFD(0) // must not outlive the failed call
			return failures[i]
		})
		for i, failure := range failures[:4] {
			err := try(t.Context(), h, uint32(i))
			assert.EqualError(t, err, failure.Error())
			assert.ErrorIs(t, err, errcode.Of(failure))
			assert.Equal(t, errcode.SQLiteCode(failure), errcode.SQLiteCode(err))
			assert.NotErrorIs(t, err, private)
			assert.NotErrorIs(t, err, binderlike.ErrNotDelivered)
		}
		assert.EqualError(t, try(t.Context(), h, 4), strings.Repeat("é", 2046)+"...")
	})
}

func TestCall_OnlyTheObjectItselfCanDisownACall(t *testing.T) {
	bothWays(t, func(t *testing.T, reach reach) {
		declines := reach(t, func(context.Context, uint32, *binderlike.Parcel, *binderlike.Parcel) error {
			return fmt.Errorf("closing: %w", binderlike.ErrNotDelivered)
		})
		err := try(t.Context(), declines, 1)
		assert.ErrorIs(t, err, binderlike.ErrNotDelivered)
		assert.ErrorIs(t, err, errcode.Dead)

		passesOn := reach(t, func(ctx context.Context, _ uint32, _, _ *binderlike.Parcel) error {
			return try(ctx, declines, 1)
		})
		err = try(t.Context(), passesOn, 1)
		assert.ErrorIs(t, err, errcode.Dead)
		assert.NotErrorIs(t, err, binderlike.ErrNotDelivered)
	})
}

func TestCall_ChecksTheTokenAndTheParcels(t *testing.T) {
	bothWays(t, func(t *testing.T, reach reach) {
		h := reach(t, echo)
		_, err := h.Call(t.Context(), "other.Object", codeEcho, parcel("x"))
		assert.ErrorIs(t, err, errcode.Protocol)
		assert.EqualError(t, err, `the object is a "test.Object", not a "other.Object"`)
		_, err = h.Call(t.Context(), strings.Repeat("x", 256), codeEcho, nil)
		assert.ErrorIs(t, err, errcode.Invalid)
		assert.ErrorIs(t, try(t.Context(), h, codeEcho), errcode.Protocol, "the object read past the end")
		assert.ErrorContains(t, try(t.Context(), h, codeEcho, fd(-1)), "cannot duplicate descriptor -1")

		in := parcel(someFD(t))
		unix.Close(in.ReadFD())
		_, err = h.Call(t.Context(), token, codeEcho, in)
		assert.ErrorIs(t, err, errcode.Invalid)
		in = parcel("once")
		for _, want := range []error{nil, errcode.Closed} {
			reply, err := h.Call(t.Context(), token, codeEcho, in)
			assert.ErrorIs(t, err, want)
			reply.Close()
		}
	})
}

func TestCall_PanicFailsThatCallOnly(t *testing.T) {
	logged := captureLog(t)
	bothWays(t, func(t *testing.T, reach reach) {
		h := reach(t, func(ctx context.Context, code uint32, in, out *binderlike.Parcel) error {
			if code != codeEcho {
				out.WriteFD(0)
				panic("boom")
			}
			return echo(ctx, code, in, out)
		})
		err := try(t.Context(), h, 99, someFD(t))
		assert.ErrorIs(t, err, errcode.Internal)
		assert.EqualError(t, err, "test.Object panicked: boom")
		requireEcho(t, h)
	})
	assert.Contains(t, logged.String(), "call_test.go", "the log has the stack")
}

func TestCall_GoexitCostsNoWorker(t *testing.T) {
	testenv.NoLeaks(t)
	h := dial(t, serve(t, binderlike.Limits{Workers: 1}, func(ctx context.Context, code uint32, in, out *binderlike.Parcel) error {
		if code != codeEcho {
			runtime.Goexit()
		}
		return echo(ctx, code, in, out)
	}).path)
	assert.ErrorIs(t, try(t.Context(), h, 99), errcode.Internal)
	requireEcho(t, h)
}

func TestCall_ContextHasNoValuesAndEndsWithTheCall(t *testing.T) {
	bothWays(t, func(t *testing.T, reach reach) {
		type key struct{}
		seen := make(chan context.Context, 1)
		h := reach(t, func(ctx context.Context, _ uint32, _, _ *binderlike.Parcel) error {
			seen <- ctx
			return ctx.Err()
		})
		require.NoError(t, try(context.WithValue(t.Context(), key{}, 1), h, 1))
		ctx := <-seen
		assert.Nil(t, ctx.Value(key{}))
		assert.Equal(t, binderlike.Self(), binderlike.Caller(ctx))
		_, has := ctx.Deadline()
		assert.False(t, has)
		next(t, ctx.Done())
		derived, cancel := context.WithCancel(ctx)
		defer cancel()
		assert.Error(t, derived.Err())
		assert.Equal(t, context.Canceled, ctx.Err())
	})
}

func TestCall_CancellationReachesTheCallee(t *testing.T) {
	// Each calls ready once the call may be canceled.
	waits := map[string]func(ctx context.Context, ready func()){
		"Done": func(ctx context.Context, ready func()) {
			ready()
			<-ctx.Done()
		},
		"Err": func(ctx context.Context, ready func()) {
			ready()
			for ctx.Err() == nil {
				time.Sleep(time.Millisecond)
			}
		},
		"derived": func(ctx context.Context, ready func()) {
			ctx, cancel := context.WithTimeout(ctx, time.Hour)
			defer cancel()
			stop := context.AfterFunc(ctx, func() { t.Error("ran after being stopped") })
			assert.True(t, stop())
			ready()
			<-ctx.Done()
		},
	}
	bothWays(t, func(t *testing.T, reach reach) {
		for name, wait := range waits {
			ctx, cancel := context.WithCancel(t.Context())
			saw := make(chan error, 1)
			err := try(ctx, reach(t, func(ctx context.Context, _ uint32, _, _ *binderlike.Parcel) error {
				wait(ctx, func() { time.AfterFunc(time.Millisecond, cancel) })
				saw <- ctx.Err()
				return ctx.Err()
			}), 1)
			assert.ErrorIs(t, err, context.Canceled, name)
			assert.ErrorIs(t, err, errcode.Canceled, name)
			assert.NotErrorIs(t, err, binderlike.ErrNotDelivered, name)
			assert.Equal(t, context.Canceled, next(t, saw), name)
			cancel()
		}
	})
}

func TestCall_DeadlineReachesTheCallee(t *testing.T) {
	bothWays(t, func(t *testing.T, reach reach) {
		saw := make(chan error, 1)
		h := reach(t, func(ctx context.Context, code uint32, _, out *binderlike.Parcel) error {
			deadline, _ := ctx.Deadline()
			out.WriteInt64(deadline.Unix())
			if code == codeHang {
				<-ctx.Done()
				saw <- ctx.Err()
			}
			return ctx.Err()
		})
		deadline := time.Now().Add(24 * time.Hour)
		ctx, cancel := context.WithDeadline(t.Context(), deadline)
		defer cancel()
		reply, err := h.Call(ctx, token, 1, nil)
		require.NoError(t, err)
		assert.InDelta(t, deadline.Unix(), closing(t, reply).ReadInt64(), 600)

		// On a slow machine a short deadline passes before the callee begins.
		for timeout := 10 * time.Millisecond; len(saw) == 0; timeout *= 2 {
			ctx, cancel := context.WithTimeout(t.Context(), timeout)
			require.ErrorIs(t, try(ctx, h, codeHang), errcode.Deadline)
			cancel()
			time.Sleep(timeout)
		}
		assert.Equal(t, context.DeadlineExceeded, <-saw)
	})
}

func TestCall_CalleeKeepsTheDeadlineItself(t *testing.T) {
	testenv.NoLeaks(t)
	peer := greet(t, serve(t, binderlike.Limits{}, new(service).serve).path)
	for _, timeout := range []time.Duration{1, 20 * time.Millisecond} {
		hang := callFrame(1, codeHang, nil)
		hang.Timeout = uint64(timeout)
		peer.write(hang) // and no cancel
		peer.expect(kindError, errcode.Deadline, "deadline exceeded")
	}
}

func TestCall_EndedContextSendsNothing(t *testing.T) {
	bothWays(t, func(t *testing.T, reach reach) {
		h := reach(t, func(context.Context, uint32, *binderlike.Parcel, *binderlike.Parcel) error {
			t.Error("the call began")
			return nil
		})
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		for _, err := range []error{try(ctx, h, 1, someFD(t)), h.Send(ctx, token, 1, parcel(someFD(t)))} {
			assert.ErrorIs(t, err, binderlike.ErrNotDelivered)
			assert.ErrorIs(t, err, context.Canceled)
			assert.NotErrorIs(t, err, errcode.Dead)
		}
	})
}

func TestCall_LateReplyIsReleased(t *testing.T) {
	testenv.NoLeaks(t)
	var live atomic.Int64
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	returned := make(chan struct{})
	r, w := openPipe(t)
	h := remote(t, func(_ context.Context, _ uint32, _, out *binderlike.Parcel) error {
		made := newCounted(&live, echo)
		defer made.Close()
		defer w.Close()
		out.WriteHandle(made)
		out.WriteFD(int(w.Fd()))
		cancel()
		<-returned
		return nil
	})
	require.ErrorIs(t, try(ctx, h, 1), context.Canceled, "it returns while the callee is still busy")
	close(returned)
	reaches(t, &live, 0)
	_, err := r.Read(make([]byte, 1))
	assert.Equal(t, io.EOF, err)
}

func TestCall_SlowCallDoesNotHoldUpOthers(t *testing.T) {
	testenv.NoLeaks(t)
	_, path := startServer(t)
	for range 5 {
		h := dial(t, path)
		ctx, cancel := context.WithCancel(t.Context())
		warm, hung := make(chan struct{}), make(chan error)
		go func() {
			// A server that is polling for lone calls reads nothing while it serves one.
			for range 200 {
				echoOnce(t, h, nil)
			}
			close(warm)
			hung <- try(ctx, h, codeHang)
		}()
		next(t, warm)
		time.Sleep(time.Millisecond)
		require.NoError(t, next(t, start(t.Context(), h, codeEcho, "")))
		awaitHanging(t, h, 1)
		cancel()
		assert.ErrorIs(t, next(t, hung), context.Canceled)
		awaitHanging(t, h, 0)
	}
}

// pingPong calls the handle that it is given with itself, and one less as the code.
func pingPong(ctx context.Context, left uint32, in, _ *binderlike.Parcel) error {
	other, self := in.ReadHandle(), in.ReadHandle()
	defer other.Close()
	defer self.Close()
	if left == 0 {
		return nil
	}
	return try(ctx, other, left-1, self, other)
}

func TestCall_NestedCallsNeedNoWorker(t *testing.T) {
	testenv.NoLeaks(t)
	one := binderlike.Limits{Workers: 1}
	_, theirs := dialWith(t, serve(t, one, pingPong).path, one)
	require.NoError(t, next(t, start(t.Context(), theirs, 32, local(t, pingPong), theirs)))
}

func TestCall_NestsThroughAThirdParty(t *testing.T) {
	testenv.NoLeaks(t)
	one := binderlike.Limits{Workers: 1}
	_, far := dialWith(t, serve(t, one, pingPong).path, one)
	_, middle := dialWith(t, serve(t, one, func(_ context.Context, _ uint32, _, out *binderlike.Parcel) error {
		out.WriteHandle(far)
		return nil
	}).path, one)
	forwarded := closing(t, call(t, middle, 1).ReadHandle())
	require.NoError(t, next(t, start(t.Context(), forwarded, 8, local(t, pingPong), forwarded)))
}
