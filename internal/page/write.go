package page

import (
	"slices"

	"github.com/transom/transom/errcode"
)

// keptBytes bounds the buffer that a Draft carries from row to row, so that
// one huge value is not held for the rest of a scan.
const keptBytes = 4 << 20

// A Draft is one row being made. It copies what it is given. It is for one
// goroutine.
type Draft struct {
	cells []cell
	buf   []byte
	err   error
}

// A cell's word is a number's bits, or a payload's length above its offset in buf.
type cell struct {
	typ  Type
	word uint64
}

// Reset starts a row of NULLs and forgets any error.
func (d *Draft) Reset(cols int) {
	d.cells = slices.Grow(d.cells[:0], cols)[:cols]
	clear(d.cells)
	if cap(d.buf) > keptBytes {
		d.buf = nil
	}
	d.buf, d.err = d.buf[:0], nil
}

// Cols returns the number of columns.
func (d *Draft) Cols() int { return len(d.cells) }

// Set stores v. A bad column or type is kept for Err.
func (d *Draft) Set(col int, v Value) {
	switch {
	case uint(col) >= uint(len(d.cells)):
		d.Fail(noColumn(col, len(d.cells)))
	case v.Type == Null:
		d.cells[col] = cell{}
	case v.Type <= Float:
		d.cells[col] = cell{v.Type, v.Bits}
	case v.Type > Blob:
		d.Fail(unknownType(col, v.Type))
	case d.reserve(col, v.Type, len(v.Bytes)):
		d.buf = append(d.buf, v.Bytes...)
	}
}

// SetText is Set for a string.
func (d *Draft) SetText(col int, s string) {
	if uint(col) >= uint(len(d.cells)) {
		d.Fail(noColumn(col, len(d.cells)))
	} else if d.reserve(col, Text, len(s)) {
		d.buf = append(d.buf, s...)
	}
}

// reserve points a cell at the n bytes that the caller will append to buf.
func (d *Draft) reserve(col int, typ Type, n int) bool {
	// Each cell may add a slot, a terminator and padding.
	if uint64(len(d.buf))+uint64(n)+uint64(len(d.cells))*(SlotSize+4) > MaxSize {
		d.Fail(errcode.Limit.Errorf("the %d bytes of column %d make the row larger than the largest window (%d)", n, col, MaxSize))
		return false
	}
	d.cells[col] = cell{typ, uint64(n)<<32 | uint64(len(d.buf))}
	return true
}

// Value returns a cell, whose Bytes expire at the next Reset. A bad column
// reads as NULL and is kept for Err.
func (d *Draft) Value(col int) Value {
	if uint(col) >= uint(len(d.cells)) {
		d.Fail(noColumn(col, len(d.cells)))
		return Value{}
	}
	c := d.cells[col]
	if c.typ < Text {
		return Value{Type: c.typ, Bits: c.word}
	}
	return Value{Type: c.typ, Bytes: d.payload(c)}
}

func (d *Draft) payload(c cell) []byte {
	start := uint32(c.word)
	end := start + uint32(c.word>>32)
	return d.buf[start:end:end]
}

// stored is the size that a Text or Blob's record gives.
func (c cell) stored() int { return int(c.word>>32) + int(Blob-c.typ) }

func pad(n int) int { return (n + 3) &^ 3 }

// Size returns the bytes that the row takes in a stacked page.
func (d *Draft) Size() int {
	size := SlotSize * len(d.cells)
	for _, c := range d.cells {
		if c.typ >= Text {
			size += pad(c.stored())
		}
	}
	return size
}

// Fail keeps err for Err, unless there is an earlier one.
func (d *Draft) Fail(err error) {
	if d.err == nil {
		d.err = err
	}
}

// Err returns the first error since Reset.
func (d *Draft) Err() error { return d.err }

// A Writer makes a stacked page. It writes every byte that it counts as used,
// so nothing that was in the memory shows through. It is for one goroutine.
type Writer struct {
	mem        []byte
	cols, rows int
	head, tail int // the free gap
}

// Reset starts an empty page in mem.
func (w *Writer) Reset(mem []byte, cols int) {
	*w = Writer{mem: mem, cols: cols, tail: len(mem)}
}

// Append adds a row, which must have the page's number of columns. It reports
// false, having changed nothing, if there is no room.
func (w *Writer) Append(d *Draft) bool {
	if d.Size() > w.tail-w.head {
		return false
	}
	for _, c := range d.cells[:w.cols] {
		word := c.word
		if c.typ >= Text {
			size := c.stored()
			word = uint64(size)<<32 | uint64(w.head)
			end := w.head + pad(size)
			if size > 0 {
				le.PutUint32(w.mem[end-4:], 0) // the terminator and padding
				copy(w.mem[w.head:], d.payload(c))
			}
			w.head = end
		}
		w.tail -= SlotSize
		slot := (*[SlotSize]byte)(w.mem[w.tail:])
		le.PutUint32(slot[:], uint32(c.typ))
		le.PutUint64(slot[4:], word)
		le.PutUint32(slot[RecordSize:], 0)
	}
	w.rows++
	return true
}

// Rows returns the number of rows appended.
func (w *Writer) Rows() int { return w.rows }

// Used returns the bytes in use at the start and at the end of the memory.
func (w *Writer) Used() (head, tail int) { return w.head, len(w.mem) - w.tail }
