package testenv

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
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

// ExpectNoLeaks fails the test if, once its later clean-ups have run, the
// process has more sockets or shared memory than now. Other files are left
// out, as a provider keeps its readers open for a while.
func (p *Process) ExpectNoLeaks() {
	held := func() int {
		n := UsageOf(p.PID()).Windows
		links, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", p.PID()))
		for _, link := range links {
			if to, _ := os.Readlink(link); strings.HasPrefix(to, "socket:") || strings.HasPrefix(to, "/memfd:") {
				n++
			}
		}
		return n
	}
	before := held()
	p.t.Cleanup(func() {
		if !p.t.Failed() && !settles(patience/4, func() bool { return p.Exited() || held() <= before }) {
			p.t.Errorf("process %d held %d sockets and windows, and now holds %d", p.PID(), before, held())
		}
	})
}
