package engine

import (
	"context"
	"sync"
	"time"

	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
)

// lockoutPoll is how often a write that has queued for BusyTime asks again
// whether another program is the cause.
const lockoutPoll = 100 * time.Millisecond

// A lockout times how long another program has kept our writes out. All queued
// writes wait for that lock together, so each gives up after BusyTime of it,
// wherever it stands in the queue. Waiting for our own writes does not count.
// It is safe for concurrent use.
type lockout struct {
	profile *sqlconn.Profile

	mu     sync.Mutex // guards the rest
	since  time.Time  // the start of the first try after the last that got the writer
	trying bool
}

// leftLocked is how much longer a write that arrived then may wait for the lock.
func (l *lockout) leftLocked(arrived time.Time) time.Duration {
	return l.profile.BusyTime - min(time.Since(arrived), time.Since(l.since))
}

// try calls lock, which waits for at most the time that it is given.
func (l *lockout) try(arrived time.Time, lock func(wait time.Duration) error) error {
	l.mu.Lock()
	if l.trying = true; l.since.IsZero() {
		l.since = time.Now()
	}
	wait := max(l.leftLocked(arrived), 0)
	l.mu.Unlock()

	err := lock(wait)

	l.mu.Lock()
	defer l.mu.Unlock()
	if l.trying = false; err == nil {
		l.since = time.Time{}
	}
	return err
}

// check fails if a queued write has waited long enough, and otherwise resets its timer.
func (l *lockout) check(arrived time.Time, timer *time.Timer) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	left := lockoutPoll
	if l.trying && time.Since(l.since) >= lockoutPoll { // and so is not just about to succeed
		if left = l.leftLocked(arrived); left <= 0 {
			return l.profile.ErrBusy()
		}
	}
	timer.Reset(left)
	return nil
}

// awaitWriter takes the writer's gate.
func (db *DB) awaitWriter(ctx context.Context, arrived time.Time) error {
	if db.writerGate.try() {
		return nil
	}
	patience := time.NewTimer(db.opts.BusyTime - time.Since(arrived))
	defer patience.Stop()
	for {
		select {
		case db.writerGate <- struct{}{}:
			return nil
		case <-ctx.Done():
			return sqlconn.Stopped(ctx)
		case <-patience.C:
			if err := db.lockout.check(arrived, patience); err != nil {
				return err
			}
		}
	}
}
