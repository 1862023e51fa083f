package binderlike_test

import (
	"encoding/binary"
	"io"
	"net"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/testenv"
)

// This file speaks the wire format as docs/transport.md gives it, with none of
// the package's code.

const (
	kindHello = iota + 1
	kindCall
	kindReply
	kindError
	kindCancel
	kindRelease
	kindPromote
	kindGoodbye
	kindLane
)

type frameHeader struct {
	Size                        uint32
	Kind, Flags, FDs, Iface     uint8
	Refs, Depth                 uint16
	Code                        uint32
	ID, Target, Parent, Timeout uint64
}

type reference struct {
	Type uint32
	ID   uint64
}

// A frame's counts are taken from its parts where they are left zero.
type frame struct {
	Size             uint32
	Kind, Flags, FDs uint8
	Refs, Depth      uint16
	Code             uint32
	ID, Target       uint64
	Parent, Timeout  uint64

	token string
	refs  []reference
	data  []byte
	fds   []int // sent with it, whatever FDs says
}

var helloFrame = frame{Kind: kindHello, ID: binary.LittleEndian.Uint64([]byte("TRANSOM\x00")), Code: 1}

func callFrame(id uint64, code uint32, data []byte) frame {
	return frame{Kind: kindCall, ID: id, Target: 1, Code: code, token: token, data: data}
}

// encoded returns the data of a parcel of items.
func encoded(items ...any) []byte {
	p := parcel(items...)
	defer p.Close()
	return append([]byte(nil), p.Data()...)
}

func (f frame) bytes() []byte {
	b, _ := binary.Append(nil, binary.LittleEndian, frameHeader{
		max(f.Size, uint32(len(f.data))), f.Kind, f.Flags, f.FDs, uint8(len(f.token)),
		max(f.Refs, uint16(len(f.refs))), f.Depth, f.Code, f.ID, f.Target, f.Parent, f.Timeout,
	})
	b, _ = binary.Append(append(b, f.token...), binary.LittleEndian, f.refs)
	return append(b, f.data...)
}

// A received is a frame that a raw peer has read.
type received struct {
	frameHeader
	whole, data []byte
}

// A rawPeer is an end of a connection that a test scripts. Descriptors sent to
// it are dropped.
type rawPeer struct {
	*net.UnixConn
	t testing.TB
}

func newRawPeer(t testing.TB, socket *net.UnixConn) rawPeer {
	require.NoError(t, socket.SetDeadline(time.Now().Add(time.Minute)))
	return rawPeer{closing(t, socket), t}
}

func dialRaw(t testing.TB, path string) rawPeer {
	socket, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: path, Net: "unix"})
	require.NoError(t, err)
	return newRawPeer(t, socket)
}

// greet returns a raw client that has shaken hands.
func greet(t testing.TB, path string) rawPeer {
	p := dialRaw(t, path)
	p.write(helloFrame)
	require.Equal(t, helloFrame.bytes(), p.read().whole)
	return p
}

func (p rawPeer) welcome() rawPeer {
	require.Equal(p.t, helloFrame.bytes(), p.read().whole)
	p.write(helloFrame)
	return p
}

func rawServer(t testing.TB) (path string, accept func() rawPeer) {
	path = socketPath(t)
	l, err := listen(path)
	require.NoError(t, err)
	require.NoError(t, closing(t, l).SetDeadline(time.Now().Add(time.Minute)))
	return path, func() rawPeer {
		socket, err := l.AcceptUnix()
		require.NoError(t, err)
		return newRawPeer(t, socket)
	}
}

// rawPair returns a real client of a raw server.
func rawPair(t testing.TB) (*binderlike.Conn, *binderlike.Handle, rawPeer) {
	path, accept := rawServer(t)
	client := dialRaw(t, path)
	server := accept()
	server.write(helloFrame)
	conn, err := binderlike.Connect(t.Context(), client.UnixConn, binderlike.Options{Logger: quiet})
	require.NoError(t, err)
	require.Equal(t, helloFrame.bytes(), server.read().whole)
	return closing(t, conn), closing(t, conn.Root()), server
}

func (p rawPeer) write(frames ...frame) {
	p.t.Helper()
	for _, f := range frames {
		p.writeBytes(f.bytes(), f.fds...)
	}
}

func (p rawPeer) writeBytes(b []byte, fds ...int) {
	p.t.Helper()
	n := 0
	var err error
	if len(fds) > 0 {
		n, _, err = p.WriteMsgUnix(b, unix.UnixRights(fds...), nil)
	}
	if err == nil && n < len(b) {
		_, err = p.Write(b[n:])
	}
	require.NoError(p.t, err)
}

func (p rawPeer) read() (r received) {
	p.t.Helper()
	require.NoError(p.t, binary.Read(p, binary.LittleEndian, &r.frameHeader))
	body := make([]byte, int(r.Iface)+12*int(r.Refs)+int(r.Size))
	_, err := io.ReadFull(p, body)
	require.NoError(p.t, err)
	r.whole, _ = binary.Append(nil, binary.LittleEndian, r.frameHeader)
	r.whole, r.data = append(r.whole, body...), body[len(body)-int(r.Size):]
	return r
}

// expect reads up to a frame of a kind that carries an error, and checks it.
func (p rawPeer) expect(kind uint8, code errcode.Code, text string) {
	p.t.Helper()
	r := p.read()
	for r.Kind != kind {
		r = p.read()
	}
	assert.Equal(p.t, code, errcode.Code(r.Code))
	assert.Contains(p.t, string(r.data), text)
}

// awaitBytes waits until there is something to read, and leaves it there.
func (p rawPeer) awaitBytes() {
	testenv.Eventually(p.t, "bytes arrive", func() bool {
		var n int
		control(p.t, p, func(fd int) (err error) {
			n, err = unix.IoctlGetInt(fd, unix.SIOCINQ)
			return err
		})
		return n > 0
	})
}

// control runs a system call on a socket.
func control(t testing.TB, socket syscall.Conn, do func(fd int) error) {
	raw, err := socket.SyscallConn()
	require.NoError(t, err)
	require.NoError(t, raw.Control(func(fd uintptr) { require.NoError(t, do(int(fd))) }))
}
