package page

import (
	"unsafe"

	"github.com/transom/transom/errcode"
)

// A Row is a run of records that is known to lie inside its page. It expires
// with the page's memory. The zero Row has no columns.
//
// Int64, Float64 and Bytes are kept small enough to inline. They report false
// for anything but a sound cell of their own class; Value then says why.
type Row struct {
	mem    []byte
	first  unsafe.Pointer // the record of column 0
	stride int
	cols   uint
}

type record [RecordSize]byte

// Int64 returns the value of an Integer cell.
func (r *Row) Int64(col int) (int64, bool) {
	if uint(col) >= r.cols {
		return 0, false
	}
	rec := (*record)(unsafe.Add(r.first, col*r.stride))
	return int64(le.Uint64(rec[4:])), Type(le.Uint32(rec[:])) == Integer
}

// Float64 returns the value of a Float cell.
func (r *Row) Float64(col int) (float64, bool) {
	if uint(col) >= r.cols {
		return 0, false
	}
	rec := (*record)(unsafe.Add(r.first, col*r.stride))
	bits := le.Uint64(rec[4:])
	return *(*float64)(unsafe.Pointer(&bits)), Type(le.Uint32(rec[:])) == Float
}

// Bytes returns a Blob, or a Text without its terminator. It points into the
// page. Do not modify it; it expires with the page's memory.
func (r *Row) Bytes(col int) (b []byte, ok bool) {
	if uint(col) < r.cols {
		rec := (*record)(unsafe.Add(r.first, col*r.stride))
		// trim is 1 for Text, 0 for Blob, and more for any other type.
		trim, word := uint64(uint32(Blob)-le.Uint32(rec[:])), le.Uint64(rec[4:])
		if end := word<<32>>32 + word>>32; trim <= min(1, word>>32) && end <= uint64(len(r.mem)) {
			return r.mem[uint32(word) : end-trim : end-trim], true
		}
	}
	return
}

// Type returns the type of a cell, if that is one of the five.
func (r *Row) Type(col int) (Type, bool) {
	if uint(col) >= r.cols {
		return Null, false
	}
	t := Type(le.Uint32((*record)(unsafe.Add(r.first, col*r.stride))[:]))
	return t, t <= Blob
}

// Value returns any cell. Its Bytes point into the page, as those of
// [Row.Bytes] do.
func (r *Row) Value(col int) (Value, error) {
	if uint(col) >= r.cols {
		return Value{}, noColumn(col, int(r.cols))
	}
	rec := (*record)(unsafe.Add(r.first, col*r.stride))
	typ, word := Type(le.Uint32(rec[:])), le.Uint64(rec[4:])
	switch typ {
	case Null:
		return Value{}, nil
	case Integer, Float:
		return Value{Type: typ, Bits: word}, nil
	case Text, Blob:
		start, size := uint64(uint32(word)), word>>32
		if start+size > uint64(len(r.mem)) {
			return Value{}, errcode.Protocol.Errorf("column %d has %d bytes at %d, outside a window of %d bytes", col, size, start, len(r.mem))
		}
		if typ == Text && size > 0 {
			size--
		}
		return Value{Type: typ, Bytes: r.mem[start : start+size : start+size]}, nil
	}
	return Value{}, unknownType(col, typ)
}

func noColumn(col, cols int) error {
	return errcode.Range.Errorf("no column %d in a row of %d columns", col, cols)
}

func unknownType(col int, typ Type) error {
	return errcode.Protocol.Errorf("column %d has the unknown %v", col, typ)
}
