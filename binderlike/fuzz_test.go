package binderlike_test

import (
	"context"
	"encoding/binary"
	"io"
	"net"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/testenv"
)

// addStreams seeds a fuzzer with one side of the recording, and with nonsense.
func addStreams(f *testing.F, fromClient bool) {
	var stream []byte
	for _, l := range recording(f)[2:] {
		if l.fromClient == fromClient {
			stream = append(stream, l.bytes...)
			f.Add(l.bytes, uint16(0), l.bytes[6])
		}
	}
	f.Add(stream, uint16(len(stream)/8), uint8(1))
	for _, c := range nonsense(0) {
		f.Add(c.frame.bytes(), uint16(0), uint8(len(c.frame.fds)))
	}
}

// pour writes stream, with descriptors at one offset, and reads until the other end hangs up.
func (p rawPeer) pour(stream []byte, at uint16, fds uint8, pipe fd) {
	go func() {
		// The other end may hang up at any point.
		cut := min(int(at), len(stream))
		_, _ = p.Write(stream[:cut])
		var rights []byte
		if fds%4 > 0 && cut < len(stream) {
			rights = unix.UnixRights([]int{int(pipe), int(pipe), int(pipe)}[:fds%4]...)
		}
		_, _, _ = p.WriteMsgUnix(stream[cut:], rights, nil)
		_ = p.CloseWrite()
	}()
	_, err := io.Copy(io.Discard, p)
	if timeout, ok := err.(net.Error); ok { //nolint:errorlint // straight from the socket
		require.False(p.t, timeout.Timeout(), "the connection never ended")
	}
	p.Close()
}

// FuzzServer sends a server any stream. It must end the connection and keep nothing of it.
func FuzzServer(f *testing.F) {
	addStreams(f, true)
	f.Fuzz(func(t *testing.T, stream []byte, at uint16, fds uint8) {
		testenv.NoLeaks(t)
		var s service
		server := serve(t, binderlike.Limits{MessageBytes: 200, Handles: 4, Calls: 4, Workers: 2},
			func(ctx context.Context, code uint32, in, out *binderlike.Parcel) error {
				if code == codeStarve || code == codeBytes { // these do as they are told, however dear
					return nil
				}
				return s.serveOrBounce(ctx, code, in, out)
			})
		greet(t, server.path).pour(stream, at, fds, someFD(t))
		server.Close()
		require.NoError(t, server.Shutdown(t.Context()))
		assert.Zero(t, s.live.Load())
		assert.Zero(t, server.Held(), "all has been given back to the account")
	})
}

// FuzzClient answers a call with any stream. The call must return, and nothing be kept.
func FuzzClient(f *testing.F) {
	addStreams(f, false)
	f.Fuzz(func(t *testing.T, stream []byte, at uint16, fds uint8) {
		testenv.NoLeaks(t)
		conn, root, peer := rawPair(t)
		var live atomic.Int64
		mine := newCounted(&live, pingPong)
		called := start(t.Context(), root, codeEcho, mine)
		peer.read()
		mine.Close()
		peer.pour(stream, at, fds, someFD(t))
		_ = next(t, called) // any outcome will do
		next(t, conn.Done())
		reaches(t, &live, 0)
		testenv.Eventually(t, "all has been given back to the account", func() bool { return conn.Held() == 0 })
	})
}

// FuzzParcel reads any bytes as any items. What reads without failing must be
// written back as the same bytes.
func FuzzParcel(f *testing.F) {
	f.Add(encoded(true, 7, "text", 1, 2, 1, 0, 0), []byte{0, 1, 4, 2, 5, 6, 7})
	f.Add(encoded(1<<30), []byte{4, 3})
	pipe, h := someFD(f), local(f, echo)
	weak := closing(f, h.Weak())
	f.Fuzz(func(t *testing.T, data, reads []byte) {
		in, out := parcel(pipe, h, weak).WithData(data), binderlike.NewParcel()
		defer in.Close()
		defer out.Close()
		for _, read := range reads {
			copyItem(read, in, out, data[len(data)-in.Len():])
		}
		if in.Err() != nil {
			require.ErrorIs(t, in.Err(), errcode.Protocol)
		} else {
			require.Equal(t, string(data[:len(data)-in.Len()]), string(out.Data()))
		}
	})
}

func copyItem(read byte, in, out *binderlike.Parcel, rest []byte) {
	switch read % 9 {
	case 0:
		out.WriteBool(in.ReadBool())
	case 1:
		out.WriteUint32(in.ReadUint32())
	case 2:
		out.WriteInt64(in.ReadInt64())
	case 3:
		out.WriteFloat64(in.ReadFloat64())
	case 4:
		out.WriteBytes(in.ReadBytes())
	case 5:
		out.WriteUint32(uint32(in.ReadCount(int(read / 9))))
	default:
		switch read % 9 {
		case 6:
			unix.Close(in.ReadFD())
		case 7:
			in.ReadHandle().Close()
		case 8:
			in.ReadWeak().Close()
		}
		if in.Err() == nil { // an index depends on the table, so copy it as it was
			out.WriteUint32(binary.LittleEndian.Uint32(rest))
		}
	}
}
