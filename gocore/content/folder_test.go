package content

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/testenv"
)

// folderFixture serves ./served, beside the file ./outside, and refuses ./served/db.
func folderFixture(t *testing.T) *Folder {
	t.Helper()
	testenv.NoLeaks(t)
	t.Chdir(t.TempDir())
	require.NoError(t, os.MkdirAll("served/sub", 0o700))
	for _, path := range []string{"outside", "served/sub/file", "served/db", "served/db-wal"} {
		require.NoError(t, os.WriteFile(path, []byte(path), 0o600))
	}
	f, err := NewFolder("served", "served/db")
	require.NoError(t, err)
	t.Cleanup(func() { f.Close() })
	return f
}

func requireFileText(t *testing.T, path, want string) {
	t.Helper()
	got, err := os.ReadFile(path)
	require.NoError(t, err)
	require.Equal(t, want, string(got))
}

func requireFolderRefuses(t *testing.T, f *Folder, path string, want errcode.Code) {
	t.Helper()
	for mode := range modes {
		_, err := f.Open(t.Context(), atPath(path).Segments(), mode)
		require.ErrorIs(t, err, want, "%s in mode %s", path, mode)
		require.NotContains(t, err.Error(), "served")
	}
}

func TestFolder_SixModes(t *testing.T) {
	f := folderFixture(t)
	for mode, want := range map[Mode]struct {
		reads bool
		after string
	}{"r": {true, "old"}, "w": {false, "Xld"}, "wt": {false, "X"}, "wa": {false, "oldX"}, "rw": {true, "Xld"}, "rwt": {true, "X"}} {
		require.NoError(t, os.WriteFile("served/sub/file", []byte("old"), 0o600))
		file, err := f.Open(t.Context(), []string{"sub", "file"}, mode)
		require.NoError(t, err)
		_, err = file.Write([]byte("X"))
		require.Equal(t, mode != ModeRead, err == nil, mode)
		_, err = io.ReadAll(file)
		require.Equal(t, want.reads, err == nil, mode)
		require.NoError(t, file.Close())
		requireFileText(t, "served/sub/file", want.after)

		file, err = f.Open(t.Context(), []string{string(mode)}, mode)
		if mode == ModeRead {
			require.ErrorIs(t, err, errcode.NotFound)
			continue
		}
		require.NoError(t, err)
		require.NoError(t, file.Close())
		require.FileExists(t, filepath.Join("served", string(mode)))
	}
	_, err := f.Open(t.Context(), []string{"db2"}, "x")
	require.ErrorIs(t, err, errcode.Invalid)
	require.NoError(t, f.Close())
	require.NoError(t, f.Close())
	requireFolderRefuses(t, f, "sub/file", errcode.Closed)
}

func TestFolder_CannotBeLeft(t *testing.T) {
	f := folderFixture(t)
	for link, target := range map[string]string{"link": "../outside", "up": "..", "dangling": "../made", "inner": "sub/file"} {
		require.NoError(t, os.Symlink(target, "served/"+link))
	}
	require.NoError(t, unix.Mkfifo("served/fifo", 0o600))
	for want, paths := range map[errcode.Code][]string{
		errcode.Invalid:  {"", "../outside", "%2E%2E/outside", "..%2Foutside", "sub%2Ffile", "./db", "db%00", "sub", "fifo", strings.Repeat("x", 256)},
		errcode.Denied:   {"link", "up/outside", "dangling", "inner"},
		errcode.NotFound: {"absent/file", "sub/file/below", "fifo/below"},
	} {
		for _, path := range paths {
			requireFolderRefuses(t, f, path, want)
		}
	}
	requireFileText(t, "outside", "outside")
	require.NoFileExists(t, "made")
}

func TestFolder_NameSwappedWithALinkMeanwhile(t *testing.T) {
	f := folderFixture(t)
	require.NoError(t, os.Symlink("../../outside", "served/sub/link"))
	swapped := make(chan error, 1)
	go func() {
		var err error
		for i := 0; err == nil && i < 2000; i++ {
			err = unix.Renameat2(unix.AT_FDCWD, "served/sub/link", unix.AT_FDCWD, "served/sub/file", unix.RENAME_EXCHANGE)
		}
		swapped <- err
	}()
	for len(swapped) == 0 {
		if file, err := f.Open(t.Context(), []string{"sub", "file"}, ModeTruncate); err == nil {
			file.Close()
		}
	}
	if err := <-swapped; err != nil {
		testenv.Skip(t, "needs a file system that can exchange names: %v", err)
	}
	requireFileText(t, "outside", "outside")
}

func TestFolder_RefusesTheDatabaseAndKeepsItsLocks(t *testing.T) {
	f := folderFixture(t)
	require.NoError(t, os.Link("served/db", "served/sub/alias"))
	require.NoError(t, os.Link("served/db-wal", "served/sub/alias2"))
	db, err := os.OpenFile("served/db", os.O_RDWR, 0)
	require.NoError(t, err)
	defer db.Close()
	lock := unix.Flock_t{Type: unix.F_WRLCK}
	require.NoError(t, unix.FcntlFlock(db.Fd(), unix.F_SETLK, &lock))

	for _, path := range []string{"db", "db-wal", "db-shm", "db-journal", "sub/alias", "sub/alias2"} {
		requireFolderRefuses(t, f, path, errcode.Denied)
	}

	// A lock of this other kind conflicts with the process's own, and so can see it.
	require.NoError(t, unix.FcntlFlock(db.Fd(), unix.F_OFD_GETLK, &lock))
	require.EqualValues(t, unix.F_WRLCK, lock.Type)
	requireFileText(t, "served/db", "served/db")
	requireFileText(t, "served/db-wal", "served/db-wal")
	require.NoFileExists(t, "served/db-journal")

	namesake, err := f.Open(t.Context(), []string{"sub", "db"}, ModeWrite)
	require.NoError(t, err)
	namesake.Close()
}

func TestFolder_RefusesTheGrantsFile(t *testing.T) {
	f := folderFixture(t)
	pub := guardedBy(Policy{Write: []string{"*"}})
	pub.GrantsFile = "served/grants"
	ctx := withAccess(t.Context(), mustGuard(t, pub).access(idAnn))
	for _, name := range []string{"grants", "grants.new", "grants.lock"} {
		_, err := f.Open(ctx, []string{name}, ModeTruncate)
		require.ErrorIs(t, err, errcode.Denied)
	}
}
