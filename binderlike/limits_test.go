package binderlike_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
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

func assertLimit(t *testing.T, err error, name string) {
	t.Helper()
	assert.ErrorIs(t, err, errcode.Limit)
	assert.ErrorContains(t, err, name)
}

func TestLimits_Connections(t *testing.T) {
	testenv.NoLeaks(t)
	server := serve(t, binderlike.Limits{Connections: 2}, echo)
	first, _ := dialWith(t, server.path, binderlike.Limits{})
	second := dial(t, server.path)
	assertLimit(t, dialError(t, server.path), "the limit Connections (2) is reached")
	requireEcho(t, second)
	first.Close()
	testenv.Eventually(t, "there is room again", func() bool { return dialError(t, server.path) == nil })
}

// lingering returns a socket whose last close blocks until release is called.
func lingering(t *testing.T) (fd int, release func()) {
	l, err := net.ListenTCP("tcp4", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	require.NoError(t, err)
	fd, err = unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	require.NoError(t, err)
	require.NoError(t, unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF, 200_000))
	require.NoError(t, unix.SetsockoptLinger(fd, unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1, Linger: 120}))
	address := l.Addr().(*net.TCPAddr).AddrPort()
	if err := unix.Connect(fd, &unix.SockaddrInet4{Addr: address.Addr().As4(), Port: int(address.Port())}); !errors.Is(err, unix.EINTR) {
		require.NoError(t, err)
	}
	far, err := l.AcceptTCP()
	require.NoError(t, err)
	require.NoError(t, l.Close())
	require.NoError(t, far.SetReadBuffer(4096))
	_, err = unix.SendmsgN(fd, make([]byte, 1<<20), nil, nil, unix.MSG_DONTWAIT) // more than the far end holds
	require.NoError(t, err)
	return fd, func() { far.Close() }
}

func TestLimits_AConnectionCountsUntilItsCloseReturns(t *testing.T) {
	testenv.NoLeaks(t)
	server := serve(t, binderlike.Limits{Connections: 1}, echo)
	fd, release := lingering(t)
	defer release()
	peer := greet(t, server.path)
	peer.writeBytes([]byte{0}, fd)
	require.NoError(t, unix.Close(fd))
	peer.Close()
	for range 50 {
		assertLimit(t, dialError(t, server.path), "Connections (1)")
		time.Sleep(time.Millisecond)
	}
	release()
	testenv.Eventually(t, "there is room again", func() bool { return dialError(t, server.path) == nil })
}

func TestLimits_AreEachUsersOwn(t *testing.T) {
	testenv.NeedRoot(t)
	testenv.NoLeaks(t)
	var s service
	server := serve(t, binderlike.Limits{Connections: 1, Handles: 3, Calls: 1}, s.serve)
	testenv.Start(t, testenv.As(testenv.Command(t, "client", server.path), 4001, 4001))
	reaches(t, &s.hanging, 1) // that user is now at all three limits
	call(t, dial(t, server.path), codeMake)
}

func TestLimits_Calls(t *testing.T) {
	testenv.NoLeaks(t)
	var s service
	server := serve(t, binderlike.Limits{Calls: 2}, s.serve)
	one, other := dial(t, server.path), dial(t, server.path)
	ctx, cancel := context.WithCancel(t.Context())
	hung := []<-chan error{start(ctx, one, codeHang), start(ctx, other, codeHang)}
	reaches(t, &s.hanging, 2)
	assertLimit(t, try(t.Context(), one, codeEcho, "", someFD(t)), "the limit Calls (2) is reached")

	conn, oneWay := dialWith(t, server.path, binderlike.Limits{})
	require.NoError(t, oneWay.Send(t.Context(), token, codeEcho, parcel("")))
	next(t, conn.Done())
	assertLimit(t, conn.Err(), "Calls (2)")

	cancel()
	assert.ErrorIs(t, errors.Join(next(t, hung[0]), next(t, hung[1])), context.Canceled)
	testenv.Eventually(t, "there is room again", func() bool { return try(t.Context(), one, codeEcho, "") == nil })
}

