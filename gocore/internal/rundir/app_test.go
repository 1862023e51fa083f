package rundir_test

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/rundir"
	"github.com/transom/transom/internal/testenv"
)

// obstacles are what an app can leave at a path in its folder. outside is a folder that it cannot reach.
var obstacles = map[string]func(t *testing.T, path, outside string) error{
	"link to a file":   func(_ *testing.T, path, outside string) error { return os.Symlink(outside+"/kept", path) },
	"link to nothing":  func(_ *testing.T, path, outside string) error { return os.Symlink(outside+"/new", path) },
	"link to a folder": func(_ *testing.T, path, outside string) error { return os.Symlink(outside, path) },
	"full folder":      func(_ *testing.T, path, _ string) error { return os.MkdirAll(path+"/a/b", 0o755) },
	"pipe":             func(_ *testing.T, path, _ string) error { return syscall.Mkfifo(path, 0o644) },
	"live socket": func(t *testing.T, path, _ string) error {
		l, err := net.ListenUnix("unix", &net.UnixAddr{Name: path})
		t.Cleanup(func() { l.Close() })
		return err
	},
	"locked file": func(t *testing.T, path, _ string) error {
		f, err := os.Create(path)
		require.NoError(t, err)
		t.Cleanup(func() { f.Close() })
		return syscall.Flock(int(f.Fd()), syscall.LOCK_EX)
	},
}

func TestClaimForApp_IsNotStoppedOrMisledByWhatTheAppLeaves(t *testing.T) {
	for name, leave := range obstacles {
		t.Run(name, func(t *testing.T) {
			dir, outside := testenv.Dir(t), testenv.Dir(t)
			require.NoError(t, os.WriteFile(outside+"/kept", []byte("kept"), 0o600))
			obstruct := func() {
				for _, file := range []string{"notes", ".notes.live", ".notes.lock"} {
					require.NoError(t, os.RemoveAll(filepath.Join(dir, file)))
					require.NoError(t, leave(t, filepath.Join(dir, file), outside))
				}
			}
			obstruct()
			s, err := rundir.ClaimForApp(dir, "notes")
			require.NoError(t, err)
			assert.True(t, rundir.RunningForApp(dir, "notes"))
			conn, err := rundir.Dial(t.Context(), dir, "notes")
			require.NoError(t, err)
			defer conn.Close()
			accepted, err := s.Listener().Accept()
			require.NoError(t, err)
			accepted.Close()

			obstruct()
			assert.False(t, rundir.RunningForApp(dir, "notes"))
			assert.NoError(t, s.Close())
			assert.Equal(t, []string{"kept"}, names(t, outside))
			info, err := os.Stat(outside + "/kept")
			require.NoError(t, err)
			assert.Equal(t, []any{os.FileMode(0o600), int64(4)}, []any{info.Mode(), info.Size()})
		})
	}
}

func TestClaimForApp_LeavesANameToTheHostThatHasIt(t *testing.T) {
	dir := testenv.Dir(t)
	first, err := rundir.ClaimForApp(dir, "notes")
	require.NoError(t, err)
	_, err = rundir.ClaimForApp(dir, "notes")
	require.ErrorIs(t, err, errcode.Exists)
	requireReaches(t, first, dir, "notes")

	require.NoError(t, first.Close())
	second, err := rundir.ClaimForApp(dir, "notes")
	require.NoError(t, err)
	assert.NoError(t, second.Close())
}

// claimWithApp is given a runtime directory and an app's folder. It prints where each of its sockets is bound.
func claimWithApp(args []string) error {
	own, err := rundir.Claim(args[0], "notes", args[1])
	if err != nil {
		return err
	}
	apps, err := rundir.ClaimForApp(args[1], "notes")
	if err == nil {
		fmt.Println(filepath.Dir(own.Listener().Addr().String()), apps.Listener().Addr())
	}
	return err
}

// activated runs claimWithApp with a socket in each of bound, as systemd would. It does not start it.
func activated(t *testing.T, dir, folder string, bound ...string) *exec.Cmd {
	cmd := testenv.Command(t, "activate", dir, folder)
	cmd.Env = append(cmd.Env, "ACTIVATED=claim with app", fmt.Sprint("LISTEN_FDS=", len(bound)))
	for _, in := range bound {
		l, err := net.ListenUnix("unix", &net.UnixAddr{Name: in + "/notes"})
		require.NoError(t, err)
		socket, err := l.File()
		require.NoError(t, err)
		t.Cleanup(func() { l.Close(); socket.Close() })
		cmd.ExtraFiles = append(cmd.ExtraFiles, socket)
	}
	return cmd
}

func TestClaim_LeavesAnAppsInheritedSocketToTheApp(t *testing.T) {
	for _, disguised := range []bool{false, true} {
		dir, folder := testenv.Dir(t), testenv.Dir(t)
		cmd := activated(t, dir, folder, folder)
		if disguised {
			require.NoError(t, os.Rename(folder+"/notes", folder+"/moved"))
			require.NoError(t, os.Symlink(dir, folder+"/notes"))
		}
		assert.Equal(t, dir+" "+folder+"/notes", testenv.Start(t, cmd).Line())
	}
}

func TestClaim_PrefersTheInheritedSocketInItsOwnDirectory(t *testing.T) {
	dir, folder := testenv.Dir(t), testenv.Dir(t)
	bound := []string{dir, folder}
	for range 20 {
		bound = append(bound, testenv.Dir(t)) // of apps that are no longer declared
	}
	assert.Equal(t, dir+" "+folder+"/notes", testenv.Start(t, activated(t, dir, folder, bound...)).Line())
}
