package engine

import (
	"bytes"
	"context"
	"fmt"
	"os"
	osexec "os/exec"
	"os/signal"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/testenv"
)

func TestOpen_NamesWhatIsWrong(t *testing.T) {
	testenv.NoLeaks(t)
	dir := testenv.Dir(t)
	junk := filepath.Join(dir, "junk.db")
	require.NoError(t, os.WriteFile(junk, bytes.Repeat([]byte("not a database "), 100), 0o644))
	for _, mode := range []Config{options(), options(readOnly)} {
		_, err := Open(bg, filepath.Join(dir, "missing.db"), mode)
		fails(t, err, errcode.NotFound, "missing.db: no such file")
		_, err = Open(bg, junk, mode)
		fails(t, err, errcode.Corrupt, "junk.db is not a SQLite database")
		_, err = Open(bg, dir, mode)
		fails(t, err, errcode.Invalid, "not a regular file")
		_, err = Open(bg, ":memory:", mode)
		fails(t, err, errcode.Invalid, "must be a file")
	}
	entries, err := os.ReadDir(dir)
	require.NoError(t, err)
	require.Len(t, entries, 1)
}

func TestOpen_SwitchesToWALOnce(t *testing.T) {
	path := makeFile(t, numbers(1))
	link := filepath.Join(testenv.Dir(t), "link.db")
	require.NoError(t, os.Symlink(path, link))
	db := openPath(t, link)
	require.True(t, db.SwitchedToWAL())
	require.Equal(t, "test.db", filepath.Base(db.Path()))
	require.False(t, openPath(t, path).SwitchedToWAL())
	require.False(t, openPath(t, path+".new", func(o *Config) { o.Create = true }).SwitchedToWAL())
}

func TestReadOnly_NeverChangesTheFile(t *testing.T) {
	for _, journal := range []string{"delete", "wal"} {
		path := makeFile(t, numbers(100)+"PRAGMA journal_mode = "+journal)
		before, err := os.ReadFile(path)
		require.NoError(t, err)
		db := openPath(t, path, readOnly)
		require.Equal(t, journal, one(bg, t, db, "PRAGMA journal_mode"))
		_, err = db.Exec(bg, stmtOf("DELETE FROM n"))
		fails(t, err, errcode.ReadOnly, "read-only")
		_, err = db.Query(bg, stmtOf("DELETE FROM n RETURNING id"))
		require.ErrorIs(t, err, errcode.ReadOnly)
		_, err = db.Values(bg, stmtOf("PRAGMA user_version = 3"))
		require.ErrorIs(t, err, errcode.ReadOnly)
		db.Close()
		after, err := os.ReadFile(path)
		require.NoError(t, err)
		require.Equal(t, before, after)
	}
}

func report(err error) { fmt.Printf("%v: %v\n", errcode.Of(err), err) }

func openAndReport(args []string) error {
	db, err := Open(bg, args[0], options(func(o *Config) { o.ReadOnly = args[1] == "r" }))
	if report(err); err == nil {
		db.Close()
	}
	return nil
}

func TestOpen_WithoutPermission(t *testing.T) {
	for _, c := range []struct {
		journal, mode string
		file          os.FileMode
		want          string
	}{
		{"DELETE", "r", 0o444, "ok"},
		{"WAL", "r", 0o444, "read-only: the folder of test.db cannot be written"},
		{"DELETE", "w", 0o666, "read-only: the folder of test.db cannot be written"},
		{"DELETE", "w", 0o444, "read-only: test.db cannot be written"},
		{"DELETE", "r", 0, "permission denied: cannot open test.db"},
	} {
		path := makeFile(t, numbers(1)+"PRAGMA journal_mode = "+c.journal)
		require.NoError(t, os.Chmod(path, c.file))
		require.NoError(t, os.Chmod(filepath.Dir(path), 0o555))
		t.Cleanup(func() { require.NoError(t, os.Chmod(filepath.Dir(path), 0o755)) })
		cmd := testenv.Command(t, "open", path, c.mode)
		if os.Getuid() == 0 {
			cmd = testenv.As(cmd, 65534, 65534)
		}
		require.Contains(t, testenv.Start(t, cmd).Line(), c.want)
	}
}

