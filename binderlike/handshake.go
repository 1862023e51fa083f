package binderlike

import (
	"context"
	"errors"
	"io"
	"net"
	"time"

	"golang.org/x/sys/unix"

	"github.com/transom/transom/errcode"
)

// Dial connects to the server listening at path. It fails with
// errcode.NotFound if there is none. ctx bounds only the connecting.
func Dial(ctx context.Context, path string, opts Options) (*Conn, error) {
	if most := len(unix.RawSockaddrUnix{}.Path) - 1; len(path) > most {
		return nil, errcode.Invalid.Errorf("the socket path %q is longer than %d bytes", path, most)
	}
	for pause := time.Millisecond; ; pause = min(2*pause, maxPause) {
		socket, err := new(net.Dialer).DialContext(ctx, "unix", path)
		switch {
		case err == nil:
			return Connect(ctx, socket.(*net.UnixConn), opts)
		case errors.Is(err, unix.ECONNREFUSED) || errors.Is(err, unix.ENOENT):
			return nil, errcode.NotFound.Errorf("nothing is listening at %q", path)
		case !errors.Is(err, unix.EAGAIN): // which means that the backlog is full
			return nil, errcode.Of(err).Errorf("%w", err)
		}
		sleep(ctx, pause)
	}
}

// maxPause is the longest wait between tries at connecting or accepting.
const maxPause = 100 * time.Millisecond

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}

// Connect makes a client's connection from a connected socket, which it takes,
// even on failure. If the server refuses, the error is the server's. ctx bounds
// only the handshake.
func Connect(ctx context.Context, socket *net.UnixConn, opts Options) (*Conn, error) {
	defer socket.Close()
	peer, err := PeerOf(socket)
	if err != nil {
		return nil, err
	}
	// A server may refuse and hang up before it reads this. Its reason can still be read.
	_, _ = socket.Write(hello())
	h, err := readHello(ctx, socket)
	if err != nil {
		return nil, err
	}
	if h.code != version {
		return nil, errcode.Protocol.Errorf("the server speaks protocol version %d, not %d", h.code, version)
	}
	opts = opts.withDefaults()
	c, err := newConn(socket, peer, opts, newPeerQuotas(opts.Limits))
	if err != nil {
		return nil, err
	}
	// The connection keeps its own reference to the root.
	c.root = ref{node: &node{conn: c, id: rootID, owed: tally{1, 1}}}.retain().node
	c.imports[rootID] = c.root
	c.parking, _ = newParking(c) // without one, callers wait by way of the watcher
	c.stopReading(forGood)
	return c, nil
}

// hello encodes the first frame of either end. This version has no optional features.
func hello() []byte {
	h := header{kind: kindHello, id: magic, code: version}
	return h.append(nil)
}

// readHello reads the peer's first frame, and not a byte more.
func readHello(ctx context.Context, socket *net.UnixConn) (header, error) {
	defer context.AfterFunc(ctx, func() { _ = socket.SetReadDeadline(time.Unix(1, 0)) })()
	read := func(n uint32) ([]byte, error) {
		b := make([]byte, n)
		if _, err := io.ReadFull(socket, b); err == nil {
			return b, nil
		} else if ctx.Err() != nil {
			return nil, abandoned(ctx.Err(), true)
		}
		return nil, cutOff(errors.New("the other process hung up during the handshake"), true)
	}
	b, err := read(headerSize)
	if err != nil {
		return header{}, err
	}
	h := decodeHeader(b)
	switch {
	case h.kind == kindHello && h.id == magic && h.size == 0 && h.code > 0:
		return h, nil
	case h.kind != kindGoodbye || h.check() != nil:
		return h, violation("it did not begin with a hello")
	}
	if b, err = read(h.size); err != nil {
		return h, err
	}
	err = farewell(h.code, b)
	if errors.Is(err, errcode.Dead) {
		err = cutOff(err, true)
	}
	return h, err
}
