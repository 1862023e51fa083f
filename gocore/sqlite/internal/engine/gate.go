package engine

import (
	"context"

	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
)

// A gate is a lock that is fair and can be waited for under a context.
type gate chan struct{}

func newGate() gate { return make(gate, 1) }

func (g gate) try() bool {
	select {
	case g <- struct{}{}:
		return true
	default:
		return false
	}
}

func (g gate) acquire(ctx context.Context) error {
	if g.try() {
		return nil
	}
	select {
	case g <- struct{}{}:
		return nil
	case <-ctx.Done():
		return sqlconn.Stopped(ctx)
	}
}

func (g gate) release() { <-g }
