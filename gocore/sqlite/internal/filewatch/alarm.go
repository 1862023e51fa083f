// Package filewatch owns the ways of noticing what other programs do to a
// database file: an [Alarm] says when to look, and a [Peek] looks without
// taking SQLite's locks. What to do about it is the caller's business.
package filewatch

import (
	"context"
	"log/slog"
	"sync"
	"time"
)

const (
	soonest = 10 * time.Millisecond // between two looks
	// A commit shows only after its writer's fsync, which raises no event. So
	// an event is followed by looks, ever further apart, for this long.
	linger = time.Minute
	// pollEvery is the pace of looks where inotify cannot be had.
	pollEvery = 400 * time.Millisecond

	// Quiet is how long the file must go untouched for a look to count as calm.
	Quiet = time.Second
)

// A Followup says how soon one look wants the next, if no event comes first.
type Followup int

// The followups.
const (
	Done   Followup = iota // none is needed
	Untidy                 // there is tidying to do once things are calm
	Retry                  // the look could not be finished
)

// An Alarm runs one goroutine, which sleeps until the file or its WAL is
// touched. It is safe for concurrent use.
type Alarm struct {
	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup
	woken   chan struct{}
	events  *folderEvents // nil without inotify
}

// Listen starts collecting events. Call it before opening the file, so that
// none is missed.
func Listen(path string, log *slog.Logger) *Alarm {
	a := &Alarm{woken: make(chan struct{}, 1)}
	a.ctx, a.cancel = context.WithCancel(context.Background())
	var err error
	if a.events, err = watchFolder(path); err != nil {
		log.Warn("polling for other programs' writes, since inotify failed", "path", path, "error", err)
	}
	return a
}

// Start calls look whenever the file may have changed, until Stop.
func (a *Alarm) Start(look func(ctx context.Context, calm bool) Followup) {
	a.running.Go(func() { a.run(look) })
	if a.events != nil {
		a.running.Go(func() { a.events.relay(a.Wake) })
	}
}

// Stop cancels a look that is in progress, and waits for it.
func (a *Alarm) Stop() {
	a.cancel()
	if a.events != nil {
		a.events.close()
	}
	a.running.Wait()
}

// Wake asks for a look, as an event would.
func (a *Alarm) Wake() {
	select {
	case a.woken <- struct{}{}:
	default:
	}
}

func (a *Alarm) run(look func(context.Context, bool) Followup) {
	timer := time.NewTimer(Quiet)
	defer timer.Stop()
	var lastEvent time.Time
	for {
		select {
		case <-a.ctx.Done():
			return
		case <-a.woken:
			lastEvent = time.Now()
		case <-timer.C:
		}
		followup := look(a.ctx, time.Since(lastEvent) >= Quiet)
		if wait := a.nextLook(time.Since(lastEvent), followup); wait > 0 {
			timer.Reset(wait)
		}
	}
}

// nextLook gives 0 to sleep until the next event.
func (a *Alarm) nextLook(sinceEvent time.Duration, followup Followup) time.Duration {
	wait := max(soonest, sinceEvent/2)
	switch {
	case followup == Retry || a.events == nil || a.events.lost.Load():
		return min(wait, pollEvery)
	case followup == Untidy:
		return min(wait, Quiet)
	case sinceEvent < linger:
		return wait
	}
	return 0
}
