package engine

import (
	"cmp"
	"context"
	"errors"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/sqlite/internal/filewatch"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
)

// replaced reports whether the path has ceased to name the open file.
func (db *DB) replaced() bool {
	now, err := filewatch.StampOf(db.profile.Path)
	if errors.Is(err, unix.EACCES) {
		return false // out of sight, as after giving up privileges, but not known to be gone
	}
	return !now.SameFile(*db.identity.Load())
}

// walRemoved reports whether commits are going to a WAL that has no name, where
// neither other programs nor a restart would find them. The caller holds the
// writer's gate.
func (db *DB) walRemoved() bool {
	_, err := filewatch.StampOf(db.profile.Path + "-wal")
	return db.writer.IsOpen() && errors.Is(err, unix.ENOENT)
}

// connect opens the writer and the monitor. The caller holds both gates.
func (db *DB) connect(ctx context.Context, create bool) (switchedToWAL bool, err error) {
	defer func() {
		if err != nil {
			db.disconnect(err, false)
		}
	}()
	found, err := filewatch.StampOf(db.profile.Path)
	if err != nil && (!create || !errors.Is(err, unix.ENOENT)) {
		return false, errcode.Of(err).Errorf("cannot open %s: %w", db.profile.Name, err)
	}
	if !db.opts.ReadOnly {
		if switchedToWAL, err = db.openWriter(ctx, create); err != nil {
			return false, err
		}
	}
	if err := db.openExisting(ctx, db.monitor, sqlconn.ReadOnly); err != nil {
		return false, err
	}
	opened, _ := filewatch.StampOf(db.profile.Path)
	if found != (filewatch.Stamp{}) && !found.SameFile(opened) {
		return false, db.errReplaced()
	}
	db.identity.Store(&opened)
	db.peek.Set(db.monitor.File(), nil)
	if _, err := db.confirmEpoch(ctx); err != nil {
		return false, err
	}
	db.sawOutsideWrite(ctx, db.sentinel())
	return switchedToWAL && found.Size > 0, nil
}

func (db *DB) errReplaced() error {
	return errcode.Expired.Errorf("%s was replaced or overwritten; try again", db.profile.Name)
}

// openExisting opens c and reads the schema. It refuses a file that has become
// empty: SQLite would take that for a new database, and write a first page over
// whatever is being copied in. Only SQLite's own view will do to tell, since
// the copying goes on meanwhile.
func (db *DB) openExisting(ctx context.Context, c *slot, flags int) error {
	if err := c.Open(flags); err != nil {
		return err
	}
	pages, err := sqlconn.AskOne[int64](ctx, c.Conn, "PRAGMA page_count")
	if err != nil {
		return err
	}
	if old := db.identity.Load(); old != nil && old.Size > 0 && pages == 0 {
		return errcode.Corrupt.Errorf("%s was truncated to nothing", db.profile.Name)
	}
	return c.RereadSchema(ctx)
}

func (db *DB) openWriter(ctx context.Context, create bool) (switchedToWAL bool, err error) {
	c, flags := db.writer, sqlconn.ReadWrite
	if create {
		flags |= sqlconn.Create
	}
	if err := db.openExisting(ctx, c, flags); err != nil {
		return false, err
	}
	if !c.Writable() {
		return false, errcode.ReadOnly.Errorf("%s cannot be written; open it read-only", db.profile.Name)
	}
	synchronous := "PRAGMA synchronous = FULL"
	if db.opts.NoSync {
		synchronous = "PRAGMA synchronous = NORMAL"
	}
	if err := cmp.Or(c.Control(synchronous), c.LimitWAL(db.opts.MaxWALBytes)); err != nil {
		return false, err
	}
	if switchedToWAL, err = db.switchToWAL(ctx); err != nil {
		return false, err
	}
	if _, err := c.Ask(ctx, "PRAGMA schema_version"); err != nil { // opens the WAL
		return false, err
	}
	pageSize, err := sqlconn.AskOne[int64](ctx, c.Conn, "PRAGMA page_size")
	db.pageSize, db.wrote = int(pageSize), true
	return switchedToWAL, err
}

// switchToWAL tries again by itself, since SQLite does not wait for a lock
// where two programs switching at once could wait for each other.
func (db *DB) switchToWAL(ctx context.Context) (switched bool, err error) {
	mode, err := sqlconn.AskOne[string](ctx, db.writer.Conn, "PRAGMA journal_mode")
	if err != nil || mode == "wal" {
		return false, err
	}
	for start := time.Now(); ; time.Sleep(5 * time.Millisecond) {
		mode, err = sqlconn.AskOne[string](ctx, db.writer.Conn, "PRAGMA journal_mode = WAL")
		if !errors.Is(err, errcode.Busy) || time.Since(start) >= db.opts.BusyTime {
			break
		}
		if err := sqlconn.Stopped(ctx); err != nil {
			return false, err
		}
	}
	if err == nil && mode != "wal" {
		err = errcode.Unsupported.Errorf("%s cannot be put in WAL mode here; open it read-only", db.profile.Name)
	}
	return err == nil, err
}

// renewWriter swaps the writer for one with nothing cached, after an error
// that casts doubt on it. The caller holds the writer's gate.
func (db *DB) renewWriter(ctx context.Context) error {
	if db.sawOutsideWrite(ctx, db.writer) {
		db.watcher.announce()
	}
	db.writer.Close(false)
	if _, err := db.openWriter(ctx, false); err != nil {
		db.writer.Close(false)
		return err
	}
	db.sawOutsideWrite(ctx, db.writer)
	return nil
}

