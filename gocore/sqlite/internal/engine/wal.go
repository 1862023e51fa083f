package engine

import (
	"context"
	"time"

	"github.com/transom/transom/errcode"
)

const (
	walFrameHeader = 24
	// checkpointWait is for readers that began after the others were evicted.
	checkpointWait = 50 * time.Millisecond
)

// boundWAL empties a WAL that has passed MaxWALBytes, evicting the readers that pin
// it. Writers wait meanwhile, which is what makes it a bound. The caller holds
// the writer's gate.
func (db *DB) boundWAL(ctx context.Context) {
	size := int(db.peek.Marks().Frames) * (db.pageSize + walFrameHeader)
	if size <= db.opts.MaxWALBytes {
		db.walRetry = 0
		return
	}
	if size < db.walRetry {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, 2*patience)
	defer cancel()
	why := errcode.Expired.Errorf("a cursor or snapshot was let go because the WAL passed the limit MaxWALBytes (%d bytes)", db.opts.MaxWALBytes)
	err := db.writer.Checkpoint(ctx, true, 0)
	for tries := 3; tries > 0 && errcode.Of(err) == errcode.Busy; tries-- {
		db.pool.evictAll(ctx, why)
		err = db.writer.Checkpoint(ctx, true, checkpointWait)
	}
	if err != nil {
		db.walRetry = size + db.opts.MaxWALBytes/4
		db.opts.Logger.Warn("the WAL is past MaxWALBytes and cannot be emptied; another program may be reading",
			"path", db.profile.Path, "bytes", size, "error", err)
	}
}
