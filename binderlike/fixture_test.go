package binderlike_test

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/internal/testenv"
)

func TestMain(m *testing.M) {
	testenv.Main(m, map[string]func([]string) error{
		"server": serverRole, "client": clientRole, "flood": floodRole, "plain": plainRole, "patient": patientRole,
	})
}

const token = "test.Object"

var quiet = slog.New(slog.DiscardHandler)

// A method is an object made of one function.
type method func(ctx context.Context, code uint32, in, out *binderlike.Parcel) error

func (method) Interface() string { return token }

func (m method) Transact(ctx context.Context, code uint32, in, out *binderlike.Parcel) error {
	return m(ctx, code, in, out)
}

// A counted is an object that is counted until its release.
type counted struct {
	method
	live *atomic.Int64
}

func (c counted) Release() { c.live.Add(-1) }

func newCounted(live *atomic.Int64, m method) *binderlike.Handle {
	live.Add(1)
	return binderlike.NewHandle(counted{m, live})
}

func echo(_ context.Context, _ uint32, in, out *binderlike.Parcel) error {
	out.WriteBytes(in.ViewBytes())
	return nil
}

// The codes of a service.
const (
	codeEcho    = iota + 1 // bytes -> the same
	codeMake               // -> a new counted object that echoes
	codeReflect            // a handle -> the same
	codeWho                // -> the caller's identity, printed
	codeHang               // waits until the call is canceled
	codeFDs                // a count and descriptors -> the same
	codeCounts             // -> objects alive, calls hanging
	codeBytes              // a size -> that many bytes
	codeStarve             // a bool: whether to have no descriptors to spare
)

// A service is the root object of most tests.
type service struct {
	live, hanging atomic.Int64
	rlimit        unix.Rlimit
}

func (s *service) serve(ctx context.Context, code uint32, in, out *binderlike.Parcel) error {
	switch code {
	case codeMake:
		h := newCounted(&s.live, echo)
		defer h.Close()
		out.WriteHandle(h)
	case codeReflect:
		h := in.ReadHandle()
		defer h.Close()
		out.WriteHandle(h)
	case codeWho:
		out.WriteString(fmt.Sprint(binderlike.Caller(ctx)))
	case codeHang:
		s.hanging.Add(1)
		defer s.hanging.Add(-1)
		<-ctx.Done()
		return ctx.Err()
	case codeFDs:
		n := in.ReadCount(4)
		out.WriteUint32(uint32(n))
		for range n {
			fd := in.ReadFD()
			out.WriteFD(fd)
			unix.Close(fd)
		}
	case codeCounts:
		out.WriteInt64(s.live.Load())
		out.WriteInt64(s.hanging.Load())
	case codeBytes:
		out.WriteBytes(make([]byte, in.ReadUint32()))
	case codeStarve:
		return s.starve(in.ReadBool())
	default:
		return echo(ctx, code, in, out)
	}
	return nil
}

// starve leaves the process room for two more descriptors, or lifts that.
func (s *service) starve(on bool) error {
	if !on {
		return unix.Setrlimit(unix.RLIMIT_NOFILE, &s.rlimit)
	}
	if err := unix.Getrlimit(unix.RLIMIT_NOFILE, &s.rlimit); err != nil {
		return err
	}
	limit := 0
	for free := 0; free < 2; limit++ {
		if _, err := unix.FcntlInt(uintptr(limit), unix.F_GETFD, 0); err != nil {
			free++
		}
	}
	return unix.Setrlimit(unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: uint64(limit), Max: s.rlimit.Max})
}

func listen(path string) (*net.UnixListener, error) {
	l, err := net.ListenUnix("unix", &net.UnixAddr{Name: path, Net: "unix"})
	if err != nil {
		return nil, err
	}
	return l, os.Chmod(path, 0o666)
}

func rootOf(m method) func(*binderlike.Conn) (*binderlike.Handle, error) {
	return func(*binderlike.Conn) (*binderlike.Handle, error) { return binderlike.NewHandle(m), nil }
}

// serverRole serves a service at args[0] until it is killed.
func serverRole(args []string) error {
	l, err := listen(args[0])
	if err != nil {
		return err
	}
	fmt.Println("listening")
	return binderlike.NewServer(binderlike.Options{}).Serve(l, rootOf(new(service).serve))
}

// clientRole prints who the service at args[0] takes it for. Then it holds
// three objects, with a call hanging, until it is killed.
func clientRole(args []string) error {
	ctx := context.Background()
	conn, err := binderlike.Dial(ctx, args[0], binderlike.Options{})
	if err != nil {
		return err
	}
	root := conn.Root()
	defer root.Close()
	for _, code := range []uint32{codeWho, codeMake, codeMake, codeMake, codeHang} {
		reply, err := root.Call(ctx, token, code, nil)
		if err != nil {
			return err
		}
		defer reply.Close()
		if code == codeWho {
			fmt.Println(reply.ReadString())
		}
	}
	return nil
}

func socketPath(t testing.TB) string { return filepath.Join(testenv.Dir(t), "socket") }

// startServer runs a service in another process.
func startServer(t testing.TB, env ...string) (*testenv.Process, string) {
	path := socketPath(t)
	cmd := testenv.Command(t, "server", path)
	cmd.Env = append(cmd.Env, env...)
	p := testenv.Start(t, cmd)
	p.Await("listening")
	return p, path
}

