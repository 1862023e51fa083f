package sqlconn

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/transom/transom/errcode"
)

var (
	// ErrClosed is the error of a call that closing the database stopped.
	ErrClosed = errcode.Closed.Errorf("the database is closed")
	// ErrReplanned is the error of a statement whose columns are no longer those it promised.
	ErrReplanned = errcode.Expired.Errorf("the schema changed as the statement began; run it again")

	errNoMemory = errcode.Limit.Errorf("SQLite is out of memory")
)

// Stopped is ctx.Err with a code.
func Stopped(ctx context.Context) error {
	err := ctx.Err()
	if err == nil {
		return nil
	}
	return errcode.Of(err).Errorf("the statement was stopped: %w", err)
}

// FromExpression reports whether err is of a kind that computing a value can raise.
func FromExpression(err error) bool {
	code := errcode.SQLiteCode(err)
	return code == rcError || code == rcTooBig || code == rcMismatch
}

// interruption says why the call in progress should stop, if it should.
func (c *Conn) interruption() error {
	if c.profile.Closed.Load() {
		return ErrClosed
	}
	if c.Doom != nil {
		if why := c.Doom.Load(); why != nil {
			return *why
		}
	}
	return Stopped(c.ctx)
}

// A failure is an error as SQLite gives it.
type failure struct {
	code    int // extended
	message string
	errno   syscall.Errno // stale unless the code is rcIOErr or rcCantOpen
}

func (f failure) class() int { return f.code & 0xff }

func (f failure) meansDamage() bool {
	return f.class() == rcCorrupt || f.class() == rcNotADB || f.class() == rcIOErr
}

var oneLine = strings.NewReplacer("\n", " ", "\r", " ")

// explain gives a failure its code and names its cause. Messages reach other
// users, so they give the file's name and not its path.
func (p *Profile) explain(f failure) error {
	return errcode.WithSQLiteCode(p.explainClass(f), f.code)
}

// ErrBusy is the error of a call that waited BusyTime for another program's lock.
func (p *Profile) ErrBusy() error { return p.explain(failure{code: rcBusy}) }

func (p *Profile) explainClass(f failure) error {
	message := oneLine.Replace(f.message)
	switch f.class() {
	case rcInterrupt:
		return errcode.Canceled.Errorf("the statement was interrupted")
	case rcTooBig:
		return errcode.Limit.Errorf("a value or row is larger than the limit MaxValueBytes (%d bytes)", p.MaxValueBytes)
	case rcNoMem:
		return errNoMemory
	case rcBusy, rcProtocol:
		return errcode.Busy.Errorf("%s is locked by another program, past the limit BusyTime (%v)", p.Name, p.BusyTime)
	case rcLocked:
		return errcode.Busy.Errorf("%s: close the transaction's cursors first", message)
	case rcConstraint:
		return errcode.Constraint.Errorf("%s", message)
	case rcMismatch:
		return errcode.Type.Errorf("%s: an integer key, limit or offset was given something else", message)
	case rcAuth, rcPerm:
		return errcode.Denied.Errorf("%s", message)
	case rcSchema:
		return ErrReplanned
	case rcAbort:
		return errcode.Expired.Errorf("%s", message)
	case rcFormat:
		return errcode.Protocol.Errorf("a row's cells lie outside its window")
	case rcCorrupt, rcNotADB, rcFull, rcIOErr, rcCantOpen, rcReadOnly:
		return p.explainFile(f, message)
	}
	return explainSQL(message)
}

func explainSQL(message string) error {
	if module, ok := strings.CutPrefix(message, "no such module: "); ok {
		if strings.HasPrefix(strings.ToLower(module), "fts5") {
			return errcode.Unsupported.Errorf("%s; build the program with -tags sqlite_fts5", message)
		}
		return errcode.Unsupported.Errorf("%s; read this table with a program whose SQLite has that module", message)
	}
	if strings.HasPrefix(message, "no such table") || strings.HasPrefix(message, "no such column") ||
		strings.Contains(message, " has no column named ") {
		return errcode.NotFound.Errorf("%s", message)
	}
	return errcode.Invalid.Errorf("%s", message)
}

func (p *Profile) explainFile(f failure, message string) error {
	switch f.class() {
	case rcNotADB:
		return errcode.Corrupt.Errorf("%s is not a SQLite database", p.Name)
	case rcCorrupt:
		return errcode.Corrupt.Errorf("%s is corrupt or truncated: %s", p.Name, message)
	case rcFull:
		return errcode.NoSpace.Errorf("the disk is full: no room for %s or its temporary files", p.Name)
	case rcIOErr:
		if errcode.Of(f.errno) == errcode.NoSpace {
			return errcode.NoSpace.Errorf("the disk is full: no room for %s: %w", p.Name, f.errno)
		}
		if f.errno != 0 {
			return errcode.IO.Errorf("cannot read or write %s: %v", p.Name, f.errno)
		}
		return errcode.IO.Errorf("cannot read or write %s: %s", p.Name, message)
	}
	if f.class() == rcCantOpen && errcode.Of(f.errno) == errcode.Limit {
		return errcode.Limit.Errorf("cannot open %s: %w", p.Name, f.errno)
	}
	if err := p.explainAccess(); err != nil {
		return err
	}
	if f.class() == rcReadOnly {
		return errcode.ReadOnly.Errorf("%s: %s", p.Name, message)
	}
	return errcode.IO.Errorf("cannot open %s or a file beside it: %v", p.Name, f.errno)
}

// explainAccess looks for the permission that SQLite lacked. It opens nothing,
// as closing a descriptor would drop this process's locks.
func (p *Profile) explainAccess() error {
	if err := unix.Access(p.Path, unix.R_OK); err != nil {
		return errcode.Of(err).Errorf("cannot open %s: %w", p.Name, err)
	}
	for _, side := range []string{"-wal", "-shm"} {
		if err := unix.Access(p.Path+side, unix.R_OK); os.IsPermission(err) {
			return errcode.Denied.Errorf("cannot open %s%s: %w", p.Name, side, err)
		}
	}
	if err := unix.Access(filepath.Dir(p.Path), unix.W_OK); err != nil {
		return errcode.ReadOnly.Errorf("the folder of %s cannot be written (%v), and WAL mode keeps two files there: "+
			"make it writable, or open read-only a copy made with VACUUM INTO", p.Name, err)
	}
	return nil
}
