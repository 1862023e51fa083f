package binderlike_test

import (
	"context"
	"errors"
	"fmt"
	"net"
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

func dialError(t *testing.T, path string) error {
	conn, err := binderlike.Dial(t.Context(), path, binderlike.Options{})
	if err == nil {
		conn.Close()
	}
	return err
}

func TestDial_NamesWhatIsWrong(t *testing.T) {
	testenv.NoLeaks(t)
	path := socketPath(t)
	assert.ErrorIs(t, dialError(t, path), errcode.NotFound)
	assert.ErrorContains(t, dialError(t, path+strings.Repeat("x", 108)), "longer than 107 bytes")

	l, err := listen(path)
	require.NoError(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
	defer cancel()
	_, err = binderlike.Dial(ctx, path, binderlike.Options{})
	assert.ErrorIs(t, err, errcode.Deadline, "the listener never answers")

	l.SetUnlinkOnClose(false)
	l.Close()
	assert.ErrorIs(t, dialError(t, path), errcode.NotFound, "the socket is stale")
}

func TestDial_WaitsOutAFullBacklog(t *testing.T) {
	testenv.NoLeaks(t)
	path := socketPath(t)
	l, err := listen(path)
	require.NoError(t, err)
	control(t, l, func(fd int) error { return unix.Listen(fd, 0) })
	dialRaw(t, path)
	dialed := make(chan error)
	go func() { dialed <- dialError(t, path) }()
	time.Sleep(10 * time.Millisecond)
	serveOn(t, l, binderlike.Options{}, rootOf(echo))
	assert.NoError(t, next(t, dialed))
}

func TestServe_RootDecidesWhoGetsIn(t *testing.T) {
	testenv.NoLeaks(t)
	for want, root := range map[errcode.Code]func(*binderlike.Conn) (*binderlike.Handle, error){
		errcode.Denied: func(c *binderlike.Conn) (*binderlike.Handle, error) {
			assert.Nil(t, c.Root())
			return nil, errcode.Denied.Errorf("not process %d", c.Peer().PID)
		},
		errcode.Internal: func(*binderlike.Conn) (*binderlike.Handle, error) { panic(fmt.Sprint("process ", unix.Getpid())) },
	} {
		err := dialError(t, serveRoots(t, binderlike.Options{Logger: quiet}, root).path)
		assert.ErrorIs(t, err, want)
		assert.ErrorContains(t, err, fmt.Sprint("process ", unix.Getpid()))
	}
	none := serveRoots(t, binderlike.Options{}, func(*binderlike.Conn) (*binderlike.Handle, error) { return nil, nil })
	assert.ErrorContains(t, dialError(t, none.path), "no root object")
}

func TestServe_RefusesPacketSockets(t *testing.T) {
	testenv.NoLeaks(t)
	addr := &net.UnixAddr{Name: socketPath(t), Net: "unixpacket"}
	l, err := net.ListenUnix(addr.Net, addr)
	require.NoError(t, err)
	serveOn(t, l, binderlike.Options{}, rootOf(echo))
	socket, err := net.DialUnix(addr.Net, nil, addr)
	require.NoError(t, err)
	peer, answer := newRawPeer(t, socket), make([]byte, 200)
	peer.write(helloFrame)
	n, err := peer.Read(answer)
	require.NoError(t, err)
	assert.Contains(t, string(answer[:n]), "not a stream socket")
}

func TestServe_ListenerThatPassesCredentials(t *testing.T) {
	testenv.NoLeaks(t)
	l, err := listen(socketPath(t))
	require.NoError(t, err)
	control(t, l, func(fd int) error {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_PASSPIDFD, 1) // Linux 6.5 and later
		return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_PASSCRED, 1)
	})
	root := dial(t, serveOn(t, l, binderlike.Options{}, rootOf(new(service).serve)).path)
	assert.Equal(t, 1, call(t, root, codeFDs, 1, someFD(t)).ReadCount(4))
	requireEcho(t, root)
}

