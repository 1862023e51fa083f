package cwindow

import (
	"os"
	"runtime"

	"golang.org/x/sys/unix"

	"github.com/transom/transom/errcode"
)

// duplicate returns a close-on-exec copy of fd.
func duplicate(fd int, name string) (*os.File, error) {
	fd, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, errcode.Of(err).Errorf("cannot copy the descriptor of %q: %w", name, err)
	}
	return os.NewFile(uintptr(fd), name), nil
}

// keep returns a copy of a caller's file.
func keep(f *os.File, name string) (*os.File, error) {
	defer runtime.KeepAlive(f)
	fd := int(f.Fd())
	if fd < 0 {
		return nil, errcode.Closed.Errorf("the file to adopt is closed or nil")
	}
	return duplicate(fd, name)
}
