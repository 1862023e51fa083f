// Package engine owns the connections to one SQLite file: preparing statements
// under a guard, filling windows from them, transactions, the schema, and
// learning what each commit changed. It knows nothing of URIs or callers.
//
// There are three kinds of connection. The writer takes every write, in turn.
// Readers come from a pool. The monitor reads the schema, and lends its view
// of the file to the check, made on every call, that the schema is current.
//
// One goroutine, the watcher, sleeps until the file or its WAL is touched.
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
)

// Options are those of sqlite.Options, with the defaults filled in.
type Options struct {
	ReadOnly, Create, NoSync bool

	BusyTime      time.Duration
	QueryTime     time.Duration // 0 for no limit
	MaxValueBytes int
	MaxReaders    int
	MaxWALBytes   int
	Logger        *slog.Logger

	// Replaced is called just before and just after the file is opened anew.
	Replaced func()
}

// A DB is one SQLite file. It is safe for concurrent use.
type DB struct {
	path, name    string
	opts          Options
	born          time.Time
	triggerPrefix string // unguessable, since the guard is not asked about such triggers
	switchedToWAL bool

	pool    pool
	feed    feed
	watcher watcher
	counts  counts
	peek    peek

	identity atomic.Pointer[stamp] // of the file when it was opened
	epoch    atomic.Pointer[epoch]
	checked  atomic.Uint64 // the file's signature when the epoch was last confirmed
	closed   atomic.Bool
	closing  sync.Once

	writerGate  gate // guards the fields below, and the right to reopen; a read-only DB has one too
	writer      *conn
	writing     atomic.Pointer[session] // who has the writer; read without the gate
	dataVersion int64
	wrote       bool // since the last checkpoint of an idle moment
	pageSize    int
	walRetry    int // the WAL size at which to try again what another program's reader prevented

	monitorGate gate // guards the fields below
	monitor     *conn
	broken      error // why the monitor is closed
}

type counts struct{ statements, prepares, rows, calls, looks, evictions atomic.Int64 }

// Stats are counts of work done and of what is held now.
type Stats struct {
	Statements, Prepares, Rows, Calls, Looks, Evictions, Readers, OpenReads int64
}

// Open opens the file and, unless it is read-only, puts it in WAL mode.
func Open(ctx context.Context, path string, opts Options) (*DB, error) {
	resolved, err := resolve(path, opts.Create)
	if err != nil {
		return nil, err
	}
	db := &DB{
		path: resolved, name: filepath.Base(resolved), opts: opts, born: time.Now(),
		triggerPrefix: "transom " + rand.Text() + " ", writerGate: newGate(), monitorGate: newGate(),
	}
	db.writer, db.monitor, db.pool.db = &conn{db: db}, &conn{db: db}, db
	db.watcher.listen(db)
	if db.switchedToWAL, err = db.connect(ctx, opts.Create); err != nil {
		db.watcher.stop()
		return nil, err
	}
	// The first reader is opened now, so that a query adds no descriptors.
	if _, err := db.Values(ctx, Statement{SQL: "SELECT 1"}); err != nil {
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
func (db *DB) Path() string { return db.path }

// ReadOnly reports whether every write is refused.
func (db *DB) ReadOnly() bool { return db.opts.ReadOnly }

// SwitchedToWAL reports whether Open changed an existing file's journal mode.
func (db *DB) SwitchedToWAL() bool { return db.switchedToWAL }

// Stats returns the present counts.
func (db *DB) Stats() Stats {
	readers, lent := db.pool.size()
	return Stats{
		Statements: db.counts.statements.Load(), Prepares: db.counts.prepares.Load(),
		Rows: db.counts.rows.Load(), Calls: db.counts.calls.Load(), Looks: db.counts.looks.Load(),
		Evictions: db.counts.evictions.Load(),
		Readers:   int64(readers), OpenReads: int64(lent),
	}
}

// clock is monotonic and above zero.
func (db *DB) clock() time.Duration { return time.Since(db.born) + 1 }

// Close stops running statements, rolls back an open transaction and fails
// open rows, all with errcode.Closed. Closing twice is harmless.
func (db *DB) Close() error {
	db.closing.Do(func() {
		db.closed.Store(true)
		if s := db.writing.Load(); s != nil {
			s.release(errClosed)
		}
		db.watcher.stop()
		db.writerGate <- struct{}{}
		defer db.writerGate.release()
		db.pool.drain(errClosed)
		db.pool.resume(errClosed)
		db.monitorGate <- struct{}{}
		defer db.monitorGate.release()
		db.disconnect(errClosed, true)
	})
	return nil
}
