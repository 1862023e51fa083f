package content

import (
	"slices"
	"strings"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/pager"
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

// trim applies to src the parts of q that are left, or refuses them.
func (c *call) trim(src *pager.Abilities, q Query, left Part) error {
	switch {
	case left&PartSelection != 0:
		return c.lacks("a selection at this URI")
	case left&PartSortOrder != 0:
		return c.lacks("a sort order at this URI")
	case left&PartGrouping != 0, left&PartProjection != 0 && q.Distinct:
		return c.lacks("grouping at this URI")
	}
	if left&PartLimit == 0 {
		q.Limit, q.Offset = 0, 0
	}
	all, names := src.Columns, src.Columns
	if left&PartProjection != 0 {
		names = q.Projection
	}
	picks, uses := make([]int, len(names)), make([]int, len(all))
	for i, name := range names {
		from := i
		if left&PartProjection != 0 {
			if from = slices.Index(all, name); from < 0 {
				from = slices.IndexFunc(all, func(s string) bool { return strings.EqualFold(s, name) })
			}
		}
		if from < 0 {
			return errcode.NotFound.Errorf("no column %q among %q", name, all)
		}
		if uses[from]++; uses[from] > maxRepeats {
			return errcode.Limit.Errorf("a projection cannot name the column %q more than %d times", name, maxRepeats)
		}
		picks[i] = from
	}
	*src = pager.Trim(*src, names, picks, q.Limit, q.Offset)
	return nil
}
