package cclient

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/transom/transom/internal/shm"
	"github.com/transom/transom/internal/testenv"
)

// The kinds of frame, from docs/transport.md.
const (
	kindHello = 1 + iota
	kindCall
	kindReply
	kindError
	kindCancel
	kindRelease
	_
	kindGoodbye
	kindLane
)

type header struct {
	Size                        uint32
	Kind, Flags, FDs, Iface     uint8
	Refs, Depth                 uint16
	Code                        uint32
	ID, Target, Parent, Timeout uint64
}

type frame struct {
	header
	iface, refs, data []byte
	fds               []int
}

// pack encodes fields as a parcel: an int is a u32, and bytes go in as they are.
func pack(fields ...any) (b []byte) {
	for _, f := range fields {
		switch v := f.(type) {
		case int:
			f = uint32(v)
		case string:
			f = append(pack(len(v)), v...)
		}
		b = must(binary.Append(b, binary.LittleEndian, f))
	}
	return b
}

func (f frame) bytes() []byte {
	f.Size, f.Iface, f.Refs, f.FDs = uint32(len(f.data)), uint8(len(f.iface)), uint16(len(f.refs)/12), uint8(len(f.fds))
	return pack(f.header, f.iface, f.refs, f.data)
}

// object is a strong reference to one of the mock's objects.
func object(number int64) []byte { return pack(0, number) }

// A mock plays the provider "s" to a driver, a frame at a time, on the test's goroutine.
type mock struct {
	*driver
	listener *net.UnixListener
	conn     *net.UnixConn
	frames   [][]byte // the recorded conversation of the transport
}

func newMock(t testing.TB) *mock {
	dir := testenv.Dir(t)
	m := &mock{listener: must(net.ListenUnix("unix", &net.UnixAddr{Name: filepath.Join(dir, "s")}))}
	t.Cleanup(func() {
		m.hangUp()
		m.listener.Close()
	})
	for line := range strings.Lines(string(must(os.ReadFile("../../binderlike/testdata/v1.txt")))) {
		if line[0] == '<' || line[0] == '>' {
			m.frames = append(m.frames, must(hex.DecodeString(strings.Join(strings.Fields(line[1:]), ""))))
		}
	}
	m.driver = newDriver(t, dir)
	return m
}

func (m *mock) hangUp() {
	if m.conn != nil {
		m.conn.Close()
	}
	m.conn = nil
}

// accept takes a connection, and holds the client's hello to the recorded one.
func (m *mock) accept() {
	m.t.Helper()
	m.hangUp()
	require.NoError(m.t, m.listener.SetDeadline(time.Now().Add(hang)))
	conn, err := m.listener.AcceptUnix()
	require.NoError(m.t, err)
	require.NoError(m.t, conn.SetDeadline(time.Now().Add(hang)))
	m.conn = conn
	require.Equal(m.t, m.frames[0], m.read().bytes())
}

func (m *mock) read() (f frame) {
	m.t.Helper()
	require.NoError(m.t, binary.Read(m.conn, binary.LittleEndian, &f.header))
	f.iface, f.refs, f.data = make([]byte, f.Iface), make([]byte, 12*f.Refs), make([]byte, f.Size)
	for _, part := range [][]byte{f.iface, f.refs, f.data} {
		must(io.ReadFull(m.conn, part))
	}
	return f
}

// call returns the client's next call, shaking hands first if need be.
func (m *mock) call() frame {
	m.t.Helper()
	if m.conn == nil {
		m.accept()
		m.write(m.frames[1])
	}
	for {
		if f := m.read(); f.Kind == kindCall {
			return f
		}
	}
}

// start gives a new client a command, and returns its call.
func (m *mock) start(command string) frame {
	m.t.Helper()
	m.ok("reset")
	m.hangUp()
	m.Send(command)
	return m.call()
}

// write ignores errors, since a client may hang up on nonsense.
func (m *mock) write(b []byte, fds ...int) {
	var rights []byte
	if len(fds) > 0 {
		rights = unix.UnixRights(fds...)
	}
	if n, _, err := m.conn.WriteMsgUnix(b, rights, nil); err == nil && n < len(b) {
		_, _ = m.conn.Write(b[n:])
	}
}

func (m *mock) reply(call, f frame) {
	f.Kind, f.ID = kindReply, call.ID
	m.write(f.bytes(), f.fds...)
}

func (m *mock) window(size int) *shm.Mem {
	mem := must(shm.Create("mock", size))
	m.t.Cleanup(mem.Release)
	return mem
}

// descriptor is the reply to a query of one column. handle is an index, or -1.
func descriptor(handle int, page []byte) []byte {
	return pack(int64(0), int64(0), "", 1, "a", 0, handle, page)
}

// inline is a stacked page of integers.
func inline(start, total int64, values ...int64) []byte {
	var mem []byte
	for _, v := range slices.Backward(values) {
		mem = append(mem, pack(1, v, 0)...)
	}
	return pack(start, len(values), total, 1, 0, string(mem))
}

// shared is a whole result that lies in descriptor 0.
func shared(layout, rows, pageSize, windowSize int) []byte {
	return pack(int64(0), rows, int64(rows), layout, 1, pageSize, windowSize, int64(1), 0)
}

func edited(b []byte, at int, fields ...any) []byte {
	b = bytes.Clone(b)
	copy(b[at:], pack(fields...))
	return b
}