// A host is a server in this process.
type host struct {
	*binderlike.Server
	path string
}

func serveRoots(t testing.TB, opts binderlike.Options, root func(*binderlike.Conn) (*binderlike.Handle, error)) host {
	l, err := listen(socketPath(t))
	require.NoError(t, err)
	return serveOn(t, l, opts, root)
}

func serveOn(t testing.TB, l *net.UnixListener, opts binderlike.Options, root func(*binderlike.Conn) (*binderlike.Handle, error)) host {
	h := host{binderlike.NewServer(opts), l.Addr().String()}
	served := make(chan error)
	go func() { served <- h.Serve(l, root) }()
	t.Cleanup(func() {
		h.Close()
		assert.NoError(t, <-served)
	})
	return h
}

func serve(t testing.TB, limits binderlike.Limits, m method) host {
	return serveRoots(t, binderlike.Options{Limits: limits, Logger: quiet}, rootOf(m))
}

func dialWith(t testing.TB, path string, limits binderlike.Limits) (*binderlike.Conn, *binderlike.Handle) {
	conn, err := binderlike.Dial(t.Context(), path, binderlike.Options{Limits: limits, Logger: quiet})
	require.NoError(t, err)
	t.Cleanup(func() { conn.Close() })
	return conn, closing(t, conn.Root())
}

func dial(t testing.TB, path string) *binderlike.Handle {
	_, root := dialWith(t, path, binderlike.Limits{})
	return root
}

// remote returns a handle that reaches m through a socket.
func remote(t testing.TB, m method) *binderlike.Handle {
	return dial(t, serve(t, binderlike.Limits{}, m).path)
}

func local(t testing.TB, m method) *binderlike.Handle { return closing(t, binderlike.NewHandle(m)) }

// A reach is remote or local.
type reach func(testing.TB, method) *binderlike.Handle

// bothWays runs a test of something that must not depend on where the object is.
func bothWays(t *testing.T, test func(*testing.T, reach)) {
	for name, reach := range map[string]reach{"local": local, "remote": remote} {
		t.Run(name, func(t *testing.T) {
			testenv.NoLeaks(t)
			test(t, reach)
		})
	}
}

func closing[T interface{ Close() error }](t testing.TB, c T) T {
	t.Cleanup(func() { c.Close() })
	return c
}

// An fd is a descriptor among the arguments of parcel.
type fd int

func parcel(items ...any) *binderlike.Parcel {
	p := binderlike.NewParcel()
	for _, item := range items {
		switch v := item.(type) {
		case bool:
			p.WriteBool(v)
		case int:
			p.WriteUint32(uint32(v))
		case string:
			p.WriteString(v)
		case []byte:
			p.WriteBytes(v)
		case fd:
			p.WriteFD(int(v))
		case *binderlike.Handle:
			p.WriteHandle(v)
		default:
			p.WriteWeak(v.(*binderlike.WeakHandle))
		}
	}
	return p
}

// call makes a call that must succeed.
func call(t testing.TB, h *binderlike.Handle, code uint32, items ...any) *binderlike.Parcel {
	t.Helper()
	reply, err := h.Call(t.Context(), token, code, parcel(items...))
	require.NoError(t, err)
	return closing(t, reply)
}

// try makes a call for its error.
func try(ctx context.Context, h *binderlike.Handle, code uint32, items ...any) error {
	reply, err := h.Call(ctx, token, code, parcel(items...))
	reply.Close()
	return err
}

// start makes a call in the background.
func start(ctx context.Context, h *binderlike.Handle, code uint32, items ...any) <-chan error {
	done := make(chan error, 1)
	go func() { done <- try(ctx, h, code, items...) }()
	return done
}

func requireEcho(t testing.TB, h *binderlike.Handle) {
	t.Helper()
	require.Equal(t, "still here", call(t, h, codeEcho, "still here").ReadString())
}

// next receives from c, and fails the test rather than hang.
func next[T any](t testing.TB, c <-chan T) T {
	t.Helper()
	select {
	case v := <-c:
		return v
	case <-time.After(time.Minute):
		stacks := make([]byte, 1<<20)
		t.Fatalf("gave up waiting on a channel:\n%s", stacks[:runtime.Stack(stacks, true)])
		panic("unreachable")
	}
}

func reaches(t testing.TB, n *atomic.Int64, want int) {
	t.Helper()
	testenv.Eventually(t, fmt.Sprint("the count is ", want), func() bool { return n.Load() == int64(want) })
}

// awaitHanging asks a service until it has that many calls hanging.
func awaitHanging(t testing.TB, service *binderlike.Handle, want int64) {
	t.Helper()
	testenv.Eventually(t, fmt.Sprint(want, " calls hang"), func() bool {
		counts := call(t, service, codeCounts)
		counts.ReadInt64()
		return counts.ReadInt64() == want
	})
}

// openPipe returns a pipe's ends, which are closed with the test.
func openPipe(t testing.TB) (r, w *os.File) {
	r, w, err := os.Pipe()
	require.NoError(t, err)
	return closing(t, r), closing(t, w)
}

func someFD(t testing.TB) fd {
	r, _ := openPipe(t)
	return fd(r.Fd())
}