func TestLimits_CallerWithinCallsIsNeverRefused(t *testing.T) {
	testenv.NoLeaks(t)
	root := dial(t, serve(t, binderlike.Limits{Calls: 1}, echo).path)
	for range 500 {
		requireEcho(t, root)
	}
}

func TestLimits_Workers(t *testing.T) {
	testenv.NoLeaks(t)
	var running, begun atomic.Int64
	proceed := make(chan struct{})
	server := serve(t, binderlike.Limits{Workers: 3}, func(context.Context, uint32, *binderlike.Parcel, *binderlike.Parcel) error {
		begun.Add(1)
		assert.LessOrEqual(t, running.Add(1), int64(3))
		<-proceed
		running.Add(-1)
		return nil
	})
	peer := greet(t, server.path)
	for id := range uint64(10) {
		peer.write(callFrame(1+id, 1, nil))
	}
	// A call that is still waiting is answered as soon as it is canceled.
	peer.write(frame{Kind: kindCancel, ID: 10})
	answer := peer.read()
	assert.Equal(t, frameHeader{Size: answer.Size, Kind: kindError, Flags: 4, ID: 10, Code: uint32(errcode.Canceled)}, answer.frameHeader)
	reaches(t, &running, 3)
	close(proceed)
	for range 9 {
		assert.EqualValues(t, kindReply, peer.read().Kind)
	}
	assert.EqualValues(t, 9, begun.Load())
}

func TestLimits_HandlesGiven(t *testing.T) {
	testenv.NoLeaks(t)
	var s service
	server := serve(t, binderlike.Limits{Handles: 2}, s.serve)
	conn, one := dialWith(t, server.path, binderlike.Limits{})
	other := dial(t, server.path)
	call(t, one, codeMake)
	held := call(t, other, codeMake)
	assertLimit(t, try(t.Context(), other, codeMake), "the limit Handles (2) is reached")
	assertLimit(t, try(t.Context(), other, codeEcho, "", someFD(t)), "Handles (2)")
	reaches(t, &s.live, 2)

	held.Close()
	conn.Close()
	reaches(t, &s.live, 0)
	call(t, other, codeMake)
	call(t, other, codeMake)
}

func TestLimits_HandlesTaken(t *testing.T) {
	testenv.NoLeaks(t)
	root := dial(t, serve(t, binderlike.Limits{Handles: 2}, echo).path)
	var live atomic.Int64
	a, b, c := newCounted(&live, echo), newCounted(&live, echo), newCounted(&live, echo)
	assertLimit(t, try(t.Context(), root, codeEcho, "", a, b, c, c), "Handles (2)")
	call(t, root, codeEcho, "", b, c, c)
	require.NoError(t, errors.Join(a.Close(), b.Close(), c.Close()))
	reaches(t, &live, 0)
}

func TestLimits_MessageBytes(t *testing.T) {
	testenv.NoLeaks(t)
	server := serve(t, binderlike.Limits{MessageBytes: 1000}, new(service).serve)
	root := dial(t, server.path)
	var live atomic.Int64
	mine := newCounted(&live, echo)
	call(t, root, codeEcho, make([]byte, 996))
	for _, size := range []int{997, 3 << 20} {
		assertLimit(t, try(t.Context(), root, codeEcho, make([]byte, size), mine, someFD(t)), "the limit MessageBytes (1000) is reached")
		assertLimit(t, try(t.Context(), root, codeBytes, size), "MessageBytes (1000)")
	}
	mine.Close()
	reaches(t, &live, 0)

	_, modest := dialWith(t, server.path, binderlike.Limits{MessageBytes: 10})
	assertLimit(t, try(t.Context(), modest, codeEcho, make([]byte, 100)), "MessageBytes (10)")
	assertLimit(t, try(t.Context(), modest, codeBytes, 100), "MessageBytes (10)")
	call(t, modest, codeBytes, 6)
	requireEcho(t, root)
}

