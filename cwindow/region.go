package cwindow

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/page"
	"github.com/transom/transom/internal/shm"
	"github.com/transom/transom/internal/window"
)

// A Region is a reference to named shared memory of a fixed size. It is an
// [io.ReaderAt] and an [io.WriterAt], and is safe for concurrent use.
type Region struct{ h window.Ref[region] }

// Reads go through a read-only mapping. Writes go through the descriptor, so
// that a seal stops them in every process at once.
type region struct {
	mem      *shm.Mem
	file     *os.File
	unpinned bool
}

// NewRegion makes size zeroed bytes. The name shows in /proc and in errors.
func NewRegion(name string, size int) (*Region, error) {
	mem, err := shm.CreateOpen(name, size)
	if err != nil {
		return nil, err
	}
	defer mem.Release()
	file, err := duplicate(mem.FD(), name)
	if err != nil {
		return nil, err
	}
	return openRegion(name, file)
}

// AdoptRegion joins a region whose [Region.Export] has reached this process.
// The caller still closes f. The error is errcode.Protocol unless f is a memfd
// that is sealed against shrinking.
func AdoptRegion(f *os.File) (*Region, error) {
	file, err := keep(f, "region")
	if err != nil {
		return nil, err
	}
	link, _ := os.Readlink(fmt.Sprintf("/proc/self/fd/%d", file.Fd())) // without /proc it has no name
	return openRegion(strings.TrimSuffix(strings.TrimPrefix(link, "/memfd:"), " (deleted)"), file)
}

// openRegion takes file, even if it fails.
func openRegion(name string, file *os.File) (*Region, error) {
	s := region{file: file}
	size, _, err := shm.Inspect(int(file.Fd()))
	if err == nil && size > page.MaxSize {
		err = errcode.Limit.Errorf("a region cannot have %d bytes; the most is %d", size, page.MaxSize)
	}
	if err == nil {
		s.mem, err = shm.Adopt(int(file.Fd()), int(size), shm.Read)
	}
	if err != nil {
		file.Close()
		return nil, err
	}
	shared := window.Share("region", name, s, func(s *region) {
		s.mem.Release()
		s.file.Close()
	})
	defer shared.Release()
	r := new(Region)
	r.h.Open(shared)
	return r, nil
}

// Clone returns another reference to the same region, to be closed by itself.
func (r *Region) Clone() *Region {
	other := new(Region)
	r.h.CloneInto(&other.h)
	return other
}

// Close drops this reference. The memory goes when no process has one.
func (r *Region) Close() error {
	r.h.Close()
	return nil
}

// Name returns the name that the region was made with.
func (r *Region) Name() string { return r.h.Name() }

// Size returns the size in bytes, or 0 after Close.
func (r *Region) Size() int {
	return window.Peek(&r.h, func(s *region) int { return len(s.mem.Bytes()) })
}

// Export returns a new descriptor to pass to another process. The caller
// closes it. Its holder can write until the region is made read-only.
func (r *Region) Export() (f *os.File, err error) {
	err = r.h.Use(func(s *region) (err error) {
		f, err = keep(s.file, r.h.Name())
		return err
	})
	return f, err
}

// pinned runs f with the bytes from off on.
func (r *Region) pinned(off int64, f func(s *region, rest []byte) error) error {
	return r.h.Use(func(s *region) error {
		all := s.mem.Bytes()
		if s.unpinned {
			return errcode.Expired.Errorf("region %q was purged; pin it again", r.h.Name())
		}
		if off < 0 {
			return errcode.Range.Errorf("no offset %d in region %q", off, r.h.Name())
		}
		return f(s, all[min(off, int64(len(all))):])
	})
}

// ReadAt copies bytes out. It gives [io.EOF] if the region ends before p is full.
func (r *Region) ReadAt(p []byte, off int64) (n int, err error) {
	err = r.pinned(off, func(_ *region, rest []byte) error {
		if n = copy(p, rest); n < len(p) {
			return io.EOF
		}
		return nil
	})
	return n, err
}

// View returns all the bytes. It points into the region, and shows later
// writes. Do not modify it; it expires at Close.
func (r *Region) View() (b []byte, err error) {
	err = r.pinned(0, func(_ *region, all []byte) error {
		b = all
		return nil
	})
	return b, err
}

// WriteAt copies bytes in. If they would pass the end it writes none, and
// gives errcode.Range.
func (r *Region) WriteAt(p []byte, off int64) (n int, err error) {
	err = r.pinned(off, func(s *region, rest []byte) (err error) {
		if len(p) > len(rest) {
			return errcode.Range.Errorf("%d bytes at %d pass the end of region %q", len(p), off, r.h.Name())
		}
		n, err = s.file.WriteAt(p, off)
		return r.refused("write", err)
	})
	return n, err
}

// refused names the cause of a failed change.
func (r *Region) refused(verb string, err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, fs.ErrPermission), errors.Is(err, unix.EBADF):
		return errcode.ReadOnly.Errorf("cannot %s region %q: it is read-only", verb, r.h.Name())
	}
	return errcode.Of(err).Errorf("cannot %s region %q: %w", verb, r.h.Name(), err)
}

// MakeReadOnly stops writes and purges for good, in every process. It does
// not bind a mapping that some holder has already made for itself, and it fails
// if a holder has forbidden further seals.
func (r *Region) MakeReadOnly() error {
	return r.h.Use(func(s *region) error {
		fd := int(s.file.Fd())
		_, seals, err := shm.Inspect(fd)
		if err != nil || seals&(unix.F_SEAL_WRITE|unix.F_SEAL_FUTURE_WRITE) != 0 {
			return err
		}
		return shm.Seal(fd, unix.F_SEAL_FUTURE_WRITE)
	})
}

// Unpin purges the region: its memory goes back to the system at once. Until
// Pin, reads and writes in this process give errcode.Expired, and other
// processes read zeros. A read-only region cannot be purged; close it instead.
func (r *Region) Unpin() error {
	return r.h.Use(func(s *region) error {
		const punch = unix.FALLOC_FL_PUNCH_HOLE | unix.FALLOC_FL_KEEP_SIZE
		// Only a whole page is freed, and the last one may be partly used.
		size := int64(len(s.mem.Bytes())) + int64(os.Getpagesize())
		if err := unix.Fallocate(int(s.file.Fd()), punch, 0, size); err != nil {
			return r.refused("purge", err)
		}
		s.unpinned = true
		return nil
	})
}

// Pin makes the region usable again, and reports whether it was purged and so
// must be filled anew.
func (r *Region) Pin() (purged bool, err error) {
	err = r.h.Use(func(s *region) error {
		purged, s.unpinned = s.unpinned, false
		return nil
	})
	return purged, err
}
