package shm

import (
	"errors"
	"io/fs"

	"golang.org/x/sys/unix"

	"github.com/transom/transom/errcode"
)

// A Mode says what is asked of a peer's memory.
type Mode int

// The modes. In each, the memory must be sealed against shrinking.
const (
	Read   Mode = iota // mapped read-only; the peer may go on writing
	Write              // mapped read-write
	Frozen             // mapped read-only; nobody can write it any more
)

// Inspect checks that fd is a memfd that is safe to map, and returns its size
// and seals.
func Inspect(fd int) (size int64, seals int, err error) {
	// The seals come first. Until they are seen the size may change, and other
	// calls may block on a file system that the peer runs.
	seals, err = unix.FcntlInt(uintptr(fd), unix.F_GET_SEALS, 0)
	if err != nil {
		return 0, 0, errcode.Protocol.Errorf("the descriptor of shared memory is not a memfd")
	}
	if seals&unix.F_SEAL_SHRINK == 0 {
		return 0, 0, errcode.Protocol.Errorf("shared memory is not sealed against shrinking")
	}
	var system unix.Statfs_t
	var stat unix.Stat_t
	if err := errors.Join(unix.Fstatfs(fd, &system), unix.Fstat(fd, &stat)); err != nil {
		return 0, 0, failure("inspect", err)
	}
	// Touching a huge page raises SIGBUS when the system has none left.
	if system.Type != unix.TMPFS_MAGIC {
		return 0, 0, errcode.Protocol.Errorf("shared memory is made of huge pages")
	}
	return stat.Size, seals, nil
}

// Adopt maps the first size bytes of a peer's memfd. The caller keeps fd.
func Adopt(fd, size int, mode Mode) (*Mem, error) {
	have, seals, err := Inspect(fd)
	if err != nil {
		return nil, err
	}
	if size < 0 || int64(size) > have {
		return nil, errcode.Protocol.Errorf("shared memory has %d bytes, not the %d announced", have, size)
	}
	prot, flags := unix.PROT_READ, unix.MAP_SHARED
	switch {
	case mode == Write:
		prot = readWrite
	case seals&unix.F_SEAL_WRITE != 0:
		flags = unix.MAP_PRIVATE // before Linux 6.7 this seal forbids even a read-only shared mapping
	case mode == Frozen:
		return nil, errcode.Protocol.Errorf("shared memory is not sealed against writing")
	}
	bytes, err := mapping(fd, size, prot, flags)
	if errors.Is(err, fs.ErrPermission) || errors.Is(err, unix.EBADF) {
		return nil, errcode.Protocol.Errorf("the seals or mode of shared memory forbid mapping it")
	}
	if err != nil {
		return nil, err
	}
	return newMem(bytes, -1), nil
}
