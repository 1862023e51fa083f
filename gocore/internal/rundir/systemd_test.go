package rundir_test

import (
	"cmp"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/gocore/internal/rundir"
	"github.com/transom/transom/internal/testenv"
)

// activate does what systemd does between its fork and its exec.
func activate([]string) error {
	for name, value := range map[string]string{
		"LISTEN_PID": fmt.Sprint(os.Getpid()),
		"LISTEN_FDS": cmp.Or(os.Getenv("LISTEN_FDS"), "1"), testenv.RoleVar: cmp.Or(os.Getenv("ACTIVATED"), "hold"),
	} {
		if err := os.Setenv(name, value); err != nil {
			return err
		}
	}
	return syscall.Exec(os.Args[0], os.Args, os.Environ())
}

func TestClaim_TakesAnInheritedSocket(t *testing.T) {
	dir := testenv.Dir(t)
	l, err := net.ListenUnix("unix", &net.UnixAddr{Name: filepath.Join(dir, "notes")})
	require.NoError(t, err)
	defer l.Close()
	socket, err := l.File()
	require.NoError(t, err)
	defer socket.Close()
	notices, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: filepath.Join(testenv.Dir(t), "notify")})
	require.NoError(t, err)
	defer notices.Close()

	require.False(t, rundir.Running(dir, "notes"))
	require.NoError(t, l.SetDeadline(time.Now().Add(10*time.Millisecond)))
	_, err = l.Accept()
	require.ErrorIs(t, err, os.ErrDeadlineExceeded, "looking must not activate")

	cmd := testenv.Command(t, "activate", dir, "notes")
	cmd.ExtraFiles = []*os.File{socket}
	cmd.Env = append(cmd.Env, "NOTIFY_SOCKET="+notices.LocalAddr().String())
	p := testenv.Start(t, cmd)
	p.Await("claimed")
	buf := make([]byte, 64)
	require.NoError(t, notices.SetDeadline(time.Now().Add(time.Minute)))
	n, err := notices.Read(buf)
	require.NoError(t, err)
	assert.Equal(t, "READY=1\n", string(buf[:n]))
	assert.True(t, rundir.Running(dir, "notes"))
	peer, err := peerOf(dir, "notes")
	require.NoError(t, err)
	assert.Equal(t, p.PID(), peer.PID)

	p.Send("")
	require.NoError(t, p.Wait())
	assert.Equal(t, []string{"notes"}, names(t, dir), "the socket stays for the next activation")
	assert.False(t, rundir.Running(dir, "notes"))
}
