package testenv

import (
	"bytes"
	"fmt"
	"os"
	"testing"

	"go.uber.org/goleak"
)

// Usage is what a process holds of the kernel's.
type Usage struct {
	FDs     int // open descriptors
	Windows int // mappings of memfds
}

// UsageOf looks at a process. It gives zeros for one that has gone.
func UsageOf(pid int) Usage {
	fds, _ := os.ReadDir(fmt.Sprintf("/proc/%d/fd", pid))
	maps, _ := os.ReadFile(fmt.Sprintf("/proc/%d/maps", pid))
	return Usage{FDs: len(fds), Windows: bytes.Count(maps, []byte("/memfd:"))}
}

// Settles fails the test unless a process comes to hold no more than before.
func Settles(t testing.TB, pid int, before Usage) {
	t.Helper()
	var now Usage
	if !settles(patience/4, func() bool {
		now = UsageOf(pid)
		return now.FDs <= before.FDs && now.Windows <= before.Windows
	}) {
		t.Errorf("process %d held %+v and now holds %+v", pid, before, now)
	}
}

// NoLeaks fails the test if it leaves descriptors, windows or goroutines
// behind. Call it first, so that its check follows all other clean-ups.
func NoLeaks(t testing.TB) {
	t.Helper()
	// The first pipe makes the runtime open its poller, which it then keeps.
	if r, w, err := os.Pipe(); err == nil {
		r.Close()
		w.Close()
	}
	before, running := UsageOf(os.Getpid()), goleak.IgnoreCurrent()
	t.Cleanup(func() {
		if t.Failed() {
			return
		}
		if err := leakedGoroutines(running); err != nil {
			t.Error(err)
		}
		Settles(t, os.Getpid(), before)
	})
}
