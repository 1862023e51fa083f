package rundir_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/rundir"
	"github.com/transom/transom/internal/testenv"
)

func TestMain(m *testing.M) {
	testenv.Main(m, map[string]func([]string) error{"hold": hold, "judge": judge, "activate": activate, "claim with app": claimWithApp})
}

// hold claims an authority in a directory, until its input has a line.
func hold(args []string) error {
	s, err := rundir.Claim(args[0], args[1])
	if err != nil {
		return err
	}
	rundir.Ready()
	fmt.Println("claimed")
	_, _ = fmt.Scanln()
	return s.Close()
}

func startHolder(t *testing.T, dir, authority string, uid int) *testenv.Process {
	t.Helper()
	cmd := testenv.Command(t, "hold", dir, authority)
	if uid != os.Geteuid() {
		testenv.As(cmd, uid, uid)
	}
	return testenv.Start(t, cmd)
}

func claim(t *testing.T, dir, authority string) *rundir.Socket {
	t.Helper()
	s, err := rundir.Claim(dir, authority)
	require.NoError(t, err)
	t.Cleanup(func() { s.Close() })
	return s
}

// requireReaches checks that dialing an authority arrives at s.
func requireReaches(t *testing.T, s *rundir.Socket, dir, authority string) {
	t.Helper()
	client, err := rundir.Dial(t.Context(), dir, authority)
	require.NoError(t, err)
	_, err = io.WriteString(client, "hello")
	require.NoError(t, errors.Join(err, client.Close()))
	require.NoError(t, s.Listener().SetDeadline(time.Now().Add(time.Minute)))
	for { // past the silent probes of rival claims
		server, err := s.Listener().Accept()
		require.NoError(t, err)
		got, err := io.ReadAll(server)
		require.NoError(t, errors.Join(err, server.Close()))
		if string(got) == "hello" {
			return
		}
	}
}

func names(t *testing.T, dir string) (all []string) {
	t.Helper()
	entries, err := os.ReadDir(dir)
	require.NoError(t, err)
	for _, entry := range entries {
		all = append(all, entry.Name())
	}
	return all
}

func TestFileName(t *testing.T) {
	for authority, want := range map[string]string{
		"com.example.Notes-2_b":  "com.example.Notes-2_b",
		".broker":                "%2Ebroker",
		"..":                     "%2E.",
		"a/b c%~\x00":            "a%2Fb%20c%25%7E%00",
		"é":                      "%C3%A9",
		strings.Repeat("a", 200): strings.Repeat("a", 200),
		strings.Repeat("a", 201): strings.Repeat("a", 180) + "~9a253eda0ce95884",
	} {
		assert.Equal(t, want, rundir.FileName(authority))
	}
}

func TestClaim_AnyNameInAnyDirectory(t *testing.T) {
	testenv.NoLeaks(t)
	long := strings.Repeat("x", 1000)
	authorities := []string{"../escape", ".broker", "notes", long + "1", long + "2", strings.Repeat("表", 22)}
	for _, dir := range []string{testenv.Dir(t), filepath.Join(testenv.Dir(t), long[:200], long[:200])} {
		var sockets []*rundir.Socket
		for _, authority := range authorities {
			sockets = append(sockets, claim(t, dir, authority))
		}
		listed, err := rundir.List(dir)
		require.NoError(t, err)
		assert.Equal(t, authorities, listed)
		_, err = rundir.DialBroker(t.Context(), dir)
		require.ErrorIs(t, err, errcode.NotFound)
		for i, s := range sockets {
			requireReaches(t, s, dir, authorities[i])
			require.NoError(t, s.Close())
		}
		assert.Empty(t, names(t, dir))
	}
}

func TestClaim_OneOfManyWinsOverAStaleSocket(t *testing.T) {
	dir := testenv.Dir(t)
	dead := startHolder(t, dir, "notes", os.Geteuid())
	dead.Await("claimed")
	_, err := rundir.Claim(dir, "notes")
	require.ErrorIs(t, err, errcode.Exists)
	require.True(t, rundir.Running(dir, "notes"))
	dead.Kill()
	require.False(t, rundir.Running(dir, "notes"))
	_, err = rundir.Dial(t.Context(), dir, "notes")
	require.ErrorIs(t, err, errcode.NotFound)

	won := make(chan *rundir.Socket, 16)
	var rivals sync.WaitGroup
	for range cap(won) {
		rivals.Go(func() {
			if s, err := rundir.Claim(dir, "notes"); err == nil {
				won <- s
			} else {
				assert.ErrorIs(t, err, errcode.Exists)
			}
		})
	}
	rivals.Wait()
	require.Len(t, won, 1)
	winner := <-won
	defer winner.Close()
	requireReaches(t, winner, dir, "notes")
}

