package binderlike_test

import (
	"fmt"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/internal/testenv"
)

// echoOnce is a round trip with no test machinery in it.
func echoOnce(t testing.TB, h *binderlike.Handle, data []byte) {
	in := binderlike.NewParcel()
	in.WriteBytes(data)
	reply, err := h.Call(t.Context(), token, codeEcho, in)
	if err != nil || len(reply.ViewBytes()) != len(data) {
		t.Errorf("the echo failed: %v", err)
	}
	reply.Close()
}

// timeEach adds percentiles, since other work on the machine moves the mean
// far more than the median.
func timeEach(b *testing.B, op func()) {
	times := make([]time.Duration, 0, 1<<20)
	for b.Loop() {
		start := time.Now()
		op()
		times = append(times, time.Since(start))
	}
	slices.Sort(times)
	b.ReportMetric(float64(times[len(times)/2]), "p50-ns")
	b.ReportMetric(float64(times[len(times)*99/100]), "p99-ns")
}

// plainRole echoes one connection's bytes, with no protocol at all.
func plainRole(args []string) error {
	l, err := listen(args[0])
	if err != nil {
		return err
	}
	fmt.Println("listening")
	socket, err := l.Accept()
	for b := make([]byte, 128); err == nil; {
		var n int
		if n, err = socket.Read(b); err == nil {
			_, err = socket.Write(b[:n])
		}
	}
	return err
}

// BenchmarkPlainSocket is what to compare BenchmarkEcho with: a round trip to
// another process through package net.
func BenchmarkPlainSocket(b *testing.B) {
	path := socketPath(b)
	testenv.Start(b, testenv.Command(b, "plain", path)).Await("listening")
	peer, data := dialRaw(b, path), make([]byte, 128)
	require.NoError(b, peer.SetDeadline(time.Time{}))
	timeEach(b, func() {
		_, err := peer.Write(data)
		if err == nil {
			_, err = io.ReadFull(peer, data)
		}
		if err != nil {
			b.Fatal(err)
		}
	})
}

// BenchmarkEcho is the round trip to another process.
func BenchmarkEcho(b *testing.B) {
	for _, size := range []int{64, 32 << 10, 4 << 20} {
		b.Run(fmt.Sprint("bytes=", size), func(b *testing.B) {
			_, path := startServer(b)
			h, data := dial(b, path), make([]byte, size)
			b.SetBytes(int64(size))
			b.ReportAllocs()
			timeEach(b, func() { echoOnce(b, h, data) })
		})
	}
}

// BenchmarkClients is the time per call when many connections are busy at once.
func BenchmarkClients(b *testing.B) {
	for _, clients := range []int{2, 64} {
		b.Run(fmt.Sprint("clients=", clients), func(b *testing.B) {
			_, path := startServer(b)
			handles := make([]*binderlike.Handle, clients)
			for i := range handles {
				handles[i] = dial(b, path)
			}
			data := make([]byte, 64)
			var begun atomic.Int64
			var callers sync.WaitGroup
			b.ResetTimer()
			for _, h := range handles {
				callers.Go(func() {
					for begun.Add(1) <= int64(b.N) {
						echoOnce(b, h, data)
					}
				})
			}
			callers.Wait()
			b.StopTimer()
		})
	}
}

func BenchmarkLocalEcho(b *testing.B) {
	h, data := local(b, echo), make([]byte, 64)
	b.ReportAllocs()
	for b.Loop() {
		echoOnce(b, h, data)
	}
}
