package content

import (
	"sync"
	"time"
)

// idleVar is how a broker tells a host its idle time.
const idleVar = "TRANSOM_IDLE"

// firstCallTime is the least that a host waits for the client that started it.
const firstCallTime = 2 * time.Second

// An activity counts what keeps a host running. One lock decides both that a
// call may begin and that the host is idle, so no call is begun and then lost.
type activity struct {
	idleTime time.Duration
	onIdle   func()

	mu       sync.Mutex // guards the rest
	calls    int
	stable   int       // stable references
	idleAt   time.Time // when the host is idle, if nothing happens before
	timer    *time.Timer
	armed    bool
	stopping chan struct{} // made by stop, and closed when the last call has left
}

func (a *activity) init(idleTime time.Duration, onIdle func()) {
	a.idleTime, a.onIdle = idleTime, onIdle
}

// enter counts a call, unless the host is stopping.
func (a *activity) enter() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.stopping != nil {
		return false
	}
	a.calls++
	return true
}

// leave ends a call. Only a use puts idleness off.
func (a *activity) leave(use bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.calls--
	if a.stopping != nil && a.calls == 0 {
		close(a.stopping)
	}
	a.noteLocked(use)
}

// hold adds to the number of stable references.
func (a *activity) hold(n int) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.stable += n
	a.noteLocked(true)
}

// expectCall starts the idle clock.
func (a *activity) expectCall() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.idleAt = time.Now().Add(max(a.idleTime, firstCallTime))
}

func (a *activity) noteLocked(use bool) {
	if a.idleTime <= 0 || a.stopping != nil {
		return
	}
	if use {
		at := time.Now().Add(a.idleTime)
		a.armed = a.armed && !at.Before(a.idleAt)
		a.idleAt = at
	}
	if a.armed || a.calls+a.stable > 0 || a.idleAt.IsZero() {
		return
	}
	if a.armed = true; a.timer == nil {
		a.timer = time.AfterFunc(time.Until(a.idleAt), a.check)
	} else {
		a.timer.Reset(time.Until(a.idleAt))
	}
}

func (a *activity) check() {
	a.mu.Lock()
	a.armed = false
	idle := a.stopping == nil && a.calls+a.stable == 0 && !time.Now().Before(a.idleAt)
	if idle {
		a.stopLocked()
	}
	a.noteLocked(false)
	a.mu.Unlock()
	if idle {
		a.onIdle()
	}
}

// stop lets no more calls in, and returns a channel that is closed when those
// in flight have left.
func (a *activity) stop() <-chan struct{} {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.stopLocked()
	return a.stopping
}

func (a *activity) stopped() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.stopping != nil
}

func (a *activity) stopLocked() {
	if a.stopping != nil {
		return
	}
	a.stopping = make(chan struct{})
	if a.calls == 0 {
		close(a.stopping)
	}
	if a.timer != nil {
		a.timer.Stop()
	}
}
