package cursor

import (
	"context"
	"encoding/binary"
	"slices"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/page"
)

// A Matrix is a [Source] whose rows are held in memory, packed into one
// buffer. It is for one goroutine and one reader at a time: to answer many
// queries with the same rows, give each a [Matrix.Clone].
type Matrix struct {
	columns []string
	cells   []byte // each a type byte, then a number or a length and bytes
	rows    int
	draft   Row // the row being added

	read, offset int // the next row to give, and where it is in cells
}

// NewMatrix returns a matrix with those columns and no rows.
func NewMatrix(columns ...string) *Matrix { return &Matrix{columns: slices.Clone(columns)} }

// Add appends a row, copying one value for each column as [Row.Set] does.
// After an error the matrix is as it was.
func (m *Matrix) Add(values ...any) error {
	if len(values) != len(m.columns) {
		return errcode.Invalid.Errorf("%d values for the %d columns %q", len(values), len(m.columns), m.columns)
	}
	draft := m.draft.draft()
	draft.Reset(len(values))
	for col, v := range values {
		m.draft.Set(col, v)
	}
	if err := draft.Err(); err != nil {
		return err
	}
	for col := range values {
		m.cells = packCell(m.cells, draft.Value(col))
	}
	m.rows++
	return nil
}

func packCell(dst []byte, v page.Value) []byte {
	dst = append(dst, byte(v.Type))
	switch v.Type {
	case page.Integer:
		return binary.AppendVarint(dst, int64(v.Bits))
	case page.Float:
		return binary.LittleEndian.AppendUint64(dst, v.Bits)
	case page.Text, page.Blob:
		return append(binary.AppendUvarint(dst, uint64(len(v.Bytes))), v.Bytes...)
	}
	return dst
}

// unpackCell returns the cell that src opens with, and its packed size.
func unpackCell(src []byte) (page.Value, int) {
	switch typ := page.Type(src[0]); typ {
	case page.Integer:
		n, size := binary.Varint(src[1:])
		return page.Value{Type: typ, Bits: uint64(n)}, 1 + size
	case page.Float:
		return page.Value{Type: typ, Bits: binary.LittleEndian.Uint64(src[1:])}, 9
	case page.Text, page.Blob:
		n, size := binary.Uvarint(src[1:])
		return page.Value{Type: typ, Bytes: src[1+size:][:n]}, 1 + size + int(n)
	}
	return page.Value{}, 1
}

// Clone returns a matrix of the rows added so far, without copying them. The
// two are independent, and Clone may be called from many goroutines at once.
func (m *Matrix) Clone() *Matrix {
	return &Matrix{columns: m.columns, cells: slices.Clip(m.cells), rows: m.rows}
}

// Len returns the number of rows.
func (m *Matrix) Len() int { return m.rows }

// Columns implements [Source].
func (m *Matrix) Columns() []string { return m.columns }

// Next implements [Source].
func (m *Matrix) Next(_ context.Context, row *Row) (bool, error) {
	if m.read == m.rows {
		return false, nil
	}
	for col := range m.columns {
		v, size := unpackCell(m.cells[m.offset:])
		row.draft().Set(col, v)
		m.offset += size
	}
	m.read++
	return true, nil
}

// Count implements [Counter].
func (m *Matrix) Count(context.Context) (int, error) { return m.rows, nil }

// Rewind implements [Rewinder].
func (m *Matrix) Rewind(context.Context) error { return m.Close() }

// Close goes back to the first row. The rows stay, and may be read again.
func (m *Matrix) Close() error {
	m.read, m.offset = 0, 0
	return nil
}
