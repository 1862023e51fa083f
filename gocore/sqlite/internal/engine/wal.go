package engine

import (
	"context"
	"time"

	"github.com/transom/transom/errcode"
)

const (
	walFrameHeader = 24
	// checkpointWait is for other programs' readers.
	checkpointWait = 50 * time.Millisecond
)

// boundWAL empties a WAL that has passed MaxWALBytes, taking back the readers that
// pin it. Writers wait meanwhile, which is what makes it a bound. The caller
// holds the writer's gate.
func (db *DB) boundWAL(ctx context.Context) {
	marks, frame := db.peek.Marks(), db.pageSize+walFrameHeader
	if marks.Uncopied()*frame > db.opts.MaxWALBytes/2 {
		db.pool.hurry()
	}
	size := int(marks.Frames) * frame
	if size <= db.opts.MaxWALBytes {
		db.walRetry = 0
		return
	}
	if size < db.walRetry {
		return
	}
	ctx = context.WithoutCancel(ctx) // the next writer would have to start again
	err := db.writer.Checkpoint(ctx, true, 0)
	if errcode.Of(err) == errcode.Busy {
		err = db.checkpointAlone(ctx)
	}
	if err == nil || db.profile.Closed.Load() {
		return
	}
	db.walRetry = size + db.opts.MaxWALBytes/4
	problem := "the WAL is past MaxWALBytes and cannot be emptied"
	if errcode.Of(err) == errcode.Busy {
		problem += ", because another program is using it"
	}
	db.opts.Logger.Warn(problem, "path", db.profile.Path, "bytes", size, "error", err)
}

// checkpointAlone empties the WAL while none of our connections reads, so only
// another program can prevent it.
func (db *DB) checkpointAlone(ctx context.Context) error {
	db.pool.recall(errcode.Expired.Errorf("a query, cursor or snapshot was let go because the WAL passed the limit MaxWALBytes (%d bytes)", db.opts.MaxWALBytes))
	defer db.pool.resume(nil)
	return db.onMonitor(ctx, func(*slot) error { return db.writer.Checkpoint(ctx, true, checkpointWait) })
}
