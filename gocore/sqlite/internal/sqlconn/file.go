package sqlconn

// #include "../../../../native/fill/conn.h"
import "C"
import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/transom/transom/errcode"
)

// LimitWAL sets the size that the WAL's file is cut back to, and may be grown to in advance.
func (c *Conn) LimitWAL(bytes int) error {
	c.c.max_wal = C.int64_t(bytes)
	return c.Control(fmt.Sprint("PRAGMA journal_size_limit = ", bytes))
}

// Checkpoint copies the WAL into the file as far as readers allow, and with
// truncate also empties it. If readers still prevent that after wait, it fails
// with errcode.Busy.
func (c *Conn) Checkpoint(ctx context.Context, truncate bool, wait time.Duration) error {
	mode := C.int(C.SQLITE_CHECKPOINT_PASSIVE)
	if truncate {
		mode = C.SQLITE_CHECKPOINT_TRUNCATE
	}
	c.WaitForLocks(wait)
	defer c.WaitForLocks(c.profile.BusyTime)
	c.enter(ctx, nil)
	var frames, copied C.int
	err := c.check(C.sqlite3_wal_checkpoint_v2(c.c.db, nil, mode, &frames, &copied))
	if err == nil && copied < frames { // SQLite calls a passive one that stopped short a success
		err = errcode.Busy.Errorf("a reader kept %d pages of the WAL from being copied", frames-copied)
	}
	return err
}

// PagesWritten counts the pages that c has written to the WAL. It wraps round.
func (c *Conn) PagesWritten() int32 {
	var now, most C.int
	C.sqlite3_db_status(c.c.db, C.SQLITE_DBSTATUS_CACHE_WRITE, &now, &most, 0)
	return int32(now)
}

// A File is SQLite's own descriptor of the database. It is safe for
// concurrent use, and expires when its Conn closes.
type File struct{ file *C.tf_file }

// File returns c's descriptor of the database.
func (c *Conn) File() File { return File{C.tf_database_file(c.c)} }

// ReadAt reports whether it filled into.
func (f File) ReadAt(into []byte, offset int) bool {
	mem, size := cBytes(into)
	return C.tf_read_file(f.file, mem, C.int(size), C.longlong(offset)) == C.SQLITE_OK
}

// WALIndex returns the start of the WAL's shared index, or nil. It expires when c closes.
func (c *Conn) WALIndex() *WALIndex { return (*WALIndex)(C.tf_wal_index(c.c)) }

// A WALIndex is the start of the -shm file, whose layout every version of
// SQLite shares (sqlite.org/walformat.html). Other processes write it at any
// time, so it gives hints only; SQLite is then asked for the facts.
type WALIndex struct {
	_          [4]uint32
	Frames     atomic.Uint32 // committed
	_          [3]uint32
	Salt       atomic.Uint64 // changes when the WAL starts over
	Checksum   atomic.Uint64 // of the header, which every commit changes
	_          [2]uint32
	Commits    atomic.Uint32 // counts them, in the header's second copy, which is written first
	_          [9]uint32
	Backfilled atomic.Uint32 // frames copied into the file
	_          [7]uint32
	Attempted  atomic.Uint32 // frames that a checkpoint has set out to copy
}