func TestLimits_BytesInProgress(t *testing.T) {
	testenv.NoLeaks(t)
	var s service
	server := serve(t, binderlike.Limits{MessageBytes: 1 << 20}, s.serve)
	root, data := dial(t, server.path), make([]byte, 1<<20-4)
	ctx, cancel := context.WithCancel(t.Context())
	hung := []<-chan error{start(ctx, root, codeHang, data), start(ctx, dial(t, server.path), codeHang, data)}
	reaches(t, &s.hanging, 2)
	assertLimit(t, try(t.Context(), root, codeEcho, data), "messages in progress, twice MessageBytes (2097152)")
	requireEcho(t, root)
	cancel()
	assert.ErrorIs(t, errors.Join(next(t, hung[0]), next(t, hung[1])), context.Canceled)
	testenv.Eventually(t, "there is room again", func() bool { return try(t.Context(), root, codeEcho, data) == nil })
}

func TestLimits_Nesting(t *testing.T) {
	bothWays(t, func(t *testing.T, reach reach) {
		theirs, mine := reach(t, pingPong), local(t, pingPong)
		assert.NoError(t, try(t.Context(), theirs, 32, mine, theirs))
		assertLimit(t, try(t.Context(), theirs, 33, mine, theirs), "the limit Nesting (32) is reached")
	})
	shallow := dial(t, serve(t, binderlike.Limits{Nesting: 3}, pingPong).path)
	assertLimit(t, try(t.Context(), shallow, 4, local(t, pingPong), shallow), "Nesting (3)")
}

func TestLimits_DescriptorsOfTheReceiver(t *testing.T) {
	testenv.NoLeaks(t)
	server, path := startServer(t)
	root, pipe := dial(t, path), someFD(t)
	requireEcho(t, root)
	before := testenv.UsageOf(server.PID())
	call(t, root, codeStarve, true)

	// Two of the three fit, and must not stay.
	var live atomic.Int64
	mine := newCounted(&live, echo)
	for _, size := range []int{0, 1 << 20} {
		assertLimit(t, try(t.Context(), root, codeFDs, 3, pipe, pipe, pipe, mine, make([]byte, size)), "descriptor limit")
	}
	mine.Close()
	reaches(t, &live, 0)
	requireEcho(t, root)
	testenv.Settles(t, server.PID(), before)

	// A connection needs two descriptors to begin with, and keeps one.
	var last *binderlike.Conn
	testenv.Eventually(t, "one more connection is made", func() bool {
		last, _ = binderlike.Dial(t.Context(), path, binderlike.Options{})
		return last != nil
	})
	assertLimit(t, dialError(t, path), "too many open files")
	silent := dialRaw(t, path)
	dialed := make(chan error)
	go func() { dialed <- dialError(t, path) }()
	server.Await("cannot accept connections")
	call(t, root, codeStarve, false)
	if err := next(t, dialed); err != nil { // it may have been accepted just too soon
		assertLimit(t, err, "too many open files")
	}
	assert.NoError(t, dialError(t, path))
	assert.Equal(t, 3, call(t, root, codeFDs, 3, pipe, pipe, pipe).ReadCount(4))
	require.NoError(t, errors.Join(last.Close(), silent.Close()))
	testenv.Settles(t, server.PID(), before)
}

// floodRole sends descriptors to a server that reads none, and prints how that ends.
func floodRole(args []string) error {
	conn, err := binderlike.Dial(context.Background(), args[0], binderlike.Options{})
	if err != nil {
		return err
	}
	root := conn.Root()
	defer root.Close()
	if err = unix.Setrlimit(unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: 32, Max: 32}); err != nil {
		return err
	}
	for err == nil {
		err = root.Send(context.Background(), token, 1, parcel(fd(0), fd(0)))
	}
	fmt.Println(errcode.Of(err), "/", err, "/", conn.Err())
	return nil
}

