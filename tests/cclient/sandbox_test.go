package cclient

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/testenv"
)

// The provider is root, whom the sandbox does not map, and the folder is the app's user's.
func TestSandbox_AnAppScansAndObservesAcrossARestart(t *testing.T) {
	testenv.NeedRoot(t)
	const user = 61001
	for _, flags := range [][]string{{"--ro-bind", "/proc", "/proc"}, {"--unshare-pid", "--proc", "/proc"}} { // the sanitizers read /proc
		t.Run(fmt.Sprint(flags), func(t *testing.T) {
			dir, folder, file := testenv.Dir(t), filepath.Join(testenv.Dir(t), "viewer"), notesFile(t)
			require.NoError(t, os.Mkdir(folder, 0o700))
			require.NoError(t, os.Chown(folder, user, user))
			start := func() *testenv.Process {
				p := testenv.Start(t, transom(t, dir, "serve", file, "--app", "viewer="+folder, "--allow-read", "app:viewer"))
				p.Await("content://")
				return p
			}
			provider := start()
			d := newDriver(t, "", func(cmd *exec.Cmd) { testenv.Sandbox(t, testenv.As(cmd, user, user), folder, flags...) })
			whole := newDriver(t, dir).ok("scan", many)
			assert.Equal(t, whole, d.ok("scan", many))
			d.fails("insert "+notes, errcode.Denied, "app:viewer may not write")
			d.ok("observe", notes)

			provider.Signal(syscall.SIGTERM)
			require.NoError(t, provider.Wait())
			start()
			assert.Equal(t, notes+" 0 missed", d.ok("change"))
			assert.Equal(t, whole, d.ok("scan", many))

			d.ok("reset")
			require.NoError(t, os.Chmod(folder, 0o777))
			d.fails("scan "+notes, errcode.Denied, "served by uid 65534")
		})
	}
}