// openReader must not pair a new file with the WAL of the old one.
func (db *DB) openReader(c *slot) error {
	if err := c.Open(sqlconn.ReadOnly); err != nil {
		return err
	}
	if db.replaced() {
		c.Close(false)
		db.watcher.alarm.Wake()
		return db.errReplaced()
	}
	c.Join(db.pool.warmth.commons)
	return nil
}

// disconnect closes the monitor and the writer. The caller holds both gates.
func (db *DB) disconnect(why error, checkpoint bool) {
	db.peek.Set(sqlconn.File{}, nil)
	db.monitor.Close(false)
	db.writer.Close(checkpoint)
	db.broken = why
}

// reopen starts afresh with whatever file the path now names. The caller holds
// the writer's gate.
func (db *DB) reopen(ctx context.Context) error {
	return db.startAfresh(ctx, func() {
		// What is left in the WAL would be taken for part of the new file.
		if db.writer.IsOpen() {
			if err := db.writer.Checkpoint(ctx, true, db.opts.BusyTime); err != nil {
				db.opts.Logger.Warn("cannot empty the WAL of a replaced database", "path", db.profile.Path, "error", err)
			}
		}
	})
}

// reopenOverwritten is reopen for a file with new contents in the old inode.
// Open cursors would read them as part of their snapshots, and a checkpoint
// would write the old contents' pages over them.
func (db *DB) reopenOverwritten(ctx context.Context) error {
	forfeit(db.pool.lessees(), db.errReplaced())
	return db.startAfresh(ctx, func() {
		if !db.writer.IsOpen() {
			return
		}
		db.opts.Logger.Warn("the database was overwritten or truncated, so its WAL is dropped", "path", db.profile.Path)
		if err := errors.Join(os.Remove(db.profile.Path+"-wal"), os.Remove(db.profile.Path+"-shm")); err != nil {
			db.opts.Logger.Warn("cannot drop the WAL", "error", err)
		}
	})
}

func (db *DB) startAfresh(ctx context.Context, clearWAL func()) error {
	if db.profile.Closed.Load() {
		return sqlconn.ErrClosed
	}
	wasOpen := db.monitor.IsOpen()
	db.opts.Replaced()
	db.pool.drain(db.errReplaced())
	err := db.reconnect(ctx, func() {
		clearWAL()
		db.epoch.Store(nil)
	})
	if err != nil {
		if wasOpen {
			db.opts.Logger.Warn("the database is gone or unusable", "path", db.profile.Path, "error", err)
		}
		return err
	}
	db.opts.Logger.Info("opened the database anew", "path", db.profile.Path)
	db.opts.Replaced()
	db.watcher.announce()
	return nil
}

// reconnect closes and opens the writer and the monitor, calling last just
// before, and resumes the pool. The caller has drained it, and holds the
// writer's gate.
func (db *DB) reconnect(ctx context.Context, last func()) error {
	db.monitorGate <- struct{}{}
	defer db.monitorGate.release()
	last()
	db.disconnect(nil, false)
	_, err := db.connect(ctx, false)
	if err != nil && ctx.Err() != nil {
		db.broken = db.errReplaced() // one caller's giving up is not for the others to hear
	}
	db.pool.resume(db.broken)
	return err
}

// shrink gives back the descriptors and caches of a pool that has grown. SQLite
// keeps a closed connection's descriptor until the process has no lock on the
// file, so every connection has to go. The caller holds the writer's gate.
func (db *DB) shrink(ctx context.Context) {
	if !db.monitor.IsOpen() || !db.pool.drain(nil) {
		return
	}
	stamps := func() (both [2]filewatch.Stamp) {
		both[0], _ = filewatch.StampOf(db.profile.Path)
		both[1], _ = filewatch.StampOf(db.profile.Path + "-wal")
		return both
	}
	before, missed := stamps(), false
	err := db.reconnect(ctx, func() { missed = db.sawOutsideWrite(ctx, db.sentinel()) })
	if after := stamps(); missed || after != before {
		db.epoch.Store(db.newEpoch(-1))
		db.checked.Store(0)
		db.watcher.announce()
	}
	if err == nil {
		_ = db.pool.borrow(Housekeeping(), func(*slot) error { return nil }) // or the next query opens the first reader
	}
}

// sentinel is the connection that tells others' commits from ours.
func (db *DB) sentinel() *slot {
	if db.opts.ReadOnly {
		return db.monitor
	}
	return db.writer
}

// sawOutsideWrite reports whether another connection has committed since the
// last call. The caller holds the writer's gate, and c's.
func (db *DB) sawOutsideWrite(ctx context.Context, c *slot) bool {
	if !c.IsOpen() {
		return false
	}
	// Under a rollback journal even a moment's read lock can fail another
	// program's commit, so the signature stands in.
	var err error
	marks := db.peek.Marks()
	version := int64(marks.Signature)
	if marks.WAL || version == 0 {
		version, err = sqlconn.AskOne[int64](ctx, c.Conn, "PRAGMA data_version")
	}
	if err != nil || version == db.dataVersion {
		return false
	}
	db.dataVersion = version
	return true
}

// transient reports whether err may pass with no change to the file.
func transient(err error) bool {
	code := errcode.Of(err)
	return code == errcode.Busy || code == errcode.Limit || code == errcode.NoSpace
}