// startUnprivileged runs a role as a user whose descriptors in flight the kernel limits.
func startUnprivileged(t *testing.T, role, path string) *testenv.Process {
	cmd := testenv.Command(t, role, path)
	if unix.Geteuid() == 0 {
		require.NoError(t, unix.Chown(filepath.Dir(path), 4003, 4003))
		testenv.As(cmd, 4003, 4003)
	}
	return testenv.Start(t, cmd)
}

// awaitCopies waits until a process holds just so many copies of our descriptor.
func awaitCopies(t *testing.T, pid, fd, want int) {
	ours, err := os.Readlink(fmt.Sprint("/proc/self/fd/", fd))
	require.NoError(t, err)
	testenv.Eventually(t, fmt.Sprintf("the server holds %d copies of the pipe", want), func() bool {
		links, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", pid))
		return want == len(slices.DeleteFunc(links, func(link string) bool {
			theirs, _ := os.Readlink(link)
			return theirs != ours
		}))
	})
}

func TestLimits_DescriptorsInFlightFailAQueuedReply(t *testing.T) {
	testenv.NoLeaks(t)
	path, pipe := socketPath(t), int(someFD(t))
	server := startUnprivileged(t, "server", path)
	server.Await("listening")
	root, hoarder, slow := dial(t, path), greet(t, path), greet(t, path)
	askFor := func(n int) frame {
		items := []any{n}
		for i := range n {
			items = append(items, i)
		}
		f := callFrame(2, codeFDs, encoded(items...))
		f.FDs, f.fds = uint8(n), slices.Repeat([]int{pipe}, n)
		return f
	}
	slow.write(callFrame(1, codeBytes, encoded(8<<20)))
	slow.awaitBytes()
	hoarder.write(askFor(200))
	hoarder.awaitBytes()
	awaitCopies(t, server.PID(), pipe, 0)
	slow.write(askFor(1))
	awaitCopies(t, server.PID(), pipe, 1) // in the queued reply
	call(t, root, codeStarve, true)       // which puts the limit below those 200

	assert.Len(t, slow.read().data, 4+8<<20)
	slow.expect(kindError, errcode.Limit, "RLIMIT_NOFILE")
	slow.write(callFrame(3, codeEcho, encoded("next")))
	assert.Equal(t, encoded("next"), slow.read().data)
}

func TestLimits_DescriptorsInFlight(t *testing.T) {
	testenv.NoLeaks(t)
	path, accept := rawServer(t)
	flood := startUnprivileged(t, "flood", path)
	accept().welcome()
	assert.Equal(t, "limit reached / the limit on descriptors in flight (RLIMIT_NOFILE) is reached / <nil>", flood.Line())
}

func TestLimits_AThousandClientsAtOnce(t *testing.T) {
	testenv.NoLeaks(t)
	var limit unix.Rlimit
	require.NoError(t, unix.Getrlimit(unix.RLIMIT_NOFILE, &limit))
	if limit.Cur < 2048 {
		testenv.Skip(t, "needs 2048 descriptors")
	}
	server, path := startServer(t)
	requireEcho(t, dial(t, path))
	before := testenv.UsageOf(server.PID())
	conns := make([]*binderlike.Conn, 1000)
	answers := make(chan error, len(conns))
	roots := make([]*binderlike.Handle, len(conns))
	for i := range conns {
		conns[i], roots[i] = dialWith(t, path, binderlike.Limits{})
	}
	for i, root := range roots {
		go func() {
			want := strings.Repeat(fmt.Sprint(i), i)
			reply, err := root.Call(t.Context(), token, codeEcho, parcel(want))
			if err == nil && reply.ReadString() != want {
				err = fmt.Errorf("client %d got another's answer", i)
			}
			answers <- errors.Join(err, reply.Close(), conns[i].Close())
		}()
	}
	for range conns {
		require.NoError(t, next(t, answers))
	}
	testenv.Settles(t, server.PID(), before)
}
