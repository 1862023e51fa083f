// Package shm owns shared memory: making and sealing memfds, checking those
// that a peer sends, and counting the references to a mapping.
//
// Touching a mapping past the end of its file raises SIGBUS, so nothing is
// mapped unless it is sealed against shrinking.
package shm

import (
	"errors"
	"os"
	"strings"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/transom/transom/errcode"
)

const (
	fixedSize = unix.F_SEAL_SHRINK | unix.F_SEAL_GROW
	readWrite = unix.PROT_READ | unix.PROT_WRITE
	maxName   = 249 // memfd_create(2)
)

// A Mem is a mapping of a memfd. It starts with one reference. Retain and
// Release are safe for concurrent use.
type Mem struct {
	bytes []byte
	fd    int
	refs  atomic.Int32
}

func newMem(bytes []byte, fd int) *Mem {
	m := &Mem{bytes: bytes, fd: fd}
	m.refs.Store(1)
	return m
}

// Create makes zeroed memory that only this mapping can write.
func Create(name string, size int) (*Mem, error) {
	return create(name, size, readWrite, unix.F_SEAL_FUTURE_WRITE|unix.F_SEAL_SEAL)
}

// CreateForPeer makes memory for a peer to write. It is read-only here.
func CreateForPeer(name string, size int) (*Mem, error) {
	return create(name, size, unix.PROT_READ, unix.F_SEAL_SEAL)
}

// CreateOpen is CreateForPeer for memory that can be sealed further.
func CreateOpen(name string, size int) (*Mem, error) {
	return create(name, size, unix.PROT_READ, 0)
}

func create(name string, size, prot, seals int) (*Mem, error) {
	if size < 0 {
		return nil, errcode.Invalid.Errorf("shared memory cannot have %d bytes", size)
	}
	fd, err := memfd(name)
	if err != nil {
		return nil, err
	}
	m := newMem(nil, fd)
	if err = failure("size", unix.Ftruncate(fd, int64(size))); err == nil {
		m.bytes, err = mapping(fd, size, prot, unix.MAP_SHARED)
	}
	if err == nil {
		err = Seal(fd, fixedSize|seals)
	}
	if err != nil {
		m.Release()
		return nil, err
	}
	return m, nil
}

func memfd(name string) (int, error) {
	const flags = unix.MFD_CLOEXEC | unix.MFD_ALLOW_SEALING
	name = strings.ReplaceAll(name[:min(len(name), maxName)], "\x00", " ")
	fd, err := unix.MemfdCreate(name, flags|unix.MFD_NOEXEC_SEAL)
	if errors.Is(err, unix.EINVAL) { // before Linux 6.3
		fd, err = unix.MemfdCreate(name, flags)
	}
	return fd, failure("create", err)
}

func mapping(fd, size, prot, flags int) ([]byte, error) {
	if size == 0 {
		return []byte{}, nil
	}
	bytes, err := unix.Mmap(fd, 0, size, prot, flags)
	return bytes, failure("map", err)
}

// Seal adds seals to a memfd.
func Seal(fd, seals int) error {
	_, err := unix.FcntlInt(uintptr(fd), unix.F_ADD_SEALS, seals)
	return failure("seal", err)
}

func failure(verb string, err error) error {
	if err == nil {
		return nil
	}
	return errcode.Of(err).Errorf("cannot %s shared memory: %w", verb, err)
}

// NewFile returns an empty memfd to write to and then [Freeze].
func NewFile(name string) (*os.File, error) {
	fd, err := memfd(name)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fd), name), nil
}

// Freeze seals a file from [NewFile] against every change.
func Freeze(f *os.File) error {
	raw, err := f.SyscallConn()
	if err != nil {
		return err
	}
	var sealErr error
	err = raw.Control(func(fd uintptr) { sealErr = Seal(int(fd), fixedSize|unix.F_SEAL_WRITE|unix.F_SEAL_SEAL) })
	return errors.Join(err, sealErr)
}

// Bytes returns the mapping. It expires at the last Release.
func (m *Mem) Bytes() []byte { return m.bytes }

// Populate faults in the first size bytes for writing, which is cheaper than a
// page at a time. It is only a hint, and does nothing before Linux 5.14.
func (m *Mem) Populate(size int) { _ = unix.Madvise(m.bytes[:size], unix.MADV_POPULATE_WRITE) }

// FD returns the descriptor, which m still owns, or -1 for adopted memory.
func (m *Mem) FD() int { return m.fd }

// Retain adds a reference. The caller must hold one already.
func (m *Mem) Retain() { m.refs.Add(1) }

// Release drops a reference. The last one unmaps the memory.
func (m *Mem) Release() {
	if m.refs.Add(-1) != 0 {
		return
	}
	// Neither call can fail on what this package made.
	if len(m.bytes) > 0 {
		_ = unix.Munmap(m.bytes)
	}
	if m.fd >= 0 {
		_ = unix.Close(m.fd)
	}
}
