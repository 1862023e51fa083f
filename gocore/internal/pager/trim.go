package pager

import (
	"context"

	"github.com/transom/transom/internal/page"
)

// Trim returns src with only the columns that picks lists, under new names, and
// with at most limit rows after the first offset. A limit of 0 is none. It can
// rewind, count, respond and be evicted if src can.
func Trim(src Abilities, names []string, picks []int, limit, offset int) Abilities {
	t := &trimmer{src: src, picks: picks, limit: limit, offset: offset}
	trimmed := Abilities{
		Columns: names, Extras: src.Extras, Stepper: t, Counter: t,
		Responder: src.Responder, Holder: src.Holder, Closer: src.Closer,
	}
	if src.Rewinder != nil {
		trimmed.Rewinder = t
	}
	for i := 0; src.Types != nil && i < len(picks); i++ {
		trimmed.Types = append(trimmed.Types, src.Types[picks[i]])
	}
	return trimmed
}

type trimmer struct {
	src           Abilities
	picks         []int
	limit, offset int
	read          int // rows taken from src
	whole         page.Draft
}

func (t *trimmer) Step(ctx context.Context, row *page.Draft) (bool, error) {
	for t.limit == 0 || t.read-t.offset < t.limit {
		t.whole.Reset(len(t.src.Columns))
		if ok, err := t.src.Stepper.Step(ctx, &t.whole); !ok || err != nil {
			return false, err
		}
		if t.read++; t.read > t.offset {
			for col, from := range t.picks {
				row.Set(col, t.whole.Value(from))
			}
			return true, t.whole.Err()
		}
		if err := ctx.Err(); err != nil {
			return false, err
		}
	}
	return false, nil
}

func (t *trimmer) Rewind(ctx context.Context) error {
	t.read = 0
	return t.src.Rewinder.Rewind(ctx)
}

func (t *trimmer) Count(ctx context.Context) (int, error) {
	n, err := t.src.Count(ctx)
	if n < 0 || err != nil {
		return -1, err
	}
	if n = max(n-t.offset, 0); t.limit > 0 {
		n = min(n, t.limit)
	}
	return n, nil
}
