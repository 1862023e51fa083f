package cclient

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/shm"
	"github.com/transom/transom/internal/testenv"
)

// A mockBox is one direction of a lane, from docs/transport.md.
type mockBox struct {
	state, written atomic.Uint64
	bytes          [72<<10 - 16]byte
}

const boxOpen, boxFull = 1, 2

// A laneMock is a mock that counts the bytes of its socket, and can take a lane up.
type laneMock struct {
	*mock
	calls, answers *mockBox
	received, sent uint64
	lastID         uint64
}

func needTwoProcessors(t *testing.T) {
	if runtime.GOMAXPROCS(0) < 2 || runtime.NumCPU() < 2 {
		t.Skip("nobody spins on one processor")
	}
}

func newLaneMock(t *testing.T) *laneMock {
	needTwoProcessors(t)
	m := &laneMock{mock: newMock(t)}
	call := m.start(scan)
	m.received, m.sent, m.lastID = uint64(48+len(call.bytes())), 48, call.ID
	m.bySocket(replyTo(call.ID))
	m.failed(0, "1 ")
	m.awaitLane()
	return m
}

func replyTo(id uint64) []byte {
	return frame{header: header{Kind: kindReply, ID: id}, data: oneRow}.bytes()
}

func (m *laneMock) bySocket(b []byte) {
	m.write(b)
	if m.sent += uint64(len(b)); m.answers != nil {
		m.answers.written.Store(m.sent)
	}
}

// answeredEarly has the client find an answer as soon as it begins to spin.
func (m *laneMock) answeredEarly() {
	m.lastID++
	m.bySocket(replyTo(m.lastID))
	m.ok(scan)
}

// awaitLane answers calls until the client offers a lane, and takes that up.
func (m *laneMock) awaitLane() {
	for deadline, old := time.Now().Add(hang), m.calls; m.calls == old; {
		require.True(m.t, time.Now().Before(deadline), "no lane was offered")
		m.answeredEarly()
		m.drainSocket()
	}
}

// drainSocket reads what the client has sent, and takes up any lane in it.
func (m *laneMock) drainSocket() {
	data, control := make([]byte, 1<<16), make([]byte, 64)
	n, controlSize, _, _, err := m.conn.ReadMsgUnix(data, control)
	require.NoError(m.t, err)
	if m.received += uint64(n); controlSize == 0 {
		return
	}
	require.Equal(m.t, pack(header{Kind: kindLane, FDs: 1}), data[n-48:n])
	fd := must(unix.ParseUnixRights(&must(unix.ParseSocketControlMessage(control[:controlSize]))[0]))[0]
	defer unix.Close(fd)
	require.ErrorIs(m.t, unix.Ftruncate(fd, 0), unix.EPERM, "a provider could make the client's reads fault")
	mem := must(shm.Adopt(fd, int(2*unsafe.Sizeof(mockBox{})), shm.Write))
	m.t.Cleanup(mem.Release)
	boxes := (*[2]mockBox)(unsafe.Pointer(&mem.Bytes()[0]))
	m.calls, m.answers = &boxes[0], &boxes[1]
	m.answers.written.Store(m.sent)
}

// byLane has the client make calls until it catches one's box open, and then
// fills that with what put gives, which returns the size to claim.
func (m *laneMock) byLane(put func(id uint64, into []byte) uint64) {
	for deadline := time.Now().Add(hang); time.Now().Before(deadline); {
		m.lastID++
		open, full := m.sent<<2|boxOpen, put(m.lastID, m.answers.bytes[:])<<2|boxFull
		m.Send(scan)
		for start := time.Now(); time.Since(start) < 20*time.Millisecond; {
			if m.answers.state.Load() == open && m.answers.state.CompareAndSwap(open, full) {
				return
			}
		}
		m.bySocket(replyTo(m.lastID))
		m.failed(0, "1 ")
		m.answeredEarly() // so that the client does not back off
		m.drainSocket()
	}
	require.FailNow(m.t, "the client never opened its box")
}

