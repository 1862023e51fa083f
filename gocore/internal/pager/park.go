package pager

import (
	"context"
	"errors"
	"time"

	"github.com/transom/transom/errcode"
)

// scratchSize is the size of pages that are made only to be spooled.
const scratchSize = 256 << 10

var errInterrupted = errors.New("interrupted")

// drain spools the rows from pos on, until pause reports true.
func (r *Result) drain(ctx context.Context, pos int, pause func() bool) error {
	scratch := Heap{Size: scratchSize}
	for r.total < 0 || pos < r.total {
		if e, ok := r.spool.find(pos); ok {
			pos = e.start + e.rows
			continue
		}
		if pause != nil && pause() {
			return errInterrupted
		}
		// With no room, do not take from the source rows that could not be kept.
		if err := r.spool.makeRoom(scratchSize); err != nil {
			return err
		}
		if err := r.approach(ctx, pos); err != nil {
			return err
		}
		s, err := r.fill(ctx, &scratch)
		if err == nil {
			err = r.spool.add(s, !r.Live() || !r.repeatable())
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Park spools every row, those not yet read first, and lets the source go. If
// that fails, or pause reports true between pages, the source stays.
func (r *Result) Park(ctx context.Context, pause func() bool) error {
	if !r.Live() {
		return nil
	}
	err := r.drain(ctx, r.next, pause)
	if err == nil && r.Live() && r.repeatable() {
		err = r.drain(ctx, 0, pause)
	}
	if err == nil {
		r.stop(errFinished)
	}
	return err
}

// evictTime bounds how long whoever needs a source's resources waits for them.
const evictTime = 10 * time.Second

// Evict is Park, but lets the source go whatever happens. Rows that were not
// spooled give errcode.Expired, with the reason why.
func (r *Result) Evict(ctx context.Context, why string) {
	ctx, cancel := context.WithTimeout(ctx, evictTime)
	defer cancel()
	err := r.Park(ctx, nil)
	if err != nil && (r.Live() || ctx.Err() != nil) {
		r.stopped = nil
		r.stop(errcode.Expired.Errorf("the cursor has expired: %s, and its rows could not be kept: %v", why, err))
	}
}
