package sqlite

import (
	"cmp"
	"log/slog"
	"time"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/sqlite/internal/engine"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
)

// Options say how to open a database. The zero value opens an existing file
// for reading and writing.
type Options struct {
	// ReadOnly never changes the file, nor its journal mode. Without it the
	// file is put in WAL mode.
	ReadOnly bool

	// Create makes the file if it is missing, which is otherwise an error.
	Create bool

	// Migrations bring the schema up to date. The file's user_version is the
	// number of them that it has had, and a higher one is an error.
	Migrations []Migration

	// NoSync acknowledges a write before it is on disk. A power cut may then
	// lose the latest commits, but does not corrupt the file.
	NoSync bool

	// BusyTime is how long to wait for another program's lock before failing
	// with errcode.Busy. The default is 5 seconds; a negative one does not wait.
	BusyTime time.Duration

	// QueryTime bounds the time in SQLite for one window of rows, one count or
	// one write. A reader's pauses do not count. The default is a minute; a
	// negative one is no limit. So that it can hold, another user's statement
	// with many operations may use only values smaller than MaxValueBytes.
	QueryTime time.Duration

	// MaxValueBytes bounds the bytes of a value and of a stored row.
	// The default is 256 MiB, and the most is 1,000,000,000.
	MaxValueBytes int

	// MaxMemoryBytes bounds the memory that the statements of one user or app hold
	// together, those of its open cursors included. Past it, that caller's
	// statement fails with errcode.Limit. The default is 1 GiB, or four times
	// MaxValueBytes if that is more.
	MaxMemoryBytes int

	// MaxTempBytes does the same for their temporary files, which sorts and large
	// subqueries need. The default is 2 GiB, and no limit for the owner.
	//
	// Neither limit applies to the owner's changes of the schema, VACUUM or migrations.
	MaxTempBytes int

	// TempDir is where temporary files go. The default is $TMPDIR or /var/tmp.
	TempDir string

	// MaxReaders bounds the connections that read. A query that finds none free
	// has the longest idle cursor spooled. A source or snapshot that cannot be
	// spooled, and has been idle for a second, fails with errcode.Expired
	// instead. A caller other than the owner holds no more than it leaves free.
	// So that nobody is shut out, up to two more may be opened. The default is 64.
	MaxReaders int

	// MaxWALBytes is the size in bytes past which the next write waits while open
	// cursors are spooled or expired and the WAL is emptied. The WAL thus passes
	// it by one transaction, unless another program is reading. A query or
	// spooling that takes half a second more fails with errcode.Expired. The
	// default is 64 MiB.
	MaxWALBytes int

	// CacheBytes bounds the pages of the file that the readers keep in memory
	// between them. Memory is taken as small reads need it, and given back after
	// five seconds without a read. The default is 256 MiB; a negative one, or one
	// of 1 MiB or less, keeps none.
	CacheBytes int

	// Logger hears of trouble that belongs to no call, such as a replaced file.
	// The default is silence.
	Logger *slog.Logger
}

// What SQLite can be told to allow for one value. Below the least, it could
// not read the text of a schema.
const (
	leastMaxValueBytes = 1 << 10
	mostMaxValueBytes  = 1_000_000_000
)

// forEngine checks o and fills in the defaults.
func (o Options) forEngine() (engine.Config, error) {
	e := engine.Config{
		ReadOnly: o.ReadOnly, Create: o.Create, NoSync: o.NoSync,
		BusyTime:      max(0, cmp.Or(o.BusyTime, 5*time.Second)),
		QueryTime:     max(0, cmp.Or(o.QueryTime, time.Minute)),
		MaxValueBytes: cmp.Or(o.MaxValueBytes, 256<<20),
		MaxReaders:    cmp.Or(o.MaxReaders, 64),
		MaxWALBytes:   cmp.Or(o.MaxWALBytes, 64<<20),
		CacheBytes:    max(0, cmp.Or(o.CacheBytes, 256<<20)),
		Logger:        cmp.Or(o.Logger, slog.New(slog.DiscardHandler)),
	}
	e.Bounds = sqlconn.Bounds{
		Memory: cmp.Or(int64(o.MaxMemoryBytes), max(1<<30, 4*int64(e.MaxValueBytes))),
		Temp:   cmp.Or(int64(o.MaxTempBytes), 2<<30), OwnerTemp: int64(o.MaxTempBytes), TempDir: o.TempDir,
	}
	if !sqlconn.MemoryMetered() {
		e.Logger.Warn("the limit MaxMemoryBytes does not cover SQLite, because other C code in this program chose its allocator")
	}
	switch {
	case e.ReadOnly && e.Create:
		return e, errcode.Invalid.Errorf("a database cannot be both created and read-only")
	case e.MaxValueBytes < leastMaxValueBytes || e.MaxValueBytes > mostMaxValueBytes:
		return e, errcode.Invalid.Errorf("the limit MaxValueBytes must be from %d to %d, not %d", leastMaxValueBytes, mostMaxValueBytes, e.MaxValueBytes)
	case o.MaxMemoryBytes < 0:
		return e, errcode.Invalid.Errorf("the limit MaxMemoryBytes must be positive, not %d", o.MaxMemoryBytes)
	case o.MaxTempBytes < 0:
		return e, errcode.Invalid.Errorf("the limit MaxTempBytes must be positive, not %d", o.MaxTempBytes)
	case e.MaxReaders < 0:
		return e, errcode.Invalid.Errorf("the limit MaxReaders must be positive, not %d", e.MaxReaders)
	case e.MaxWALBytes < 0:
		return e, errcode.Invalid.Errorf("the limit MaxWALBytes must be positive, not %d", e.MaxWALBytes)
	}
	return e, nil
}