// limited calls fn with a resource limit lowered.
func limited(resource int, to uint64, fn func()) error {
	var old unix.Rlimit
	if err := unix.Getrlimit(resource, &old); err != nil {
		return err
	}
	if err := unix.Setrlimit(resource, &unix.Rlimit{Cur: to, Max: old.Max}); err != nil {
		return err
	}
	fn()
	return unix.Setrlimit(resource, &old)
}

// failThenRecover reports on attempt under a limit, and again without it.
func failThenRecover(path string, resource int, limit uint64, attempt func(*DB) error) error {
	db, err := Open(bg, path, options())
	if err != nil {
		return err
	}
	defer db.Close()
	err = limited(resource, limit, func() { report(attempt(db)) })
	report(attempt(db))
	return err
}

func fillDisk(args []string) error {
	signal.Ignore(unix.SIGXFSZ)
	return failThenRecover(args[0], unix.RLIMIT_FSIZE, 100<<10, func(db *DB) error {
		_, err := db.Exec(bg, stmtOf("INSERT INTO n(v) VALUES (randomblob(500000))"))
		return err
	})
}

func runOutOfDescriptors(args []string) error {
	return failThenRecover(args[0], unix.RLIMIT_NOFILE, 3, func(db *DB) error {
		return db.Snapshot(bg, func(context.Context) error {
			_, err := db.Values(bg, stmtOf("SELECT * FROM n")) // on a second reader
			return err
		})
	})
}

func TestBadEnvironment_NamesItsCauseAndPasses(t *testing.T) {
	for role, c := range map[string]struct {
		want string
		rows int
	}{
		"fill-disk":      {"no space left: the disk is full", 2},
		"no-descriptors": {"limit reached: cannot open test.db: too many open files", 1},
	} {
		path := makeFile(t, numbers(1))
		p := testenv.Start(t, testenv.Command(t, role, path))
		require.Contains(t, p.Line(), c.want)
		require.Equal(t, "ok: <nil>", p.Line())
		require.NoError(t, p.Wait())
		db := openPath(t, path)
		require.Equal(t, "ok", one(bg, t, db, "PRAGMA integrity_check"))
		require.EqualValues(t, c.rows, one(bg, t, db, "SELECT count(*) FROM n"))
	}
}

func TestFullDatabase_IsNoSpace(t *testing.T) {
	db := open(t, numbers(1))
	exec(bg, t, db, "PRAGMA max_page_count = 3")
	_, err := db.Exec(bg, stmtOf("INSERT INTO n(v) VALUES (randomblob(50000))"))
	fails(t, err, errcode.NoSpace, "the disk is full")
	exec(bg, t, db, "INSERT INTO n(v) VALUES ('small')")
}

// tool changes the file from another process, where closing it drops none of our locks.
func tool(t *testing.T, program string, args ...string) {
	t.Helper()
	out, err := osexec.Command(testenv.Need(t, program), args...).CombinedOutput()
	require.NoError(t, err, "%s", out)
}

func awaitRows(t *testing.T, db *DB, want int64) {
	t.Helper()
	testenv.Eventually(t, "the new file's rows", func() bool {
		rows, err := db.Values(bg, stmtOf("SELECT count(v) FROM n"))
		return err == nil && rows[0][0] == want
	})
	require.Equal(t, "ok", one(bg, t, db, "PRAGMA integrity_check"))
}

func awaitError(t *testing.T, db *DB, code errcode.Code, cause string) {
	t.Helper()
	var err error
	testenv.Eventually(t, "an error that names "+cause, func() bool {
		_, err = db.Values(bg, stmtOf("SELECT count(v) FROM n"))
		return errcode.Of(err) == code
	})
	fails(t, err, code, cause)
}