func TestIdentity_ComesFromTheKernel(t *testing.T) {
	testenv.NoLeaks(t)
	server, path := startServer(t)
	conn, root := dialWith(t, path, binderlike.Limits{})
	assert.Equal(t, fmt.Sprint(binderlike.Self()), call(t, root, codeWho).ReadString())
	assert.Equal(t, server.PID(), conn.Peer().PID)
	peer, err := binderlike.PeerOf(dialRaw(t, path).UnixConn)
	require.NoError(t, err)
	assert.Equal(t, conn.Peer(), peer)
	_, err = binderlike.PeerOf(new(net.UnixConn))
	assert.Error(t, err)
}

func TestIdentity_OfAnotherUserWithManyGroups(t *testing.T) {
	testenv.NeedRoot(t)
	testenv.NoLeaks(t)
	want := binderlike.Identity{UID: 4001, GID: 4002}
	for gid := range 100 {
		want.Groups = append(want.Groups, 5000+gid)
	}
	path := serve(t, binderlike.Limits{}, new(service).serve).path
	client := testenv.Start(t, testenv.As(testenv.Command(t, "client", path), want.UID, want.GID, want.Groups...))
	want.PID = client.PID()
	assert.Equal(t, fmt.Sprint(want), client.Line())
}

func TestDeath_OfAClientReleasesAllItHeld(t *testing.T) {
	testenv.NoLeaks(t)
	var s service
	var roots atomic.Int64
	server := serveRoots(t, binderlike.Options{}, func(*binderlike.Conn) (*binderlike.Handle, error) {
		return newCounted(&roots, s.serve), nil
	})
	client := testenv.Start(t, testenv.Command(t, "client", server.path))
	reaches(t, &s.hanging, 1)
	assert.EqualValues(t, 3, s.live.Load())
	client.Kill()
	for _, count := range []*atomic.Int64{&s.hanging, &s.live, &roots} {
		reaches(t, count, 0)
	}
}

func TestDeath_OfAServerFailsItsCalls(t *testing.T) {
	testenv.NoLeaks(t)
	server, path := startServer(t)
	conn, root := dialWith(t, path, binderlike.Limits{})
	idle := dial(t, path)
	requireEcho(t, idle)
	var live atomic.Int64
	mine := newCounted(&live, echo)
	hung := start(t.Context(), root, codeHang, mine)
	awaitHanging(t, root, 1)
	mine.Close()
	assert.NoError(t, conn.Err())

	server.Kill()
	err := next(t, hung)
	assert.ErrorIs(t, err, errcode.Dead)
	assert.NotErrorIs(t, err, binderlike.ErrNotDelivered, "the call may have had effects")
	next(t, root.Dead())
	next(t, idle.Dead())
	reaches(t, &live, 0)
	assert.ErrorIs(t, conn.Err(), errcode.Dead)
	err = try(t.Context(), closing(t, conn.Root()), codeEcho, someFD(t))
	assert.ErrorIs(t, err, errcode.Dead)
	assert.ErrorIs(t, err, binderlike.ErrNotDelivered)
}

func TestDeath_AtAnyMomentNeitherHangsNorLeaks(t *testing.T) {
	testenv.NoLeaks(t)
	for round := range 8 {
		server, path := startServer(t)
		root, pipe := dial(t, path), someFD(t)
		var live atomic.Int64
		failed := make(chan error)
		for size := range 4 {
			go func() {
				mine := newCounted(&live, echo)
				defer mine.Close()
				var err error
				for err == nil {
					err = try(t.Context(), root, codeEcho, make([]byte, size*size*50_000), mine, pipe)
				}
				failed <- err
			}()
		}
		time.Sleep(time.Duration(round) * time.Millisecond)
		server.Kill()
		for range 4 {
			assert.ErrorIs(t, next(t, failed), errcode.Dead)
		}
		reaches(t, &live, 0)
	}
}

