package main

import (
	"math/bits"
)

type mode string

const (
	scan  mode = "scan"  // every row
	first mode = "first" // ask for every row, read one and stop
	byKey mode = "key"   // one row
	span  mode = "span"  // query.Span rows from a key on
)

// A query is what each operation of a workload asks for.
type query struct {
	Table      table
	Mode       mode
	Span       int
	WriteEvery int // one operation in this many is a write; 0 for none
}

// keys is the number of keys at which an operation may start.
func (q query) keys() int { return max(q.Table.Rows-max(q.Span, 1)+1, 1) }

// key scatters the operations over the table, and comes to every key before it
// repeats one. The C programs do the same.
func (q query) key(op int) int64 { return 1 + int64(op)*7919%int64(q.keys()) }

func (q query) args(op int) []any {
	switch key := q.key(op); q.Mode {
	case byKey:
		return []any{key}
	case span:
		return []any{key, key + int64(q.Span) - 1}
	}
	return nil
}

// sql is in the dialect of both SQLite and PostgreSQL.
func (q query) sql(table string) string {
	return "SELECT * FROM " + table + map[mode]string{byKey: " WHERE _id = $1", span: " WHERE _id BETWEEN $1 AND $2"}[q.Mode]
}

// A batch is the operations From to To, the last left out.
type batch struct {
	From, To int
	Stride   int // of each text or blob, one byte in this many goes into the checksum
}

const (
	everyByte = 1
	everyLine = 64 // so that a timed pass brings all the bytes into the reader's cache
)

// share is part i of n.
func (b batch) share(i, n int) batch {
	size := b.To - b.From
	return batch{b.From + size*i/n, b.From + size*(i+1)/n, b.Stride}
}

// each tallies the operations of a batch.
func (b batch) each(do func(op int, t *tally) error) (tally, error) {
	t := tally{stride: b.Stride}
	for op := b.From; op < b.To; op++ {
		if err := do(op, &t); err != nil {
			return t, err
		}
	}
	return t, nil
}

// A tally is a checksum of rows, in any order. internal/bare/tally.h is its twin in C.
type tally struct {
	Rows   int
	Sum    uint64
	row    uint64
	stride int
}

func (t *tally) number(v uint64) { t.row = t.row*31 + v }

func (t *tally) endRow() {
	t.Sum += t.row * (t.row | 1)
	t.row = 0
	t.Rows++
}

func (t *tally) add(other tally) {
	t.Rows += other.Rows
	t.Sum += other.Sum
}

func tallyBytes[T string | []byte](t *tally, b T) {
	h := uint64(len(b))
	for i := len(b) - 1; i >= 0; i -= t.stride {
		h = bits.RotateLeft64(h, 7) ^ uint64(b[i])
	}
	t.number(h)
}