func TestReplacedFile_IsOpenedAnewWithoutTheOldWAL(t *testing.T) {
	db := open(t, numbers(1000))
	r := record(db)
	exec(bg, t, db, "UPDATE n SET v = 'only in the WAL'")
	old, _ := started(bg, t, db, "SELECT * FROM n")
	require.NoError(t, os.Rename(makeFile(t, "CREATE TABLE first(v);"+numbers(5)), db.Path()))
	exec(bg, t, db, "INSERT INTO n(v) VALUES ('at once, into the new file')")
	require.EqualValues(t, 6, one(bg, t, db, "SELECT count(*) FROM n"))
	require.Equal(t, "ok", one(bg, t, db, "PRAGMA integrity_check"))
	require.NotNil(t, schemaOf(bg, t, db).Table("first"))
	r.awaitAnything(t)
	_, err := rest(old)
	fails(t, err, errcode.Expired, "replaced")
}

func TestRemovedFile_IsAnErrorUntilItIsBack(t *testing.T) {
	for _, mode := range []func(*Config){func(*Config) {}, readOnly} {
		db := open(t, numbers(10), mode)
		if !db.ReadOnly() {
			exec(bg, t, db, "INSERT INTO n(v) VALUES ('must go with the file')")
		}
		rows := one(bg, t, db, "SELECT count(*) FROM n").(int64)
		require.NoError(t, os.Rename(db.Path(), db.Path()+".away"))
		awaitError(t, db, errcode.NotFound, "test.db: no such file")
		require.NoFileExists(t, db.Path())
		require.NoError(t, os.Rename(db.Path()+".away", db.Path()))
		awaitRows(t, db, rows)
	}
}

func TestTruncatedFile_IsAnErrorUntilItIsRestored(t *testing.T) {
	for _, mode := range []func(*Config){func(*Config) {}, readOnly} {
		for _, size := range []int64{0, 20000} {
			db := open(t, numbers(5000), mode)
			backup := makeFile(t, numbers(4000))
			awaitRows(t, db, 5000)
			require.NoError(t, os.Truncate(db.Path(), size))
			awaitError(t, db, errcode.Corrupt, "truncated")
			tool(t, "cp", backup, db.Path())
			awaitRows(t, db, 4000)
		}
	}
}

func TestOverwrittenFile_IsNotMixedWithCachedPages(t *testing.T) {
	db := open(t, numbers(5000))
	exec(bg, t, db, "UPDATE n SET v = 'changed'")
	testenv.Eventually(t, "the checkpoint of an idle moment", func() bool {
		if !db.writerGate.try() {
			return false
		}
		defer db.writerGate.release()
		return !db.wrote
	})
	awaitRows(t, db, 5000)
	tool(t, "cp", makeFile(t, numbers(300)), db.Path())
	awaitRows(t, db, 300)
}

func TestCorruptPage_FailsOnlyWhatReadsIt(t *testing.T) {
	path := makeFile(t, "CREATE TABLE sound(v); INSERT INTO sound VALUES (1);"+numbers(5000))
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	require.NoError(t, err)
	_, err = file.WriteAt(bytes.Repeat([]byte{0xFF}, 4096), 10*4096)
	require.NoError(t, err)
	require.NoError(t, file.Close())
	db := openPath(t, path)
	rows, err := rest(query(bg, t, db, "SELECT * FROM n"))
	fails(t, err, errcode.Corrupt, "test.db is corrupt")
	require.NotEmpty(t, rows)
	_, err = db.Exec(bg, stmtOf("UPDATE n SET v = ''"))
	require.ErrorIs(t, err, errcode.Corrupt)
	exec(bg, t, db, "UPDATE sound SET v = 2")
	require.EqualValues(t, 2, one(bg, t, db, "SELECT v FROM sound"))
}
