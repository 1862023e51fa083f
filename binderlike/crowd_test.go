package binderlike_test

import (
	"context"
	"fmt"
	"os"
	"runtime"
	"runtime/metrics"
	"strconv"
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

const patientCalls = 200

// patientRole makes calls to args[0], and prints how often its threads went to sleep meanwhile.
func patientRole(args []string) error {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	conn, err := binderlike.Dial(ctx, args[0], binderlike.Options{})
	if err != nil {
		return err
	}
	root := conn.Root()
	defer root.Close()
	var before, after unix.Rusage
	err = unix.Getrusage(unix.RUSAGE_SELF, &before)
	for i := 0; i < patientCalls && err == nil; i++ {
		err = try(ctx, root, codeEcho)
	}
	if err == nil {
		err = unix.Getrusage(unix.RUSAGE_SELF, &after)
	}
	fmt.Println(after.Nvcsw - before.Nvcsw)
	return err
}

func TestCrowd_ASlowAnswerWakesOneThread(t *testing.T) {
	testenv.NoLeaks(t)
	server := serve(t, binderlike.Limits{}, func(context.Context, uint32, *binderlike.Parcel, *binderlike.Parcel) error {
		time.Sleep(2 * time.Millisecond)
		return nil
	})
	client := testenv.Start(t, testenv.Command(t, "patient", server.path))
	sleeps, err := strconv.Atoi(client.Line())
	require.NoError(t, err)
	require.NoError(t, client.Wait())
	assert.Less(t, sleeps, patientCalls*3/2)
}

func goroutinesCreated() uint64 {
	sample := []metrics.Sample{{Name: "/sched/goroutines-created:goroutines"}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}

func TestCrowd_ACallStartsNoGoroutine(t *testing.T) {
	testenv.NoLeaks(t)
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1)) // so that no call is found by spinning
	const clients, calls = 32, 100
	path := serve(t, binderlike.Limits{}, echo).path
	var roots [clients]*binderlike.Handle
	for i := range roots {
		roots[i] = dial(t, path)
	}
	before := goroutinesCreated()
	var callers sync.WaitGroup
	for _, root := range roots {
		callers.Go(func() {
			for range calls {
				echoOnce(t, root, nil)
			}
		})
	}
	callers.Wait()
	assert.Less(t, goroutinesCreated()-before, uint64(clients*calls/10))
}

// Every call is held until all have begun. They are written in a burst, so most
// wait for the crew together.
func TestCrowd_NoCallWaitsForAnotherConnection(t *testing.T) {
	for name, c := range map[string]struct {
		clients int
		hold    func(released *atomic.Bool, pipe *os.File)
	}{
		"on a goroutine's sleep": {100, func(_ *atomic.Bool, pipe *os.File) { _, _ = pipe.Read(make([]byte, 1)) }},
		"in a system call":       {100, func(_ *atomic.Bool, pipe *os.File) { _, _ = unix.Read(int(pipe.Fd()), make([]byte, 1)) }},
		"computing": {4, func(released *atomic.Bool, _ *os.File) {
			for !released.Load() {
			}
		}},
	} {
		t.Run(name, func(t *testing.T) {
			testenv.NoLeaks(t)
			var begun atomic.Int64
			var released atomic.Bool
			r, w := openPipe(t)
			server := serve(t, binderlike.Limits{}, func(context.Context, uint32, *binderlike.Parcel, *binderlike.Parcel) error {
				begun.Add(1)
				c.hold(&released, r)
				return nil
			})
			release := func() { released.Store(true); w.Close() }
			defer release()
			peers := make([]rawPeer, c.clients)
			for i := range peers {
				peers[i] = greet(t, server.path)
			}
			for _, peer := range peers {
				peer.write(callFrame(1, codeEcho, nil))
			}
			reaches(t, &begun, c.clients)
			release()
			for _, peer := range peers {
				assert.EqualValues(t, kindReply, peer.read().Kind)
			}
		})
	}
}

func TestQuietClient_LeavesTheWatcherAloneButSeesDeath(t *testing.T) {
	testenv.NoLeaks(t)
	if runtime.GOMAXPROCS(0) < 2 || runtime.NumCPU() < 2 {
		t.Skip("with one processor the watcher reads every answer")
	}
	server, path := startServer(t)
	conn, root := dialWith(t, path, binderlike.Limits{})
	testenv.Eventually(t, "bytes would wake nobody after a call", func() bool {
		requireEcho(t, root)
		return conn.WatchesOnlyForHangUp()
	})
	testenv.Eventually(t, "they would again", func() bool { return !conn.WatchesOnlyForHangUp() })

	requireEcho(t, root)
	server.Kill()
	next(t, conn.Done())
}

func TestQuietClient_HearsACallToAnObjectThatItSendsOneWay(t *testing.T) {
	testenv.NoLeaks(t)
	called := make(chan error, 1)
	root := remote(t, func(ctx context.Context, code uint32, in, _ *binderlike.Parcel) error {
		if code == codeReflect {
			h := in.ReadHandle()
			defer h.Close()
			called <- try(ctx, h, codeEcho, "hello")
		}
		return nil
	})
	call(t, root, codeEcho)
	require.NoError(t, root.Send(t.Context(), token, codeReflect, parcel(local(t, echo))))
	require.NoError(t, next(t, called))
}

func TestQuietClient_GivesALateAnswerBack(t *testing.T) {
	testenv.NoLeaks(t)
	var live atomic.Int64
	begun, made := make(chan struct{}), make(chan struct{})
	root := remote(t, func(ctx context.Context, _ uint32, _, out *binderlike.Parcel) error {
		close(begun)
		<-ctx.Done()
		h := newCounted(&live, echo)
		defer h.Close()
		out.WriteHandle(h)
		close(made)
		return nil
	})
	ctx, cancel := context.WithCancel(t.Context())
	done := start(ctx, root, codeMake)
	next(t, begun)
	cancel()
	require.ErrorIs(t, next(t, done), errcode.Canceled)
	next(t, made)
	reaches(t, &live, 0)
}
