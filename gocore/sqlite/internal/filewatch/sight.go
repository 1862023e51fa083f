package filewatch

import (
	"golang.org/x/sys/unix"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
)

// A Stamp tells files, and states of one file, apart. It is zero for none.
type Stamp struct {
	device, inode uint64
	Size, written int64
}

// StampOf returns the stamp of the regular file at path.
func StampOf(path string) (Stamp, error) {
	var st unix.Stat_t
	if err := unix.Stat(path, &st); err != nil {
		return Stamp{}, err
	}
	if st.Mode&unix.S_IFMT != unix.S_IFREG {
		return Stamp{}, errcode.Invalid.Errorf("it is not a regular file")
	}
	return Stamp{uint64(st.Dev), st.Ino, st.Size, st.Mtim.Nano()}, nil //nolint:unconvert // Dev is narrower on some machines
}

// SameFile reports whether two stamps are of one file, in whatever state.
func (s Stamp) SameFile(other Stamp) bool { return s.device == other.device && s.inode == other.inode }

// A Sight is the file as one look found it.
type Sight struct {
	opened *Stamp // which opening of it
	file   Stamp
	header [100]byte // zero without a writer
	marks  Marks
	steady bool // SQLite was not writing to the file itself
}

// Look takes a sight of the file at path, whose stamp was *opened when it was
// opened. The writer's descriptor is zero if there is no writer.
func (p *Peek) Look(path string, opened *Stamp, writer sqlconn.File) Sight {
	now := Sight{opened: opened, marks: p.Marks()}
	now.file, _ = StampOf(path)
	writer.ReadAt(now.header[:], 0) // what is missing stays zero
	after := p.Marks()
	untouched := after == now.marks || after.WAL && !after.checkpointedSince(now.marks) // a commit goes only to the WAL
	now.steady = untouched && now.marks.attempted <= now.marks.backfilled
	return now
}

// AsOpened reports whether the file has not been written since it was opened.
func (s Sight) AsOpened() bool { return s.file == *s.opened }

// OverwrittenSince reports whether something other than SQLite, such as cp,
// wrote the file between two sights. SQLite might not notice, and would mix the
// pages it has cached with the new ones.
func (s Sight) OverwrittenSince(last Sight) bool {
	if s.opened != last.opened || s.file == last.file || !s.steady || !last.steady {
		return false
	}
	if s.marks.WAL {
		return !s.marks.checkpointedSince(last.marks)
	}
	// Under a rollback journal every commit raises the signature. Without
	// one, this is a WAL whose index cannot be seen, and there is no telling.
	return last.marks.Signature != 0 && s.marks.Signature <= last.marks.Signature
}

// Unlike reports whether two sights are certainly of different contents. A new
// time alone may come from touch.
func (s Sight) Unlike(old Sight) bool {
	var unknown [len(s.header)]byte
	return s.file.SameFile(old.file) &&
		(s.file.Size != old.file.Size || s.header != old.header && s.header != unknown && old.header != unknown)
}
