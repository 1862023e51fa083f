package cclient

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/testenv"
	"github.com/transom/transom/internal/testenv/audit"
)

func TestTrust_AnotherUsersProvider(t *testing.T) {
	testenv.NeedRoot(t)
	const other = 61001
	dir, file := testenv.Dir(t), notesFile(t)
	require.NoError(t, os.Chmod(dir, 0o777))
	require.NoError(t, os.Chown(file, other, other))
	require.NoError(t, os.Chown(filepath.Dir(file), other, other))
	provider := testenv.Start(t, testenv.As(transom(t, dir, "serve", file), other, other))
	provider.Await("content://")
	audit.AtEnd(t, provider, dir, "content://61001@notes")

	d := newDriver(t, dir)
	d.fails("scan "+notes, errcode.Denied, "use content://61001@notes")
	d.fails("scan content://root@notes/notes", errcode.Denied, "served by uid 61001")
	assert.Equal(t, "content://61001@notes/notes/4", d.ok("insert content://61001@notes/notes"))

	stranger := newDriver(t, dir, func(cmd *exec.Cmd) { testenv.As(cmd, 61002, 61002) })
	stranger.fails("scan content://61001@notes/notes", errcode.Denied, "61002")

	require.NoError(t, os.Chown(dir, other, other))
	d.ok("scan", notes)

	linked := testenv.Dir(t)
	link := filepath.Join(linked, "notes")
	require.NoError(t, os.Symlink(filepath.Join(dir, "notes"), link))
	d = newDriver(t, linked)
	d.ok("scan", notes)
	d.ok("reset")
	for _, maker := range []int{other, 65534} { // outside a sandbox, nobody is a user like any other
		require.NoError(t, os.Lchown(link, maker, maker))
		d.fails("scan "+notes, errcode.Denied, fmt.Sprint("link made by uid ", maker))
	}
}

func TestDefaultDirectories(t *testing.T) {
	base := testenv.Dir(t)
	private := filepath.Join(base, fmt.Sprint("transom-", os.Geteuid()))
	publishOdd(t, filepath.Join(base, "transom"), "runtime")
	publishOdd(t, private, "private")
	with := func(env ...string) *driver { return newDriver(t, "", func(cmd *exec.Cmd) { cmd.Env = env }) }

	with("XDG_RUNTIME_DIR=" + base).ok("scan content://runtime/fine")
	d := with("XDG_RUNTIME_DIR=relative", "TMPDIR="+base+"/")
	require.NoError(t, os.Chmod(private, 0o755))
	d.fails("scan content://private/fine", errcode.Denied, "mode 0700")
	require.NoError(t, os.Chmod(private, 0o700))
	d.ok("scan content://private/fine")
}
