package rundir

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/transom/transom/errcode"
)

// Dial connects to an authority's socket in dir. It fails with
// errcode.NotFound if there is none or nobody listens on it, and waits while
// the listener's backlog is full. Judge the peer with [Trust] before using it.
func Dial(ctx context.Context, dir, authority string) (*net.UnixConn, error) {
	return dial(ctx, dir, FileName(authority), fmt.Sprintf("provider of %q", authority))
}

// DialBroker is [Dial] for the broker's socket. Judge the peer with
// [TrustBroker].
func DialBroker(ctx context.Context, dir string) (*net.UnixConn, error) {
	return dial(ctx, dir, brokerName, "broker")
}

func dial(ctx context.Context, dir, name, what string) (*net.UnixConn, error) {
	p, err := locate(dir, name)
	var conn *net.UnixConn
	if err == nil {
		conn, err = p.connectPatiently(ctx)
	}
	switch {
	case err == nil:
		return conn, nil
	case absent(err), errors.Is(err, unix.ECONNREFUSED), errors.Is(err, unix.ENOTSOCK):
		return nil, errcode.NotFound.Errorf("no %s is running in %s", what, dir)
	default:
		return nil, errcode.Of(err).Errorf("cannot reach the %s: %w", what, err)
	}
}

// connectPatiently polls, because the kernel signals nothing to a non-blocking
// socket when a full backlog drains.
func (p place) connectPatiently(ctx context.Context) (*net.UnixConn, error) {
	for pause := 200 * time.Microsecond; ctx.Err() == nil; pause = min(2*pause, 50*time.Millisecond) {
		if conn, err := p.connect(); !errors.Is(err, unix.EAGAIN) {
			return conn, err
		}
		select {
		case <-ctx.Done():
		case <-time.After(pause):
		}
	}
	return nil, ctx.Err()
}

// connect never blocks: a full backlog is EAGAIN.
func (p place) connect() (*net.UnixConn, error) {
	path := p.socket()
	f, err := pinSocket(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	if len(path) > maxSocketPath {
		path = shortPath(f)
	}
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: path, Net: "unix"})
	if errno, ok := errors.AsType[unix.Errno](err); ok {
		return nil, &os.PathError{Op: "connect", Path: p.socket(), Err: errno}
	}
	return conn, err
}
