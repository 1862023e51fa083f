// Package page owns the bytes of a window as Go sees them: finding a cell in
// either layout, converting its value, and writing stacked pages.
//
// A peer may rewrite a page at any moment. The reader therefore loads each
// offset once and checks it before use, and the writer never reads back.
// docs/windows.md specifies the layouts; native/window.h is the C counterpart.
package page

import (
	"encoding/binary"
	"math"
	"unsafe"

	"github.com/transom/transom/errcode"
)

// A Layout is an arrangement of rows in a window.
type Layout uint32

// The layouts. The numbers are part of the wire protocol.
const (
	Chunked Layout = 0
	Stacked Layout = 1
)

// Sizes in bytes.
const (
	RecordSize = 12 // a cell of a chunked page
	SlotSize   = 16 // a cell of a stacked page
	// ChunkedStart is what a chunked page takes before it has any row.
	ChunkedStart = headerSize + chunkSize
	// MaxSize is the most that a page can span.
	MaxSize = math.MaxInt32

	headerSize = 16
	chunkRows  = 100
	chunkLink  = 4 * chunkRows
	chunkSize  = chunkLink + 4
)

var le = binary.LittleEndian

// A Page is a window's memory and shape. Stacked slots count down from
// len(Mem), so an image with its free gap cut out is as good as the whole.
// The counts in a chunked header are not consulted.
type Page struct {
	Mem        []byte
	Layout     Layout
	Rows, Cols int
}

// check reports whether a page of this size could have this shape.
func (p Page) check() error {
	rows, cols, size := uint64(p.Rows), uint64(p.Cols), uint64(len(p.Mem))
	fits := rows <= MaxSize && cols <= MaxSize && size <= MaxSize
	switch p.Layout {
	case Chunked:
		chunks := (rows + chunkRows - 1) / chunkRows
		fits = fits && rows*cols <= size && (rows == 0 || headerSize+chunks*chunkSize+rows*cols*RecordSize <= size)
	case Stacked:
		fits = fits && rows*cols <= size/SlotSize
	default:
		return errcode.Protocol.Errorf("unknown window layout %d", p.Layout)
	}
	if !fits {
		return errcode.Protocol.Errorf("a window of %d bytes cannot hold %d rows of %d columns", size, p.Rows, p.Cols)
	}
	return nil
}

// A Reader finds the rows of one page. The zero value has none. Seek may be
// called from several goroutines at once; the other methods may not.
type Reader struct {
	page   Page
	chunks []uint32 // where each chunk starts; all lie inside the page
}

// Reset turns the reader to p. After an error it has no rows.
func (r *Reader) Reset(p Page) error {
	r.page, r.chunks = p, r.chunks[:0]
	return r.Resize(p.Rows)
}

// Resize follows a page whose writer has added or removed rows at the end.
func (r *Reader) Resize(rows int) error {
	r.page.Rows = rows
	err := r.page.check()
	if err == nil && r.page.Layout == Chunked {
		err = r.index((rows + chunkRows - 1) / chunkRows)
	}
	if err != nil {
		r.page = Page{}
	}
	return err
}

func (r *Reader) index(chunks int) error {
	mem := r.page.Mem
	r.chunks = r.chunks[:min(chunks, len(r.chunks))]
	for n := len(r.chunks); n < chunks; n++ {
		at := uint32(headerSize)
		if n > 0 {
			at = le.Uint32(mem[r.chunks[n-1]+chunkLink:])
		}
		if at < headerSize || uint64(at)+chunkSize > uint64(len(mem)) {
			return errcode.Protocol.Errorf("chunk %d lies at %d, outside a window of %d bytes", n, at, len(mem))
		}
		r.chunks = append(r.chunks, at)
	}
	return nil
}

// Copy sets the cells of into to those of a row.
func (r *Reader) Copy(row int, into *Draft) error {
	var cells Row
	if err := r.Seek(row, &cells); err != nil {
		return err
	}
	for col := range r.page.Cols {
		v, err := cells.Value(col)
		if err != nil {
			return err
		}
		into.Set(col, v)
	}
	return nil
}

// Seek points into at a row. After an error into has no columns.
func (r *Reader) Seek(row int, into *Row) error {
	p := &r.page
	if uint(row) >= uint(p.Rows) {
		*into = Row{}
		return errcode.Range.Errorf("no row %d in a window of %d rows", row, p.Rows)
	}
	if p.Cols == 0 {
		*into = Row{}
		return nil
	}
	at, stride := len(p.Mem)-SlotSize*(row*p.Cols+1), -SlotSize
	if p.Layout == Chunked {
		entry := r.chunks[uint(row)/chunkRows] + 4*(uint32(row)%chunkRows)
		dir := le.Uint32(p.Mem[entry:])
		if dir < ChunkedStart || uint64(dir)+uint64(p.Cols)*RecordSize > uint64(len(p.Mem)) {
			*into = Row{}
			return errcode.Protocol.Errorf("row %d lies at %d, outside a window of %d bytes", row, dir, len(p.Mem))
		}
		at, stride = int(dir), RecordSize
	}
	into.mem, into.first, into.stride, into.cols = p.Mem, unsafe.Pointer(&p.Mem[at]), stride, uint(p.Cols)
	return nil
}
