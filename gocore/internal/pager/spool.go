package pager

import (
	"cmp"
	"os"
	"slices"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/page"
	"github.com/transom/transom/internal/quota"
)

// spoolMemory is how much of a result is kept on the heap, to spare small
// results a file.
const spoolMemory = 32 << 10

// Storage says where spooled rows go.
type Storage struct {
	Dir   string         // "" for $TMPDIR, else /var/tmp, which unlike /tmp is seldom memory
	Quota *quota.Counter // bytes
}

// A spool keeps the images of pages, in an unlinked file.
type spool struct {
	Storage
	entries []entry // in order of start; no two overlap
	file    *os.File
	end     int64 // of the file
	taken   int   // from the quota
	owed    int   // bytes of precious pages that the quota has not covered
}

type entry struct {
	start, rows int
	layout      page.Layout
	size        int
	offset      int64
	image       []byte // in place of offset, for a page on the heap
}

// find returns the entry that holds row pos. Failing that it returns the next
// one after, or nil.
func (s *spool) find(pos int) (e *entry, holds bool) {
	i, _ := slices.BinarySearchFunc(s.entries, pos, func(e entry, pos int) int {
		return cmp.Compare(e.start+e.rows-1, pos)
	})
	if i == len(s.entries) {
		return nil, false
	}
	return &s.entries[i], s.entries[i].start <= pos
}

// add keeps a page, unless some of its rows are kept already. If that fails
// and the page is precious, it stays on the heap and add still fails.
func (s *spool) add(p Span, precious bool) error {
	if e, _ := s.find(p.Start); p.Rows == 0 || e != nil && e.start < p.Start+p.Rows {
		return nil
	}
	head, tail := p.Image()
	e := entry{start: p.Start, rows: p.Rows, layout: p.Layout, size: len(head) + len(tail), offset: s.end}
	onHeap := s.taken+e.size <= spoolMemory
	err := s.Quota.Take(e.size)
	if err == nil && !onHeap {
		if err = s.write(head, tail); err != nil {
			s.Quota.Give(e.size)
		}
	}
	switch {
	case err == nil:
		s.taken += e.size
	case precious:
		onHeap = true
		s.owed += e.size
	default:
		return err
	}
	if onHeap {
		e.image = append(append(make([]byte, 0, e.size), head...), tail...)
	}
	i, _ := slices.BinarySearchFunc(s.entries, e.start, func(e entry, start int) int { return cmp.Compare(e.start, start) })
	s.entries = slices.Insert(s.entries, i, e)
	return err
}

// makeRoom fails unless the quota covers what is owed, and could cover size more.
func (s *spool) makeRoom(size int) error {
	if err := s.Quota.Take(s.owed + size); err != nil {
		return err
	}
	s.Quota.Give(size)
	s.taken, s.owed = s.taken+s.owed, 0
	return nil
}

func (s *spool) write(head, tail []byte) (err error) {
	if s.file == nil {
		s.file, err = UnlinkedFile(s.Dir)
	}
	if err == nil {
		_, err = s.file.WriteAt(head, s.end)
	}
	if err == nil {
		_, err = s.file.WriteAt(tail, s.end+int64(len(head)))
	}
	if err != nil {
		return errcode.Of(err).Errorf("cannot spool rows: %w", err)
	}
	s.end += int64(len(head) + len(tail))
	return nil
}

// UnlinkedFile makes a private file with no name, in dir or in the default
// that [Storage] describes.
func UnlinkedFile(dir string) (*os.File, error) {
	f, err := os.CreateTemp(cmp.Or(dir, os.Getenv("TMPDIR"), "/var/tmp"), "transom-spool-")
	if err != nil && dir == "" {
		f, err = os.CreateTemp("/tmp", "transom-spool-")
	}
	if err != nil {
		return nil, err
	}
	if err := os.Remove(f.Name()); err != nil {
		f.Close()
		return nil, err
	}
	return f, nil
}

// load copies an entry's image to the start of mem.
func (s *spool) load(e *entry, mem []byte) error {
	if e.image != nil {
		copy(mem, e.image)
	} else if _, err := s.file.ReadAt(mem[:e.size], e.offset); err != nil {
		return errcode.IO.Errorf("cannot read spooled rows: %w", err)
	}
	return nil
}

func (s *spool) close() {
	if s.file != nil {
		s.file.Close()
	}
	s.Quota.Give(s.taken)
	*s = spool{}
}
