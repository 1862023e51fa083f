package filewatch

import (
	"encoding/binary"
	"sync"

	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
)

// A Peek looks at the file without SQLite's locks. It is safe for concurrent use.
type Peek struct {
	mu    sync.RWMutex      // guards both fields, and so keeps their connection from closing
	file  sqlconn.File      // for a rollback journal
	index *sqlconn.WALIndex // for WAL mode
}

// Set says where to look. Both arguments belong to one connection, so call Set
// again before closing that.
func (p *Peek) Set(file sqlconn.File, index *sqlconn.WALIndex) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.file, p.index = file, index
}

// Signature changes with every commit by any program. It is 0 if unknown.
func (p *Peek) Signature() uint64 {
	p.mu.RLock()
	defer p.mu.RUnlock()
	if p.index != nil {
		return p.index.Checksum.Load()
	}
	if p.file == (sqlconn.File{}) {
		return 0
	}
	const format, changeCounter, schemaCookie = 18, 24, 40 // offsets in the header
	const walFormat = 2
	header := make([]byte, schemaCookie+4)
	if !p.file.ReadAt(header, 0) || header[format] == walFormat {
		return 0
	}
	return uint64(binary.BigEndian.Uint32(header[changeCounter:]))<<32 | uint64(binary.BigEndian.Uint32(header[schemaCookie:]))
}

// Latest returns the Signature of a file in WAL mode, and a count that includes
// every commit up to the one signed. Under a rollback journal both are 0.
func (p *Peek) Latest() (signature uint64, commits uint32) {
	p.mu.RLock()
	defer p.mu.RUnlock()
	if p.index == nil {
		return 0, 0
	}
	signature = p.index.Checksum.Load() // first, since a writer stores it last
	return signature, p.index.Commits.Load()
}

// Marks are what SQLite leaves behind when it writes.
type Marks struct {
	Signature                     uint64
	WAL                           bool // the rest is from the WAL index
	salt                          uint64
	Frames, backfilled, attempted uint32
}

// Marks returns the marks as they are now.
func (p *Peek) Marks() Marks {
	m := Marks{Signature: p.Signature()}
	p.mu.RLock()
	defer p.mu.RUnlock()
	if x := p.index; x != nil {
		m.WAL, m.Frames, m.backfilled, m.attempted = true, x.Frames.Load(), x.Backfilled.Load(), x.Attempted.Load()
		m.salt = x.Salt.Load()
	}
	return m
}

// Uncopied is the number of the WAL's frames that no checkpoint has copied into the file.
func (m Marks) Uncopied() int { return int(m.Frames) - int(m.backfilled) }

// checkpointedSince reports whether SQLite may have written to the file itself,
// and not just to its WAL.
func (m Marks) checkpointedSince(old Marks) bool {
	return !old.WAL || m.salt != old.salt || m.backfilled != old.backfilled || m.attempted != old.attempted || m.Frames < old.Frames
}
