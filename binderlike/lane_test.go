package binderlike_test

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/testenv"
)

const laneSize = 2 * 72 << 10

// onLane returns a client of another process whose last call and its answer
// both went by their lane.
func onLane(t *testing.T) (*testenv.Process, *binderlike.Conn, *binderlike.Handle) {
	if runtime.GOMAXPROCS(0) < 2 || runtime.NumCPU() < 2 {
		t.Skip("nobody spins on one processor")
	}
	server, path := startServer(t)
	conn, root := dialWith(t, path, binderlike.Limits{})
	conn.HurryLane()
	awaitLane(t, conn, root)
	return server, conn, root
}

func awaitLane(t *testing.T, conn *binderlike.Conn, root *binderlike.Handle) {
	testenv.Eventually(t, "a call goes both ways by the lane", func() bool {
		for range 1000 {
			ours, theirs := conn.SocketBytes()
			echoOnce(t, root, []byte("hello"))
			if a, b := conn.SocketBytes(); theirs != 0 && a == ours && b == theirs {
				return true
			}
		}
		return false
	})
}

func TestLane_IsGivenUpWhenIdleAndMadeAgain(t *testing.T) {
	testenv.NoLeaks(t)
	server, conn, root := onLane(t)
	mapped := func(pid int) bool {
		maps, err := os.ReadFile(fmt.Sprintf("/proc/%d/maps", pid))
		require.NoError(t, err)
		return bytes.Contains(maps, []byte("transom lane"))
	}
	require.True(t, mapped(server.PID()))
	testenv.Eventually(t, "neither end has a lane", func() bool { return !mapped(server.PID()) && !mapped(os.Getpid()) })
	conn.HurryLane()
	awaitLane(t, conn, root)
}

func TestLane_MixesWithTheSocket(t *testing.T) {
	testenv.NoLeaks(t)
	_, _, root := onLane(t)
	pipe := someFD(t)
	var callers sync.WaitGroup
	for seed := range uint64(3) {
		callers.Go(func() {
			rng := rand.New(rand.NewPCG(seed, 0))
			for range 3000 >> (2 * seed) { // so that one is mostly alone
				code, in := uint32(codeEcho), []any{bytes.Repeat([]byte{byte(rng.Int())}, rng.IntN(1<<rng.IntN(18)))}
				if rng.IntN(20) == 0 {
					code, in = codeFDs, []any{1, pipe}
				}
				reply, err := root.Call(t.Context(), token, code, parcel(in...))
				if !assert.NoError(t, err) {
					return
				}
				if code == codeEcho {
					assert.True(t, bytes.Equal(in[0].([]byte), reply.ViewBytes()))
				}
				reply.Close()
			}
		})
	}
	callers.Wait()
}

func TestLane_ACallToTheDeadFails(t *testing.T) {
	testenv.NoLeaks(t)
	server, _, root := onLane(t)
	server.Kill() // perhaps with its box open
	_, err := root.Call(t.Context(), token, codeEcho, parcel([]byte("anyone?")))
	require.ErrorIs(t, err, errcode.Dead)
}

// offer sends a memfd as a lane, and returns its memory.
func offer(t *testing.T, peer rawPeer, size, seals int) []byte {
	fd, err := unix.MemfdCreate("lane", unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING)
	require.NoError(t, err)
	defer unix.Close(fd)
	require.NoError(t, unix.Ftruncate(fd, int64(size)))
	mem, err := unix.Mmap(fd, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, unix.Munmap(mem)) })
	_, err = unix.FcntlInt(uintptr(fd), unix.F_ADD_SEALS, seals)
	require.NoError(t, err)
	peer.write(frame{Kind: kindLane, FDs: 1, fds: []int{fd}})
	return mem
}

func word(mem []byte, at int) *atomic.Uint64 { return (*atomic.Uint64)(unsafe.Pointer(&mem[at])) }

func TestLane_UnsafeMemoryIsDeclined(t *testing.T) {
	testenv.NoLeaks(t)
	server := serve(t, binderlike.Limits{}, echo)
	for name, c := range map[string]struct {
		size, seals int
		taken       bool
	}{
		"sound":     {laneSize, unix.F_SEAL_SHRINK, true},
		"unsealed":  {laneSize, 0, false},
		"short":     {laneSize - 4096, unix.F_SEAL_SHRINK, false},
		"read-only": {laneSize, unix.F_SEAL_SHRINK | unix.F_SEAL_FUTURE_WRITE, false},
	} {
		peer := greet(t, server.path)
		mem := offer(t, peer, c.size, c.seals)
		peer.write(callFrame(1, codeEcho, encoded("hi")))
		assert.Equal(t, encoded("hi"), peer.read().data, name)
		assert.Equal(t, c.taken, word(mem, laneSize/2+8).Load() != 0, name)
	}
}

func TestLane_OneAtATimeAndOnlyFromAClient(t *testing.T) {
	testenv.NoLeaks(t)
	client := greet(t, serve(t, binderlike.Limits{}, echo).path)
	first, second := offer(t, client, laneSize, unix.F_SEAL_SHRINK), offer(t, client, laneSize, unix.F_SEAL_SHRINK)
	client.write(callFrame(1, codeEcho, encoded("hi")))
	client.read()
	assert.Zero(t, word(first, laneSize/2+8).Load())
	assert.NotZero(t, word(second, laneSize/2+8).Load())

	_, _, server := rawPair(t)
	offer(t, server, laneSize, unix.F_SEAL_SHRINK)
	server.expect(kindGoodbye, errcode.Protocol, "a lane from a server")
}

func TestLane_AScribblerHarmsOnlyItself(t *testing.T) {
	testenv.NoLeaks(t)
	_, path := startServer(t)
	good, rng := dial(t, path), rand.New(rand.NewPCG(1, 2))
	for range 50 {
		peer := greet(t, path)
		mem := offer(t, peer, laneSize, unix.F_SEAL_SHRINK)
		call := callFrame(1, codeEcho, encoded("hi")).bytes()
		word(mem, 8).Store(uint64(2*48 + len(call)))
		peer.writeBytes(call)
		ctx, cancel := context.WithCancel(t.Context())
		go func() {
			defer cancel()
			_, _ = peer.Read(make([]byte, 1))
		}()
		for after := 0; after < 2000; { // through the spin that follows the answer
			copy(mem[16:], call)
			mem[16+rng.IntN(len(call))] = byte(rng.Int())
			word(mem, 0).Store(rng.Uint64N(1<<(rng.IntN(20)+1))<<2 | 2)
			word(mem, laneSize/2).Store(rng.Uint64N(1 << 10))
			if ctx.Err() != nil {
				after++
			}
		}
		peer.Close()
		requireEcho(t, good)
	}
}
