package jsonl

import (
	"context"
	"encoding/binary"
	"math"

	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/internal/page"
)

// A rowRun is consecutive rows with the same columns. A cell is its type, then a
// varint of its bits or its length, then any bytes.
type rowRun struct {
	columns []string
	rows    int
	cells   []byte
}

func newRowRun(members []objectMember) *rowRun {
	r := &rowRun{columns: make([]string, len(members))}
	for i, m := range members {
		r.columns[i] = m.column
	}
	return r
}

func (r *rowRun) add(values []page.Value) {
	for _, v := range values {
		if v.Type == page.Text || v.Type == page.Blob {
			v.Bits = uint64(len(v.Bytes))
		}
		r.cells = append(binary.AppendUvarint(append(r.cells, byte(v.Type)), v.Bits), v.Bytes...)
	}
	r.rows++
}

// A source gives out what is left of its copy of a run.
type source struct{ rowRun }

func (s *source) Columns() []string { return s.columns }

func (s *source) Next(_ context.Context, row *cursor.Row) (bool, error) {
	if s.rows == 0 {
		return false, nil
	}
	s.rows--
	for col := range s.columns {
		class := page.Type(s.cells[0])
		n, size := binary.Uvarint(s.cells[1:])
		s.cells = s.cells[1+size:]
		switch class {
		case page.Integer:
			row.SetInt64(col, int64(n))
		case page.Float:
			row.SetFloat64(col, math.Float64frombits(n))
		case page.Text:
			row.SetText(col, string(s.cells[:n]))
			s.cells = s.cells[n:]
		case page.Blob:
			row.SetBlob(col, s.cells[:n])
			s.cells = s.cells[n:]
		}
	}
	return true, nil
}

func (*source) Close() error { return nil }
