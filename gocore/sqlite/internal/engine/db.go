package engine

import (
	"context"
	"crypto/rand"
	"errors"
	"io/fs"
	"log/slog"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/sqlite/internal/capture"
	"github.com/transom/transom/gocore/sqlite/internal/filewatch"
	"github.com/transom/transom/gocore/sqlite/internal/schema"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
)

// A Config is sqlite.Options, with the defaults filled in.
type Config struct {
	ReadOnly, Create, NoSync bool

	BusyTime      time.Duration
	QueryTime     time.Duration // 0 for no limit
	MaxValueBytes int
	MaxReaders    int
	MaxWALBytes   int
	CacheBytes    int
	Bounds        sqlconn.Bounds
	Logger        *slog.Logger

	// Replaced is called just before and just after the file is opened anew.
	Replaced func()
}

// A DB is one SQLite file. It is safe for concurrent use.
type DB struct {
	opts          Config
	profile       sqlconn.Profile
	groupTime     time.Duration
	groupPatience time.Duration
	switchedToWAL bool

	pool      pool
	queue     writeQueue
	lockout   lockout
	announcer announcer
	watcher   watcher
	peek      filewatch.Peek // through the monitor
	evictions atomic.Int64
	commits   atomic.Int64

	identity atomic.Pointer[filewatch.Stamp] // of the file when it was opened
	epoch    atomic.Pointer[epoch]
	epochs   atomic.Uint64 // how many there have been
	checked  atomic.Uint64 // the file's signature when the epoch was last confirmed
	closing  sync.Once

	lastSchema atomic.Pointer[schema.Schema]

	writerGate  gate // guards the fields below, and the right to reopen; a read-only DB has one too
	writer      *slot
	log         *capture.Log
	writing     atomic.Pointer[session] // who has the writer; read without the gate
	dataVersion int64
	wrote       bool // since the last checkpoint of an idle moment
	pageSize    int
	walRetry    int // the WAL size at which to try again what another program's reader prevented

	monitorGate gate // guards the fields below
	monitor     *slot
	broken      error // why the monitor is closed
}

// A slot is a connection, and the session that it is lent to.
type slot struct {
	*sqlconn.Conn
	lessee *session // nil unless it is lent; a reader's is written under pool.mu
}

func (db *DB) newSlot() *slot { return &slot{Conn: sqlconn.New(&db.profile)} }

func (c *slot) lendTo(s *session) {
	if c.lessee, c.Doom = s, nil; s != nil {
		c.Doom = &s.doom
	}
}

// Stats are counts of work done and of what is held now.
type Stats struct {
	Statements, Prepares, Rows, Calls, Looks, Loans, Commits, Evictions, Readers, OpenReads, CachedBytes int64
}

// Open opens the file and, unless it is read-only, puts it in WAL mode.
func Open(ctx context.Context, path string, opts Config) (*DB, error) {
	resolved, err := resolve(path, opts.Create)
	if err != nil {
		return nil, err
	}
	commons, err := sqlconn.NewCommons()
	if err != nil {
		return nil, err
	}
	db := &DB{opts: opts, groupTime: groupTime, groupPatience: groupPatience, writerGate: newGate(), monitorGate: newGate()}
	db.profile = sqlconn.Profile{
		Path: resolved, Name: filepath.Base(resolved), TriggerPrefix: "transom " + rand.Text() + " ",
		BusyTime: opts.BusyTime, QueryTime: opts.QueryTime, MaxValueBytes: opts.MaxValueBytes, OnDamage: db.watcher.suspect,
		Bounds: opts.Bounds,
	}
	db.writer, db.monitor, db.pool.db = db.newSlot(), db.newSlot(), db
	db.lockout.profile = &db.profile
	db.pool.warmth.commons, db.pool.warmth.budget = commons, opts.CacheBytes
	db.log = capture.NewLog(db.writer.Conn, db.profile.TriggerPrefix)
	db.watcher.db, db.watcher.alarm = db, filewatch.Listen(resolved, opts.Logger)
	if db.switchedToWAL, err = db.connect(ctx, opts.Create); err != nil {
		db.watcher.alarm.Stop()
		commons.Free()
		return nil, err
	}
	// The first reader is opened now, so that a query adds no descriptors.
	if _, err := db.Values(ctx, sqlconn.Statement{SQL: "SELECT 1"}); err != nil {
		db.Close()
		return nil, err
	}
	db.watcher.start()
	return db, nil
}

// resolve follows links as SQLite does, since the WAL lies beside their target.
func resolve(path string, create bool) (string, error) {
	if path == "" || path == ":memory:" {
		return "", errcode.Invalid.Errorf("a database must be a file, and %q names none", path)
	}
	resolved, err := filepath.EvalSymlinks(path)
	if create && errors.Is(err, fs.ErrNotExist) {
		dir, name := filepath.Split(path)
		resolved, err = filepath.EvalSymlinks(dir + ".")
		resolved = filepath.Join(resolved, name)
	}
	if err == nil {
		resolved, err = filepath.Abs(resolved)
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	if err != nil {
		return "", errcode.Of(err).Errorf("cannot open %s: %w", path, err)
	}
	return resolved, nil
}

// Path returns the file's absolute path, with links resolved.
func (db *DB) Path() string { return db.profile.Path }

// Config returns what db was opened with.
func (db *DB) Config() Config { return db.opts }

// ReadOnly reports whether every write is refused.
func (db *DB) ReadOnly() bool { return db.opts.ReadOnly }

// SwitchedToWAL reports whether Open changed an existing file's journal mode.
func (db *DB) SwitchedToWAL() bool { return db.switchedToWAL }

// Stats returns the present counts.
func (db *DB) Stats() Stats {
	readers, lent := db.pool.size()
	counts := &db.profile.Counts
	return Stats{
		Statements: counts.Statements.Load(), Prepares: counts.Prepares.Load(), Rows: counts.Rows.Load(),
		Calls: counts.Calls.Load(), Looks: counts.Looks.Load(), Loans: db.pool.loans.Load(), Evictions: db.evictions.Load(),
		Commits: db.commits.Load(), Readers: int64(readers), OpenReads: int64(lent), CachedBytes: db.pool.warmth.cachedBytes(),
	}
}

// Close stops running statements, rolls back an open transaction and fails
// open rows, all with errcode.Closed. Closing twice is harmless.
func (db *DB) Close() error {
	db.closing.Do(func() {
		db.profile.Closed.Store(true)
		if s := db.writing.Load(); s != nil {
			s.release(sqlconn.ErrClosed)
		}
		db.watcher.alarm.Stop()
		db.writerGate <- struct{}{}
		defer db.writerGate.release()
		db.pool.drain(sqlconn.ErrClosed)
		db.pool.resume(sqlconn.ErrClosed)
		db.pool.warmth.commons.Free()
		db.monitorGate <- struct{}{}
		defer db.monitorGate.release()
		db.disconnect(sqlconn.ErrClosed, true)
	})
	return nil
}
