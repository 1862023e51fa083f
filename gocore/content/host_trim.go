package content

import (
	"context"
	"slices"
	"strings"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/internal/pager"
	"github.com/transom/transom/internal/page"
)

// parts returns the parts of q that are in use.
func (q *Query) parts() (parts Part) {
	for i, used := range [...]bool{
		len(q.Projection) > 0, q.Selection != "" || len(q.Args) > 0, q.SortOrder != "",
		q.GroupBy != "" || q.Having != "" || q.Distinct, q.Limit > 0 || q.Offset > 0,
	} {
		if used {
			parts |= 1 << i
		}
	}
	return parts
}

// maxRepeats keeps a short projection from making a huge row of a large value.
const maxRepeats = 8

func (c *call) trim(src cursor.Source, q Query, left Part) (cursor.Source, error) {
	switch {
	case left&PartSelection != 0:
		return nil, c.lacks("a selection at this URI")
	case left&PartSortOrder != 0:
		return nil, c.lacks("a sort order at this URI")
	case left&PartGrouping != 0, left&PartProjection != 0 && q.Distinct:
		return nil, c.lacks("grouping at this URI")
	}
	t := &trimmed{src: src, all: src.Columns()}
	t.columns = t.all
	if left&PartLimit != 0 {
		t.limit, t.offset = q.Limit, q.Offset
	}
	if left&PartProjection != 0 {
		t.columns = q.Projection
	}
	uses := make([]int, len(t.all))
	for i, name := range t.columns {
		if left&PartProjection != 0 {
			if i = slices.Index(t.all, name); i < 0 {
				i = slices.IndexFunc(t.all, func(s string) bool { return strings.EqualFold(s, name) })
			}
		}
		if i < 0 {
			return nil, errcode.NotFound.Errorf("no column %q among %q", name, t.all)
		}
		if uses[i]++; uses[i] > maxRepeats {
			return nil, errcode.Limit.Errorf("a projection cannot name the column %q more than %d times", name, maxRepeats)
		}
		t.picks = append(t.picks, i)
	}
	if r, ok := src.(cursor.Responder); ok {
		return trimmedResponder{t, r}, nil
	}
	return t, nil
}

// trimmed applies a projection and a limit to a source that did not.
type trimmed struct {
	src           cursor.Source
	all, columns  []string
	picks         []int // for each of columns, its index in all
	limit, offset int
	read          int // rows taken from src
	whole         page.Draft
}

type trimmedResponder struct {
	*trimmed
	cursor.Responder
}

func (t *trimmed) Columns() []string { return t.columns }
func (t *trimmed) Close() error      { return t.src.Close() }

func (t *trimmed) Extras() map[string]any {
	if e, ok := t.src.(cursor.ExtrasSource); ok {
		return e.Extras()
	}
	return nil
}

func (t *trimmed) Hold(evict func()) { pager.Hold(t.src, evict) }

func (t *trimmed) Next(ctx context.Context, row *cursor.Row) (bool, error) {
	for t.limit == 0 || t.read-t.offset < t.limit {
		t.whole.Reset(len(t.all))
		if ok, err := t.src.Next(ctx, (*cursor.Row)(&t.whole)); !ok || err != nil {
			return false, err
		}
		if t.read++; t.read > t.offset {
			for col, from := range t.picks {
				(*page.Draft)(row).Set(col, t.whole.Value(from))
			}
			return true, t.whole.Err()
		}
		if err := ctx.Err(); err != nil {
			return false, err
		}
	}
	return false, nil
}
