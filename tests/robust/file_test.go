package robust

import (
	"bytes"
	"database/sql"
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/internal/testenv"
)

// requireRefusal checks that serve fails to start, and says why.
func requireRefusal(t *testing.T, p *testenv.Process, cause string) {
	t.Helper()
	require.Error(t, p.Wait())
	require.Regexp(t, cause, p.Stderr())
}

func TestFile_UnwritableFolder(t *testing.T) {
	s := newSite(t)
	folder := filepath.Dir(s.path)
	start := func() *testenv.Process {
		cmd := s.serveCommand()
		if os.Geteuid() == 0 { // whom no mode would stop
			require.NoError(t, errors.Join(os.Chown(s.dir, stranger, stranger), os.Chown(folder, stranger, stranger), os.Chown(s.path, stranger, stranger)))
			testenv.As(cmd, stranger, stranger)
		}
		return testenv.Start(t, cmd)
	}
	setMode := func(mode os.FileMode) { require.NoError(t, os.Chmod(folder, mode)) }
	t.Cleanup(func() { setMode(0o755) })

	setMode(0o555)
	requireRefusal(t, start(), "folder of store.db cannot be written")
	setMode(0o755)
	p := start()
	p.Await("serving")
	s.audit(p)

	setMode(0o555) // the WAL's files are there now
	r := s.client()
	require.NoError(t, reissue(s.ctx, r, 1))
	s.requireEdition(r, 1)
}

// image returns the bytes of a sound database.
func image(t *testing.T, edition int) []byte {
	t.Helper()
	path := filepath.Join(testenv.Dir(t), "image.db")
	makeDatabase(t, path, edition)
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	return data
}

func (s *site) overwrite(data []byte) {
	s.t.Helper()
	require.NoError(s.t, os.WriteFile(s.path, data, 0o644))
}

func (s *site) replace(data []byte) {
	s.t.Helper()
	require.NoError(s.t, os.WriteFile(s.path+".new", data, 0o644))
	require.NoError(s.t, os.Rename(s.path+".new", s.path))
}

// awaitEdition waits for a new file to be served, and checks that it can be
// written. Until then a scan may fail, but may not be wrong.
func (s *site) awaitEdition(r *content.Resolver, want int) {
	s.t.Helper()
	testenv.Eventually(s.t, "the new file is served", func() bool {
		got, err := scan(s.ctx, r, content.Query{})
		require.NotErrorIs(s.t, err, errWrong)
		return err == nil && got == want
	})
	testenv.Eventually(s.t, "the new file is written", func() bool { return reissue(s.ctx, r, want+1) == nil })
	s.inspect(func(db *sql.DB) {
		var n int
		require.NoError(s.t, db.QueryRow("SELECT count(*) FROM items WHERE edition = ?", want+1).Scan(&n))
		require.Equal(s.t, items, n)
	})
}

func TestFile_Corrupt(t *testing.T) {
	s := newSite(t)
	garbage := bytes.Repeat([]byte("garbage "), 2048)
	s.overwrite(garbage)
	requireRefusal(t, testenv.Start(t, s.serveCommand()), "store.db is not a SQLite database")

	damaged := image(t, 0)
	copy(damaged[len(damaged)/2&^4095:], garbage)
	s.overwrite(damaged)
	s.serve()
	r := s.client()
	_, err := scan(s.ctx, r, content.Query{})
	requireCause(t, err, errcode.Corrupt, "store.db is corrupt")
	requireCause(t, reissue(s.ctx, r, 1), errcode.Corrupt, "store.db is corrupt")
	require.NoError(t, lookUp(s.ctx, r, 1), "the sound pages are still served")

	s.replace(image(t, 5))
	s.awaitEdition(r, 5)
}

// fillWAL leaves commits in the WAL that the provider has seen, and returns a
// cursor that keeps them from being copied into the file.
func (s *site) fillWAL(r *content.Resolver) *cursor.Cursor {
	t := s.t
	t.Helper()
	c := s.stall(r, 1000)
	o, err := r.Observe(s.ctx, itemsURI, content.ObserveOptions{})
	require.NoError(t, err)
	defer o.Close()
	// Another program's, since their notices show that the provider has looked at the file.
	db, err := sql.Open("sqlite3", s.path)
	require.NoError(t, err)
	defer db.Close()
	for range 2 {
		_, err = db.Exec("INSERT INTO ledger(batch) VALUES (0)")
		require.NoError(t, err)
		_, err = o.Next(s.ctx)
		require.NoError(t, err)
	}
	require.NoError(t, reissue(s.ctx, r, 1))
	return c
}

func TestFile_Replaced(t *testing.T) {
	for name, put := range map[string]func(*site, []byte){"renamed over": (*site).replace, "copied over": (*site).overwrite} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			s.serve("--cursor-idle", "1h")
			r := s.client()
			c := s.fillWAL(r)
			put(s, image(t, 5))
			s.awaitEdition(r, 5)
			if edition, err := finish(c); err != nil {
				requireCause(t, err, errcode.Expired, "replaced")
			} else {
				require.Zero(t, edition)
			}
		})
	}
}

func TestFile_TouchedKeepsItsWAL(t *testing.T) {
	s := newSite(t)
	p := s.serve("--cursor-idle", "1h", "--verbose")
	r := s.client()
	c := s.fillWAL(r)
	require.NoError(t, os.Chtimes(s.path, time.Unix(1, 0), time.Unix(1, 0)))
	p.Await("opened the database anew")
	s.requireEdition(r, 1)
	edition, err := finish(c)
	require.NoError(t, err)
	require.Zero(t, edition)
}

func TestFile_RemovedWALLosesNothing(t *testing.T) {
	s, j := newSite(t), newJournal()
	p := s.start(s.serveCommand("--cursor-idle", "1h", "--verbose"))
	r := s.client()
	s.stall(r, 1) // keeps the next commit in the WAL
	j.requireWrite(s, r)
	require.NoError(t, os.Remove(s.path+"-wal"))
	p.Await("opened the database anew")
	j.requireWrite(s, r)
	p.Kill()
	s.serve()
	j.requireResumes(s, r)
}

func TestFile_TruncatedOrRemoved(t *testing.T) {
	for name, damage := range map[string]struct {
		do    func(path string) error
		code  errcode.Code
		cause string
	}{
		"to a part":  {func(path string) error { return os.Truncate(path, 300_000) }, errcode.Corrupt, "store.db is corrupt or truncated"},
		"to nothing": {func(path string) error { return os.Truncate(path, 0) }, errcode.Corrupt, "store.db was truncated"},
		"removed":    {os.Remove, errcode.NotFound, "store.db: no such file"},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			p := s.serve()
			r := s.client()
			c := s.stall(r, 1)
			require.NoError(t, damage.do(s.path))
			if _, err := finish(c); err != nil {
				require.NotErrorIs(t, err, errWrong)
				require.ErrorContains(t, err, "store.db")
			}
			p.Await("gone or unusable")
			requireCause(t, lookUp(s.ctx, r, items), damage.code, damage.cause)
			requireCause(t, reissue(s.ctx, r, 1), damage.code, damage.cause)

			s.overwrite(image(t, 5))
			s.awaitEdition(r, 5)
		})
	}
}
