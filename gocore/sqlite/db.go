package sqlite

import (
	"context"
	"database/sql"
	"fmt"
	"net/url"
	"sync/atomic"

	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/internal/expr"
	"github.com/transom/transom/gocore/sqlite/internal/engine"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
)

// A DB is an open SQLite file. It is safe for concurrent use.
//
// Writes take turns on one connection, with foreign keys enforced. Reads never
// wait for them. A file that is replaced while open is opened anew.
//
// The SQL given to a DB's own methods is trusted. Text from a provider's
// callers goes through a [Builder].
type DB struct {
	engine *engine.DB
	std    atomic.Pointer[sql.DB]
}

// Open opens the database at path and runs the migrations that it lacks.
//
// While it is open, this process must not open and close the file by other
// means than SQLite: that would drop the locks that protect it. To
// put another file in its place, rename that over it. Copying onto it within a
// second or so of a write mixes the new file with the old one's WAL.
func Open(ctx context.Context, path string, opts Options) (*DB, error) {
	settings, err := opts.forEngine()
	if err != nil {
		return nil, err
	}
	db := new(DB)
	settings.Replaced = db.dropIdleSQL
	if db.engine, err = engine.Open(ctx, path, settings); err != nil {
		return nil, err
	}
	std, err := sql.Open("sqlite3", dataSource(db.engine.Path(), settings))
	if err == nil {
		db.std.Store(std)
		err = db.migrate(ctx, opts.Migrations)
	}
	if err != nil {
		db.Close()
		return nil, err
	}
	return db, nil
}

// Query prepares one statement that only reads; nothing runs until rows are
// wanted. A provider returns the source as it is, and other code reads it with
// [cursor.New]. All its rows come from one snapshot.
//
// Arguments are what database/sql would take, [sql.Named] included. $N takes the Nth.
func (db *DB) Query(ctx context.Context, statement string, args ...any) (cursor.Source, error) {
	args, err := expr.BindByNumber(statement, args)
	if err != nil {
		return nil, err
	}
	rows, err := db.engine.Query(ctx, sqlconn.Statement{SQL: statement, Args: args})
	if err != nil {
		return nil, err
	}
	return rows, nil
}

// A Result is what a write did.
type Result struct {
	Count  int     // rows changed by the statement itself, not by triggers or cascades
	LastID int64   // the last rowid that it inserted, or 0
	Rows   [][]any // from RETURNING: nil, int64, float64, string or []byte
}

// Exec runs one statement, in ctx's transaction or in one of its own. With no
// arguments it takes several, runs all or none, and gives the last one's result.
func (db *DB) Exec(ctx context.Context, statement string, args ...any) (Result, error) {
	var r engine.WriteResult
	var err error
	if len(args) == 0 && sqlconn.MayBeScript(statement) {
		r, err = db.engine.Script(ctx, statement)
	} else if args, err = expr.BindByNumber(statement, args); err == nil {
		r, err = db.engine.Exec(ctx, sqlconn.Statement{SQL: statement, Args: args})
	}
	return Result{Count: r.Changes, LastID: r.LastID, Rows: r.Rows}, err
}

// Transact calls fn with a context that carries a write transaction. It commits
// if fn returns nil, and rolls back if fn fails or panics. Inside another
// Transact it is a savepoint.
//
// Every call in fn must use that context: a write made with another would wait
// for this transaction to end.
func (db *DB) Transact(ctx context.Context, fn func(ctx context.Context) error) error {
	return db.engine.Transact(ctx, fn)
}

// Snapshot calls fn with a context in which every query sees the database as it
// is now, and writes fail with errcode.ReadOnly. Inside a Transact or another
// Snapshot it just calls fn.
func (db *DB) Snapshot(ctx context.Context, fn func(ctx context.Context) error) error {
	return db.engine.Snapshot(ctx, fn)
}

// SQL returns a database/sql handle on the same file, for code that is written
// that way. It has the same durability, foreign keys and BusyTime, and closes
// with db.
//
// Its connections are its own. They take no part in Transact, and their writes
// are noticed as another program's are: soon after, and without the rows.
func (db *DB) SQL() *sql.DB { return db.std.Load() }

func dataSource(path string, o engine.Config) string {
	params := url.Values{
		"mode": {"rw"}, "_txlock": {"immediate"}, "_foreign_keys": {"1"}, "_synchronous": {"FULL"},
		"_busy_timeout": {fmt.Sprint(o.BusyTime.Milliseconds())},
	}
	if o.NoSync {
		params.Set("_synchronous", "NORMAL")
	}
	if o.ReadOnly {
		params.Set("mode", "ro")
		params.Del("_txlock")
	}
	return (&url.URL{Scheme: "file", Path: path, RawQuery: params.Encode()}).String()
}

// dropIdleSQL keeps database/sql from going on with a file that was replaced.
func (db *DB) dropIdleSQL() {
	const defaultIdle = 2
	if std := db.std.Load(); std != nil {
		std.SetMaxIdleConns(0)
		std.SetMaxIdleConns(defaultIdle)
	}
}

// SwitchedToWAL reports whether Open changed the journal mode of an existing
// file. The change outlasts this program, so its user may want to be told.
func (db *DB) SwitchedToWAL() bool { return db.engine.SwitchedToWAL() }

// Close stops running statements, rolls back an open transaction and fails open
// sources, all with errcode.Closed. Closing twice is harmless.
func (db *DB) Close() error {
	if std := db.std.Load(); std != nil {
		std.Close()
	}
	return db.engine.Close()
}
