package binderlike

import (
	"runtime"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// spinFor is long enough for a sleeping peer to wake and answer a small call.
	spinFor = 150 * time.Microsecond
	// The kernel likes to wake the peer on the waker's processor. So an answer
	// that has not come by yieldAfter may be waiting for the poller to step aside.
	yieldAfter = 20 * time.Microsecond
	// A yield that takes this long has let another thread run.
	switchTime = 3 * time.Microsecond
)

// A pollBackoff makes polls rarer while they come to nothing.
type pollBackoff struct{ skip, penalty int }

func (b *pollBackoff) allows() bool {
	if b.skip > 0 {
		b.skip--
		return false
	}
	return true
}

func (b *pollBackoff) record(paid bool) {
	if paid {
		b.penalty /= 2
		return
	}
	b.skip, b.penalty = b.penalty, min(2*b.penalty+1, 255)
}

// maySpin takes a place among the process's pollers, if one is free and spinning
// has lately paid. The caller has the reader's role, or is about to take it.
func (c *Conn) maySpin() bool { return c.spins.allows() && pollers.enter() }

// spin looks for work without sleeping, for up to spinFor. If serve is set, it
// may return a call for this goroutine to serve.
func (c *Conn) spin(serve bool) (v *invocation, got readProgress) {
	c.parking.arm(c.fd, false)
	clock, patient := spinClock{start: monotonic(), eager: c.sharesCPU}, true
	for patient && got != gotWork {
		if c.lane != nil && c.lane.in.open(c.in.read) {
			for c.lane.in.idle(c.in.read) && clock.running(true) {
			}
			v, got = c.receiveByLane(serve)
		} else {
			v, got = c.receive(serve)
		}
		// On a busy machine, a yield can find its answer a whole time slice later.
		patient = clock.running(got == gotNothing)
	}
	c.spins.record(patient)
	c.sharesCPU = patient && clock.switched
	if !patient {
		pollers.resize() // the program may have given processors up
	} else if c.root != nil {
		c.considerLane()
	}
	return v, got
}

// A spinClock times one spin.
type spinClock struct {
	start    time.Duration
	eager    bool // yield from the start
	switched bool // a yield has let another thread run
}

// running reports whether there is time left. If idle, it may yield.
func (s *spinClock) running(idle bool) bool {
	now := monotonic()
	spent := now - s.start
	if idle && (s.eager || spent > yieldAfter) && spent <= spinFor {
		unix.RawSyscallNoError(unix.SYS_SCHED_YIELD, 0, 0, 0)
		s.switched = s.switched || monotonic()-now > switchTime
	}
	return spent <= spinFor
}

var epoch = time.Now()

// monotonic reads one clock, where time.Now reads two.
func monotonic() time.Duration { return time.Since(epoch) }

// pollers bounds the goroutines that poll, so that a processor is always left
// for those with work to do. With one processor nobody polls.
var pollers pollerCount

type pollerCount struct{ now, most atomic.Int32 }

func (p *pollerCount) resize() { p.most.Store(int32(min(runtime.GOMAXPROCS(0), runtime.NumCPU()) - 1)) }

func (p *pollerCount) enter() bool {
	now := p.now.Load()
	return now < p.most.Load() && p.now.CompareAndSwap(now, now+1)
}

// possible reports whether the process has a second processor.
func (p *pollerCount) possible() bool { return p.most.Load() > 0 }

func (p *pollerCount) leave() { p.now.Add(-1) }
