// Package testenv gives tests their real parts: folders, data files, second
// processes, and a check that nothing was left open.
package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// patience bounds every wait, so that a hang fails with a message. It is not
// a claim about speed.
const patience = 60 * time.Second

// startDir is noted before any test can change it.
var startDir, _ = os.Getwd()

// Skip skips a test whose needs are not met. With TRANSOM_TEST_ALL=1 it fails
// the test instead, so that a full run cannot pass by skipping.
func Skip(t testing.TB, format string, args ...any) {
	t.Helper()
	if os.Getenv("TRANSOM_TEST_ALL") == "1" {
		t.Fatalf("cannot be skipped with TRANSOM_TEST_ALL=1: "+format, args...)
	}
	t.Skipf(format, args...)
}

// NeedRoot skips the test unless it runs as root.
func NeedRoot(t testing.TB) {
	t.Helper()
	if os.Geteuid() != 0 {
		Skip(t, "needs root, to run processes as other users")
	}
}

// Need returns the path of a program, or skips the test.
func Need(t testing.TB, program string) string {
	t.Helper()
	path, err := exec.LookPath(program)
	if err != nil {
		Skip(t, "needs %s on the PATH", program)
	}
	return path
}

// Root returns the top of the checkout.
func Root(t testing.TB) string {
	t.Helper()
	for dir := startDir; dir != "/"; dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "errcode", "errcode.go")); err == nil {
			return dir
		}
	}
	t.Fatalf("%s is not inside the checkout", startDir)
	return ""
}

// Shared returns the path of a file in the folder "shared" beside the
// checkout, which holds public sample databases, or skips the test.
func Shared(t testing.TB, name string) string {
	t.Helper()
	dir := filepath.Join(Root(t), "..", "shared")
	if _, err := os.Stat(dir); err != nil {
		t.Skip("needs the sample databases in ../shared") // even in a full run, which cannot install them
	}
	path := filepath.Join(dir, name)
	if _, err := os.Stat(path); err != nil {
		Skip(t, "needs ../shared/%s", name)
	}
	return path
}

// CopyShared returns the path of a writable copy of a [Shared] file.
func CopyShared(t testing.TB, name string) string {
	t.Helper()
	data, err := os.ReadFile(Shared(t, name))
	require.NoError(t, err)
	path := filepath.Join(Dir(t), filepath.Base(name))
	require.NoError(t, os.WriteFile(path, data, 0o644))
	return path
}

// Dir returns a temporary folder that other users can enter, with a path short
// enough for sockets.
func Dir(t testing.TB) string {
	t.Helper()
	dir, err := openDir()
	require.NoError(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}

func openDir() (string, error) {
	dir, err := os.MkdirTemp("", "transom")
	if err != nil {
		return "", err
	}
	return dir, os.Chmod(dir, 0o755)
}

// Eventually waits until done reports true.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	if !settles(patience, done) {
		t.Fatalf("gave up waiting until %s", what)
	}
}

func settles(limit time.Duration, done func() bool) bool {
	deadline := time.Now().Add(limit)
	for pause := 200 * time.Microsecond; !done(); pause = min(2*pause, 50*time.Millisecond) {
		if time.Now().After(deadline) {
			return false
		}
		time.Sleep(pause)
	}
	return true
}
