package binderlike_test

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/transom/transom/binderlike"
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

// BenchmarkEcho is the round trip to another process.
func BenchmarkEcho(b *testing.B) {
	for _, size := range []int{64, 32 << 10, 4 << 20} {
		b.Run(fmt.Sprint("bytes=", size), func(b *testing.B) {
			_, path := startServer(b)
			h, data := dial(b, path), make([]byte, size)
			b.SetBytes(int64(size))
			b.ReportAllocs()
			// Other work on the machine moves the mean far more than the median.
			times := make([]time.Duration, 0, 1<<20)
			for b.Loop() {
				start := time.Now()
				echoOnce(b, h, data)
				times = append(times, time.Since(start))
			}
			slices.Sort(times)
			b.ReportMetric(float64(times[len(times)/2]), "p50-ns")
			b.ReportMetric(float64(times[len(times)*99/100]), "p99-ns")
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
