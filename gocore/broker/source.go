package broker

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/rundir"
)

// maxSourceBytes bounds a manifest or a policy file.
const maxSourceBytes = 16 << 20

// checkReadable refuses a file whose reading might never end.
func checkReadable(path string) (fs.FileInfo, error) {
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return nil, fmt.Errorf("%s: %w", path, errors.Unwrap(err))
	case !info.Mode().IsRegular():
		return nil, errcode.Invalid.Errorf("%s: it is not a regular file", path)
	case info.Size() > maxSourceBytes:
		return nil, errcode.Limit.Errorf("%s: it is larger than %d bytes", path, maxSourceBytes)
	}
	return info, nil
}

// checkSource says whether the broker may obey a file. Run by root, it obeys
// only what nobody but root could have written or put there.
func checkSource(path string) error {
	info, err := checkReadable(path)
	if err != nil || os.Geteuid() != 0 {
		return err
	}
	target, err := filepath.EvalSymlinks(path)
	if err != nil {
		return err
	}
	refuse := func(format string, args ...any) error {
		return errcode.Denied.Errorf("%s: a broker run by root refuses it, because %s", path, fmt.Sprintf(format, args...))
	}
	if info.Mode()&0o022 != 0 {
		return refuse("it is writable by other users (mode %04o)", info.Mode().Perm())
	}
	for _, name := range []string{path, target} {
		entry, err := os.Lstat(name)
		dir, dirErr := os.Stat(filepath.Dir(name))
		switch {
		case err != nil || dirErr != nil:
			return errors.Join(err, dirErr)
		case rundir.Owner(entry) != 0:
			return refuse("it belongs to uid %d", rundir.Owner(entry))
		case rundir.Owner(dir) != 0 || dir.Mode()&0o022 != 0 && dir.Mode()&fs.ModeSticky == 0:
			return refuse("the directory %s is writable by other users", filepath.Dir(name))
		}
	}
	return nil
}

// A stamp changes when a file's contents, owner or mode do.
type stamp struct {
	inode   uint64
	size    int64
	changed syscall.Timespec
}

func stampOf(path string) stamp {
	var st syscall.Stat_t
	if path == "" || syscall.Stat(path, &st) != nil {
		return stamp{}
	}
	return stamp{st.Ino, st.Size, st.Ctim}
}
