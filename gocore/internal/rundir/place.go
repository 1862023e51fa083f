package rundir

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/transom/transom/errcode"
)

// A place is where one socket and its side files live.
type place struct {
	dir, name string
}

func (p place) socket() string { return filepath.Join(p.dir, p.name) }
func (p place) marker() string { return filepath.Join(p.dir, "."+p.name+".live") }
func (p place) lock() string   { return filepath.Join(p.dir, "."+p.name+".lock") }

// Scratch returns a fresh path in dir, for a file that will be renamed once it
// is complete.
func Scratch(dir string) string { return filepath.Join(dir, ".new-"+rand.Text()[:16]) }

// locate finds the place of a name, following its delegation if it has one.
func locate(dir, name string) (place, error) {
	p := place{dir, name}
	if name == "" {
		return p, errcode.Invalid.Errorf("the authority is empty")
	}
	if err := checkPrivate(dir); err != nil {
		return p, err
	}
	link, err := os.Lstat(p.socket())
	if err != nil || link.Mode()&fs.ModeSymlink == 0 {
		return p, nil // whoever uses the place meets the same error, and can say more
	}
	if !trusted(dir, Owner(link)) {
		return p, errcode.Denied.Errorf("%s is a link made by uid %d, who does not own the directory", p.socket(), Owner(link))
	}
	target, err := os.Readlink(p.socket())
	if err != nil {
		return p, err
	}
	if !filepath.IsAbs(target) {
		target = filepath.Join(dir, target)
	}
	return place{filepath.Dir(target), filepath.Base(target)}, nil
}

// pin opens a path itself, not what it links to. While the file is open its
// inode number cannot pass to another file.
func pin(path string) (*os.File, error) {
	return os.OpenFile(path, unix.O_PATH|unix.O_NOFOLLOW, 0)
}

// pinSocket is pin for what must be a socket.
func pinSocket(path string) (*os.File, error) {
	f, err := pin(path)
	if err != nil {
		return nil, err
	}
	if info, err := f.Stat(); err != nil || info.Mode()&fs.ModeSocket == 0 {
		f.Close()
		return nil, fmt.Errorf("%s: %w", path, unix.ENOTSOCK)
	}
	return f, nil
}

// maxSocketPath is the longest path that fits a socket address.
const maxSocketPath = 107

// shortPath names an open file in a few bytes, however long its real path.
func shortPath(f *os.File) string { return fmt.Sprintf("/proc/self/fd/%d", f.Fd()) }

// isAt reports whether path still names the open file f.
func isAt(f *os.File, path string) bool {
	mine, err := f.Stat()
	there, err2 := os.Lstat(path)
	return err == nil && err2 == nil && os.SameFile(mine, there)
}

// discard removes path if it still names f, and closes f, which may be nil.
func discard(f *os.File, path string) error {
	if f == nil {
		return nil
	}
	defer f.Close()
	if !isAt(f, path) {
		return nil
	}
	if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}