func TestLane_CarriesCallsInTheOrderOfTheStream(t *testing.T) {
	m := newLaneMock(t)
	require.Equal(t, m.received, m.calls.written.Load())

	m.calls.state.Store(m.received<<2 | boxOpen)
	m.answeredEarly()
	var call header
	must(binary.Decode(m.calls.bytes[:], binary.LittleEndian, &call))
	assert.Equal(t, m.lastID, call.ID)
	assert.Equal(t, (48+uint64(call.Iface)+uint64(call.Size))<<2|boxFull, m.calls.state.Load())
	assert.Equal(t, m.received, m.calls.written.Load(), "nothing went by the socket")

	behind := (m.received-1)<<2 | boxOpen
	m.calls.state.Store(behind)
	m.answeredEarly()
	assert.Equal(t, m.lastID, m.read().ID, "a call may not pass bytes in the socket")
	assert.Equal(t, behind, m.calls.state.Load())
}

func TestLane_CarriesAnswers(t *testing.T) {
	m := newLaneMock(t)
	m.byLane(func(id uint64, into []byte) uint64 { return uint64(copy(into, replyTo(id))) })
	m.failed(0, "1 ")

	m.byLane(func(id uint64, into []byte) uint64 { return uint64(copy(into, replyTo(id)[:60])) })
	m.bySocket(replyTo(m.lastID)[60:])
	m.failed(0, "1 ")
}

func TestLane_IsMadeAgainOnceGivenUp(t *testing.T) {
	m := newLaneMock(t)
	m.answers.written.Store(0)
	m.answers = nil
	m.awaitLane()
	assert.Equal(t, 1, lanesOf(m.PID()))
}

func TestLane_NonsenseEndsTheConnection(t *testing.T) {
	for cause, size := range map[string]uint64{"cannot hold": 72<<10 - 15, "bytes in a lane": 1<<32 + 48, "unknown kind 0": 48} {
		m := newLaneMock(t)
		m.byLane(func(uint64, []byte) uint64 { return size })
		m.failed(errcode.Protocol, cause)
	}
}

func TestLane_RewrittenWhileRead(t *testing.T) {
	m := newLaneMock(t)
	var stop atomic.Bool
	var scribbler sync.WaitGroup
	defer scribbler.Wait()
	defer stop.Store(true)
	m.ok("timeout 100")
	scribbler.Go(func() {
		reply := replyTo(m.lastID + 1)
		for random := rand.New(rand.NewPCG(1, 2)); !stop.Load(); {
			copy(m.answers.bytes[:], reply)
			m.answers.bytes[random.IntN(len(reply))] = byte(random.Int())
			m.answers.state.Store(random.Uint64N(1<<(random.IntN(20)+1))<<2 | boxFull)
			m.calls.state.Store(m.calls.written.Load()<<2 | boxOpen)
		}
	})
	for range 10 { // the sanitizers are the judge of how it gets there
		m.Send(scan)
		if _, code := m.answer(); code != 0 {
			return
		}
	}
	require.Fail(t, "the client took ten calls for answered")
}

func lanesOf(pid int) int {
	return bytes.Count(must(os.ReadFile(fmt.Sprintf("/proc/%d/maps", pid))), []byte("transom lane"))
}

func TestLane_IsTakenUpByAProvider(t *testing.T) {
	needTwoProcessors(t)
	dir := testenv.Dir(t)
	provider, d := serve(t, dir, notesFile(t)), newDriver(t, dir)
	small, large := d.ok("scan", notes), d.ok("scan", many)
	testenv.Eventually(t, "the provider maps a lane", func() bool {
		assert.Equal(t, small, d.ok("repeat", notes))
		return lanesOf(provider.PID()) == 1
	})
	for range 3 { // descriptors go by the socket, between frames that need not
		assert.Equal(t, large, d.ok("scan", many))
		assert.Equal(t, small, d.ok("repeat", notes))
	}
}
