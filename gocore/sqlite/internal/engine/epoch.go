package engine

import (
	"context"
	"encoding/binary"
	"sync"
	"sync/atomic"
)

// An epoch is the time during which the schema stays the same.
type epoch struct {
	cookie int64                  // SQLite's schema version
	schema atomic.Pointer[Schema] // nil until wanted
}

// A walIndex is the start of the -shm file, whose layout every version of
// SQLite shares (sqlite.org/walformat.html). Other processes write it at any
// time, so it gives hints only; SQLite is then asked for the facts.
type walIndex struct {
	_          [4]uint32
	frames     atomic.Uint32 // committed
	_          [3]uint32
	salt       atomic.Uint64 // changes when the WAL starts over
	checksum   atomic.Uint64 // of the header, which every commit changes
	_          [12]uint32
	backfilled atomic.Uint32 // frames copied into the file
	_          [7]uint32
	attempted  atomic.Uint32 // frames that a checkpoint has set out to copy
}

// A peek looks at the file without SQLite's locks. It is safe for concurrent use.
type peek struct {
	mu    sync.RWMutex // keeps the monitor, to which both fields belong, from closing
	file  dbFile       // for a rollback journal
	index *walIndex    // for WAL mode
}

func (p *peek) set(file dbFile, index *walIndex) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.file, p.index = file, index
}

// signature changes with every commit by any program. It is 0 if unknown.
func (p *peek) signature() uint64 {
	p.mu.RLock()
	defer p.mu.RUnlock()
	if p.index != nil {
		return p.index.checksum.Load()
	}
	if p.file == (dbFile{}) {
		return 0
	}
	const format, changeCounter, schemaCookie = 18, 24, 40 // offsets in the header
	const walFormat = 2
	header := make([]byte, schemaCookie+4)
	if !p.file.readAt(header, 0) || header[format] == walFormat {
		return 0
	}
	return uint64(binary.BigEndian.Uint32(header[changeCounter:]))<<32 | uint64(binary.BigEndian.Uint32(header[schemaCookie:]))
}

// marks are what SQLite leaves behind when it writes.
type marks struct {
	signature                     uint64
	wal                           bool // the rest is from a walIndex
	salt                          uint64
	frames, backfilled, attempted uint32
}

func (p *peek) marks() marks {
	m := marks{signature: p.signature()}
	p.mu.RLock()
	defer p.mu.RUnlock()
	if x := p.index; x != nil {
		m.wal, m.frames, m.backfilled, m.attempted = true, x.frames.Load(), x.backfilled.Load(), x.attempted.Load()
		m.salt = x.salt.Load()
	}
	return m
}

// checkpointedSince reports whether SQLite may have written to the file itself,
// and not just to its WAL.
func (m marks) checkpointedSince(old marks) bool {
	return !old.wal || m.salt != old.salt || m.backfilled != old.backfilled || m.attempted != old.attempted || m.frames < old.frames
}

// currentEpoch is epochIfOpen, after trying again a file that could not be
// reopened. The caller must not hold the writer.
func (db *DB) currentEpoch(ctx context.Context) (*epoch, error) {
	e, err := db.epochIfOpen(ctx)
	if err == nil || ctx.Err() != nil || !db.writerGate.try() {
		return e, err
	}
	if !db.monitor.isOpen() || db.replaced() {
		err = db.reopen(ctx)
	}
	db.writerGate.release()
	if e, again := db.epochIfOpen(ctx); again == nil {
		return e, nil
	}
	return nil, err
}

// epochIfOpen asks SQLite only if something has been committed since it last did.
func (db *DB) epochIfOpen(ctx context.Context) (e *epoch, err error) {
	if err := stopped(ctx); err != nil {
		return nil, err
	}
	if signature := db.peek.signature(); signature != 0 && signature == db.checked.Load() {
		if e := db.epoch.Load(); e != nil {
			return e, nil
		}
	}
	err = db.onMonitor(ctx, func(*conn) error {
		e, err = db.confirmEpoch(ctx)
		return err
	})
	return e, err
}

func (db *DB) onMonitor(ctx context.Context, fn func(*conn) error) error {
	if err := db.monitorGate.acquire(ctx); err != nil {
		return err
	}
	defer db.monitorGate.release()
	if db.broken != nil {
		return db.broken
	}
	return fn(db.monitor)
}

// confirmEpoch takes the signature first, so that a commit that comes in
// between is looked into next time. The caller holds the monitor's gate.
func (db *DB) confirmEpoch(ctx context.Context) (*epoch, error) {
	signature := db.peek.signature()
	e, err := db.readEpoch(ctx)
	if err != nil {
		return nil, err
	}
	if !db.peek.marks().wal {
		mode, err := askOne[string](ctx, db.monitor, "PRAGMA journal_mode")
		if err != nil {
			return nil, err
		}
		if mode == "wal" {
			db.peek.set(dbFile{}, db.monitor.walIndex())
		}
	}
	db.checked.Store(signature)
	return e, nil
}

func (db *DB) readEpoch(ctx context.Context) (*epoch, error) {
	cookie, err := askOne[int64](ctx, db.monitor, "PRAGMA schema_version")
	if err != nil {
		return nil, err
	}
	e := db.epoch.Load()
	if e == nil || e.cookie != cookie {
		e = &epoch{cookie: cookie}
		db.epoch.Store(e)
	}
	return e, nil
}
