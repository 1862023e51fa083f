package cursor

import (
	"bytes"
	"cmp"
	"iter"
	"math"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/page"
)

// A Side says which cursors of a [Join] have a key.
type Side int

// The sides. Both is Left|Right.
const (
	Left Side = 1 + iota
	Right
	Both
)

// String names the side.
func (s Side) String() string {
	if s < Left || s > Both {
		return "neither"
	}
	return [...]string{"left", "right", "both"}[s-Left]
}

// Join walks two cursors together from their first rows, to compare or
// reconcile them. Each step says which has the next key, and leaves that
// cursor, or both, on its row. An error is the last step. Join closes neither.
//
// Both must be in ascending order of their key columns, as SQLite's ORDER BY
// gives without a collation: NULL, numbers by value, text by its bytes, then
// blobs. A row out of order is errcode.Invalid. NULL matches NULL, and rows
// with the same key are paired off one to one.
func Join(left *Cursor, leftKeys []string, right *Cursor, rightKeys []string) iter.Seq2[Side, error] {
	return func(yield func(Side, error) bool) {
		if len(leftKeys) != len(rightKeys) || len(leftKeys) == 0 {
			yield(0, errcode.Invalid.Errorf("cannot join the key %q to the key %q", leftKeys, rightKeys))
			return
		}
		l, r := newJoinInput(Left, left, leftKeys), newJoinInput(Right, right, rightKeys)
		for side := Both; ; {
			if err := cmp.Or(l.advance(side), r.advance(side)); err != nil {
				yield(0, err)
				return
			}
			if side = nextSide(l, r); side == 0 || !yield(side, nil) {
				return
			}
		}
	}
}

func nextSide(l, r *joinInput) Side {
	switch {
	case l.done && r.done:
		return 0
	case l.done:
		return Right
	case r.done:
		return Left
	}
	return [...]Side{Left, Both, Right}[1+compareKeys(&l.key, &r.key)]
}

type joinInput struct {
	side      Side
	c         *Cursor
	cols      []int
	err       error // a key column is missing
	pos       int
	done      bool
	key, last page.Draft // copies, since a move ends the life of a cell
}

func newJoinInput(side Side, c *Cursor, keys []string) *joinInput {
	in := &joinInput{side: side, c: c, pos: -1}
	for _, name := range keys {
		col, err := c.Column(name)
		in.cols, in.err = append(in.cols, col), cmp.Or(in.err, err)
	}
	return in
}

// advance moves on a row if the input is among those that were just reported.
func (in *joinInput) advance(reported Side) error {
	if in.err != nil || reported&in.side == 0 {
		return in.err
	}
	in.pos++
	if in.done = !in.c.MoveTo(in.pos); in.done {
		return in.c.Err()
	}
	in.key, in.last = in.last, in.key
	in.key.Reset(len(in.cols))
	for i, col := range in.cols {
		in.key.Set(i, in.c.get(col))
	}
	if in.c.Err() == nil && in.pos > 0 && compareKeys(&in.last, &in.key) > 0 {
		return errcode.Invalid.Errorf("row %d of the %v cursor is out of order: sort it by its key", in.pos, in.side)
	}
	return in.c.Err()
}

func compareKeys(a, b *page.Draft) int {
	for col := range a.Cols() {
		if order := compareCells(a.Value(col), b.Value(col)); order != 0 {
			return order
		}
	}
	return 0
}

func compareCells(a, b page.Value) int {
	switch {
	case a.Type == page.Integer && b.Type == page.Float:
		return compareMixed(int64(a.Bits), math.Float64frombits(b.Bits))
	case a.Type == page.Float && b.Type == page.Integer:
		return -compareCells(b, a)
	case a.Type != b.Type:
		return cmp.Compare(a.Type, b.Type)
	case a.Type == page.Integer:
		return cmp.Compare(int64(a.Bits), int64(b.Bits))
	case a.Type == page.Float:
		return cmp.Compare(math.Float64frombits(a.Bits), math.Float64frombits(b.Bits))
	}
	return bytes.Compare(a.Bytes, b.Bytes)
}

// compareMixed is exact even where n has more digits than a float holds.
func compareMixed(n int64, f float64) int {
	if order := cmp.Compare(float64(n), f); order != 0 {
		return order
	}
	if f >= 1<<63 {
		return -1
	}
	return cmp.Compare(n, int64(f))
}