func TestClose_FailsCallsAtBothEnds(t *testing.T) {
	testenv.NoLeaks(t)
	var s service
	server := serve(t, binderlike.Limits{}, s.serve)
	conn, root := dialWith(t, server.path, binderlike.Limits{})
	hung := start(t.Context(), root, codeHang)
	reaches(t, &s.hanging, 1)
	conn.Close()
	err := next(t, hung)
	assert.ErrorIs(t, err, errcode.Closed)
	assert.ErrorIs(t, err, errcode.Dead)
	reaches(t, &s.hanging, 0)

	root = dial(t, server.path)
	require.NoError(t, root.Send(t.Context(), token, codeHang, nil))
	hung = start(t.Context(), root, codeHang)
	reaches(t, &s.hanging, 2)
	server.Close()
	assert.ErrorIs(t, next(t, hung), errcode.Dead)
	reaches(t, &s.hanging, 0)
	assert.ErrorIs(t, dialError(t, server.path), errcode.NotFound)
}

func TestShutdown_FinishesCallsAndTheirCallbacks(t *testing.T) {
	testenv.NoLeaks(t)
	entered, proceed := make(chan struct{}), make(chan struct{})
	var live atomic.Int64
	server := serveRoots(t, binderlike.Options{}, func(*binderlike.Conn) (*binderlike.Handle, error) {
		return newCounted(&live, func(ctx context.Context, code uint32, in, out *binderlike.Parcel) error {
			if code == 4 {
				close(entered)
				<-proceed
			}
			return pingPong(ctx, code, in, out)
		}), nil
	})
	root, mine := dial(t, server.path), local(t, pingPong)
	dialRaw(t, server.path) // one that never says hello must not hold the shutdown up
	slow := start(t.Context(), root, 4, mine, root)
	next(t, entered)
	stopped := make(chan error, 1)
	go func() { stopped <- server.Shutdown(t.Context()) }()
	testenv.Eventually(t, "new calls are refused", func() bool {
		return errors.Is(try(t.Context(), root, 0, mine, root), binderlike.ErrNotDelivered)
	})
	assert.Empty(t, stopped)

	close(proceed)
	assert.NoError(t, next(t, slow))
	assert.NoError(t, next(t, stopped))
	assert.Zero(t, live.Load(), "every Release has run")
	next(t, root.Dead())
}

func TestShutdown_LosesNoCall(t *testing.T) {
	testenv.NoLeaks(t)
	for round := range 20 {
		var served, acknowledged atomic.Int64
		server := serve(t, binderlike.Limits{Workers: 2}, func(ctx context.Context, code uint32, in, out *binderlike.Parcel) error {
			served.Add(1)
			return echo(ctx, code, in, out)
		})
		roots := []*binderlike.Handle{dial(t, server.path), dial(t, server.path)}
		var callers sync.WaitGroup
		for i := range 8 {
			callers.Go(func() {
				for root, data := roots[i%2], make([]byte, i%3*150_000); ; acknowledged.Add(1) {
					var err error
					if i < 5 {
						err = try(t.Context(), root, codeEcho, data)
					} else {
						err = root.Send(t.Context(), token, codeEcho, parcel(data))
					}
					if err != nil {
						assert.ErrorIs(t, err, binderlike.ErrNotDelivered)
						return
					}
				}
			})
		}
		time.Sleep(time.Duration(round) * 200 * time.Microsecond)
		require.NoError(t, server.Shutdown(t.Context()))
		total := served.Load()
		callers.Wait()
		require.Equal(t, acknowledged.Load(), total)
	}
}

func TestShutdown_GivesUpWithItsContext(t *testing.T) {
	testenv.NoLeaks(t)
	var s service
	server := serve(t, binderlike.Limits{}, s.serve)
	hung := start(t.Context(), dial(t, server.path), codeHang)
	reaches(t, &s.hanging, 1)
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
	defer cancel()
	assert.ErrorIs(t, server.Shutdown(ctx), errcode.Deadline)
	err := next(t, hung)
	assert.ErrorIs(t, err, errcode.Dead)
	assert.NotErrorIs(t, err, binderlike.ErrNotDelivered)

	l, err := listen(socketPath(t))
	require.NoError(t, err)
	assert.NoError(t, server.Serve(l, rootOf(echo)), "a stopped server returns at once")
}