func TestClose_SparesASuccessor(t *testing.T) {
	dir := testenv.Dir(t)
	first := claim(t, dir, "notes")
	first.Listener().Close()
	second := claim(t, dir, "notes")
	require.NoError(t, first.Close())
	requireReaches(t, second, dir, "notes")
	assert.True(t, rundir.Running(dir, "notes"))
}

func TestClaim_SparesWhatItDidNotMake(t *testing.T) {
	dir := testenv.Dir(t)
	require.NoError(t, os.WriteFile(filepath.Join(dir, "file"), []byte("keep"), 0o644))
	foreign, err := net.Listen("unix", filepath.Join(dir, "socket"))
	require.NoError(t, err)
	defer foreign.Close()
	for _, authority := range []string{"file", "socket"} {
		_, err = rundir.Claim(dir, authority)
		assert.ErrorIs(t, err, errcode.Exists)
	}
	_, err = rundir.Claim(dir, "")
	assert.ErrorIs(t, err, errcode.Invalid)
	assert.Equal(t, []string{"file", "socket"}, names(t, dir))
}

func TestDial_WaitsOutAFullBacklog(t *testing.T) {
	dir := testenv.Dir(t)
	s := claim(t, dir, "notes")
	raw, err := s.Listener().SyscallConn()
	require.NoError(t, err)
	require.NoError(t, raw.Control(func(fd uintptr) { assert.NoError(t, unix.Listen(int(fd), 0)) }))
	first, err := rundir.Dial(t.Context(), dir, "notes")
	require.NoError(t, err)
	defer first.Close()

	brief, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	_, err = rundir.Dial(brief, dir, "notes")
	require.ErrorIs(t, err, errcode.Deadline)
	_, err = rundir.Claim(dir, "notes")
	require.ErrorIs(t, err, errcode.Exists, "a busy socket is not a stale one")

	time.AfterFunc(20*time.Millisecond, func() {
		if conn, err := s.Listener().Accept(); err == nil {
			conn.Close()
		}
	})
	second, err := rundir.Dial(t.Context(), dir, "notes")
	require.NoError(t, err)
	second.Close()
}

func TestDefault(t *testing.T) {
	base := testenv.Dir(t)
	private := filepath.Join(base, fmt.Sprint("transom-", os.Geteuid()))
	t.Setenv("TMPDIR", base)
	t.Setenv("XDG_RUNTIME_DIR", base+"/xdg")
	t.Setenv("TRANSOM_DIR", base+"/named")
	for _, step := range [][2]string{{base + "/named", "TRANSOM_DIR"}, {base + "/xdg/transom", "XDG_RUNTIME_DIR"}, {private, "TRANSOM_DIR"}} {
		dir, err := rundir.Default()
		require.NoError(t, err)
		assert.Equal(t, step[0], dir)
		assert.DirExists(t, dir)
		assert.Equal(t, []string{dir, "/run/transom"}, rundir.Search(""))
		t.Setenv(step[1], "")
	}
	assert.Equal(t, []string{base}, rundir.Search(base))

	require.NoError(t, os.Chmod(private, 0o777))
	_, err := rundir.Default()
	assert.ErrorIs(t, err, errcode.Denied)
	_, err = rundir.Dial(t.Context(), private, "notes")
	assert.ErrorIs(t, err, errcode.Denied)
}

func TestAwait_SeesAHostInADirectoryMadeLater(t *testing.T) {
	testenv.NoLeaks(t)
	dir := filepath.Join(testenv.Dir(t), "not", "yet")
	const waiters = 200 // more than a user has inotify instances
	done := make(chan error)
	for range waiters {
		go func() { done <- rundir.Await(t.Context(), []string{dir + "-never", dir}, "notes") }()
	}
	claim(t, dir, "other")
	brief, cancel := context.WithTimeout(t.Context(), 30*time.Millisecond)
	defer cancel()
	require.ErrorIs(t, rundir.Await(brief, []string{dir}, "notes"), context.DeadlineExceeded)
	select {
	case err := <-done:
		t.Fatalf("Await returned %v with no host", err)
	default:
	}
	claim(t, dir, "notes")
	for range waiters {
		require.NoError(t, <-done)
	}
}

func TestAwait_SeesAHostInADirectoryMadeAnew(t *testing.T) {
	testenv.NoLeaks(t)
	dir := filepath.Join(testenv.Dir(t), "run")
	claim(t, dir, "other") // its socket keeps the old directory in use
	for _, name := range names(t, dir) {
		require.NoError(t, os.Remove(filepath.Join(dir, name)))
	}
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	done := make(chan error)
	go func() { done <- rundir.Await(ctx, []string{dir}, "notes") }()
	time.Sleep(50 * time.Millisecond) // for the watch to be set
	require.NoError(t, os.Remove(dir))
	claim(t, dir, "notes")
	require.NoError(t, <-done)
}
