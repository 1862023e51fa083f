// Package rundir owns the runtime directory, where providers and the broker
// listen: finding it, naming its files, claiming and dialing its sockets, and
// judging who may answer on them. docs/broker.md describes the files.
package rundir

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/transom/transom/errcode"
)

// DirVar is the environment variable that names the runtime directory.
const DirVar = "TRANSOM_DIR"

const systemDir = "/run/transom"

// Default returns the directory in which this process publishes, and makes it
// if need be.
func Default() (string, error) {
	dir := preferred()
	return dir, Make(dir)
}

// Search returns the directories in which to look for a provider, in order:
// only dir, unless that is empty. They need not exist.
func Search(dir string) []string {
	if dir != "" {
		return []string{absolute(dir)}
	}
	if dir = preferred(); dir == systemDir {
		return []string{dir}
	}
	return []string{dir, systemDir}
}

// Make creates a runtime directory, unless it exists.
func Make(dir string) error {
	// Other users must be able to reach the sockets: a provider's policy is what admits them.
	mode := fs.FileMode(0o755)
	if dir == privateDir() {
		mode = 0o700
	}
	err := os.MkdirAll(filepath.Dir(dir), 0o755)
	if err == nil {
		err = os.Mkdir(dir, mode)
	}
	if err == nil {
		err = os.Chmod(dir, mode) // whatever the umask
	}
	if err != nil && !errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("cannot make the runtime directory: %w", err)
	}
	return checkPrivate(dir)
}

func preferred() string {
	if dir := os.Getenv(DirVar); dir != "" {
		return absolute(dir)
	}
	if base := os.Getenv("XDG_RUNTIME_DIR"); filepath.IsAbs(base) {
		return filepath.Join(base, "transom")
	}
	return privateDir()
}

func privateDir() string {
	return absolute(filepath.Join(os.TempDir(), fmt.Sprintf("transom-%d", uint32(os.Geteuid()))))
}

// checkPrivate guards the last-resort directory. Its name can be guessed, so
// another user may have made it first.
func checkPrivate(dir string) error {
	if dir != privateDir() {
		return nil
	}
	info, err := os.Lstat(dir)
	if err != nil {
		return err
	}
	if !info.IsDir() || Owner(info) != os.Geteuid() || info.Mode().Perm()&0o077 != 0 {
		return errcode.Denied.Errorf("%s is not a directory of uid %d with mode 0700: remove it or set %s", dir, os.Geteuid(), DirVar)
	}
	return nil
}

func absolute(dir string) string {
	if abs, err := filepath.Abs(dir); err == nil {
		return abs
	}
	return dir
}

// Owner returns the uid that owns a file.
func Owner(info fs.FileInfo) int {
	return int(info.Sys().(*syscall.Stat_t).Uid)
}

// absent reports whether err says that a path leads nowhere.
func absent(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR)
}
