package content

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/grantfile"
)

// A Folder opens the regular files below one directory, for a [FileOpener].
// No name leads out of it. It follows no symbolic link, even one that stays
// inside, since that would give a file a second path with other rules.
//
// A Folder needs /proc, and is safe for concurrent use.
type Folder struct {
	root    *os.File // O_PATH
	refused []string // absolute paths, which need not exist
}

// NewFolder serves the files below dir, except those in refuse, under whatever
// name, and SQLite's side files for them. Name any open database there: merely
// opening and closing its file would drop this process's locks on it. The
// publication's grants file is always refused.
func NewFolder(dir string, refuse ...string) (*Folder, error) {
	f := &Folder{}
	for _, path := range refuse {
		path, err := filepath.Abs(path)
		if err != nil {
			return nil, err
		}
		f.refused = append(f.refused, withSideFiles(path, "-wal", "-shm", "-journal")...)
	}
	var err error
	if f.root, err = os.OpenFile(dir, unix.O_PATH|unix.O_DIRECTORY, 0); err != nil {
		return nil, errcode.Of(err).Errorf("cannot serve files: %w", err)
	}
	return f, nil
}

// withSideFiles lists path and its side files, both beside it and beside what it links to.
func withSideFiles(path string, suffixes ...string) []string {
	paths := []string{path}
	if target, err := filepath.EvalSymlinks(path); err == nil && target != path {
		paths = append(paths, target)
	}
	for _, p := range paths {
		for _, suffix := range suffixes {
			paths = append(paths, p+suffix)
		}
	}
	return paths
}

// Close lets go of the directory. Files that were opened stay open.
func (f *Folder) Close() error {
	if err := f.root.Close(); !errors.Is(err, os.ErrClosed) {
		return err
	}
	return nil
}

// Open opens the file that segments name, such as the tail of a URI. A mode
// that writes creates a missing file, for the provider's user alone, but never
// a directory. Errors do not show where the folder is.
func (f *Folder) Open(ctx context.Context, segments []string, mode Mode) (*File, error) {
	if err := mode.check(); err != nil {
		return nil, err
	}
	if err := checkFileName(segments); err != nil {
		return nil, err
	}
	refused := f.refused
	if g := AccessOf(ctx).guard; g != nil && g.store.file != "" {
		refused = slices.Concat(refused, withSideFiles(string(g.store.file), grantfile.DraftSuffix, grantfile.LockSuffix))
	}
	name := strings.Join(segments, "/")
	fd, err := f.open(segments, mode.Flags(), refused)
	if err != nil {
		return nil, errcode.Of(err).Errorf("cannot open the file %.200q: %w", name, err)
	}
	return NewFile(os.NewFile(uintptr(fd), name)), nil
}

func checkFileName(segments []string) error {
	if len(segments) == 0 {
		return errcode.Invalid.Errorf("the URI names no file")
	}
	for _, s := range segments {
		if s == "" || s == "." || s == ".." || len(s) > unix.NAME_MAX || strings.ContainsAny(s, "/\x00") {
			return errcode.Invalid.Errorf("%.200q cannot be the name of a file", s)
		}
	}
	return nil
}

var (
	errFileRefused = errcode.Denied.Errorf("it is one of the provider's own files")
	errFileLink    = errcode.Denied.Errorf("symbolic links are not followed")
	errFileKind    = errcode.Invalid.Errorf("it is not a regular file")
)

func (f *Folder) open(segments []string, flags int, refused []string) (int, error) {
	name := segments[len(segments)-1]
	dir, err := f.descend(segments[:len(segments)-1])
	if err != nil {
		return -1, err
	}
	defer dir.close()
	// By name first, or a journal that does not exist yet could be planted.
	for _, path := range refused {
		if strings.EqualFold(filepath.Base(path), name) && dir.is(filepath.Dir(path)) {
			return -1, errFileRefused
		}
	}
	if flags&os.O_CREATE != 0 {
		// O_EXCL follows no link, and opens nothing that was there before.
		if fd, err := openAt(dir.fd, name, flags|os.O_EXCL); !errors.Is(err, unix.EEXIST) {
			return fd, err
		}
	}
	file, err := pinAt(dir.fd, name)
	if err != nil {
		return -1, err
	}
	defer file.close()
	if file.stat.Mode&unix.S_IFMT != unix.S_IFREG {
		return -1, errFileKind
	}
	if slices.ContainsFunc(refused, file.is) {
		return -1, errFileRefused
	}
	// This reopens the very inode that was checked, whatever has its name by now.
	fd, err := openAt(unix.AT_FDCWD, "/proc/self/fd/"+strconv.Itoa(file.fd), flags&^os.O_CREATE)
	if errors.Is(err, unix.ENOENT) {
		return -1, errcode.Unsupported.Errorf("serving files needs /proc to be mounted")
	}
	return fd, err
}

// descend goes down one name at a time, so that no link is ever resolved.
func (f *Folder) descend(names []string) (dir pinned, err error) {
	root, err := f.root.SyscallConn()
	if err != nil || root.Control(func(fd uintptr) { dir, err = pinAt(int(fd), ".") }) != nil {
		return dir, errcode.Closed.Errorf("the folder is closed")
	}
	for i := 0; err == nil && i < len(names); i++ {
		parent := dir
		dir, err = pinAt(parent.fd, names[i])
		parent.close()
	}
	return dir, err
}

// A pinned file is held with O_PATH, which does not open it: no device is
// touched, no FIFO blocks, and closing it drops no lock.
type pinned struct {
	fd   int
	stat unix.Stat_t
}

func pinAt(dir int, name string) (p pinned, err error) {
	if p.fd, err = openAt(dir, name, unix.O_PATH|unix.O_NOFOLLOW); err != nil {
		return p, err
	}
	if err = unix.Fstat(p.fd, &p.stat); err == nil && p.stat.Mode&unix.S_IFMT == unix.S_IFLNK {
		err = errFileLink
	}
	if err != nil {
		p.close()
	}
	return p, err
}

// is reports whether path now leads to this same file.
func (p pinned) is(path string) bool {
	var other unix.Stat_t
	return unix.Stat(path, &other) == nil && other.Dev == p.stat.Dev && other.Ino == p.stat.Ino
}

func (p pinned) close() { _ = unix.Close(p.fd) }

func openAt(dir int, name string, flags int) (int, error) {
	for {
		fd, err := unix.Openat(dir, name, flags|unix.O_CLOEXEC, 0o600)
		if errors.Is(err, unix.ENOTDIR) {
			return -1, unix.ENOENT
		} else if !errors.Is(err, unix.EINTR) {
			return fd, err
		}
	}
}
