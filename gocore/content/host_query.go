package content

import (
	"context"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/internal/bulk"
	"github.com/transom/transom/internal/page"
	"github.com/transom/transom/internal/pager"
)

func (c *call) query() error {
	q := readQuery(c.in, c.host.opts.Limits.Nesting)
	req := bulk.Request{Limit: q.Limit, Count: q.CountFirst, WindowSize: q.WindowSize}
	if err := c.need(c.queryRights(c.uri)); err != nil {
		return err
	}
	if q.ClientWindow {
		fd := c.in.ReadFD()
		if fd < 0 {
			return c.in.Err()
		}
		defer unix.Close(fd)
		var err error
		if req.Window, err = bulk.AdoptWindow(fd, q.WindowSize); err != nil {
			return err
		}
		defer req.Window.Release()
	}
	began := c.beforeSnapshot()
	src, err := c.rows(c, c.uri, q)
	if err != nil {
		return err
	}
	return c.reply(src, req, began)
}

// beforeSnapshot returns a moment no later than the snapshot of a query made
// next, so that no change can fall between the two.
func (c *call) beforeSnapshot() moment {
	if c.tx != nil {
		return c.tx.began
	}
	return c.hub.now()
}

// queryRights leaves the list of tables to a provider that filters it.
func (c *call) queryRights(u URI) Right {
	if c.guard.enforcer && u.Len() == 0 {
		return 0
	}
	return Read
}

func (c *call) sql() error {
	statement, args := c.in.ReadString(), readArgs(c.in, c.host.opts.Limits.Nesting)
	c.uri = c.uri.Prefix(0) // a statement can touch anything
	rights := Read | Write
	if c.guard.enforcer {
		rights = 0
	}
	p, err := offered[SQLQuerier](c, rights, "SQL statements")
	if err != nil {
		return err
	}
	if rights != 0 && !c.access.ReadsAll() {
		return c.access.denial(c.uri, rights)
	}
	began := c.beforeSnapshot()
	src, err := p.QuerySQL(c, c.uri, statement, args)
	if err = c.checkSource(src, err); err != nil {
		return err
	}
	if e, ok := src.(cursor.ExtrasSource); ok && e.Extras()[ExtraCount] != nil {
		c.out.MarkWritten()
	}
	return c.reply(src, bulk.Request{}, began)
}

func (c *call) checkSource(src cursor.Source, err error) error {
	if err == nil && src == nil {
		return errcode.Internal.Errorf("the provider of %q returned neither rows nor an error", c.authority)
	}
	return err
}

// reply takes over src.
func (c *call) reply(src cursor.Source, req bulk.Request, began moment) error {
	writeMoment(c.out, began)
	c.out.WriteString(c.answer.watch.String())
	req.Detach = c.tx != nil // the transaction's connection is needed for its next call
	return c.cursors.Open(c, src, req, c, c.out)
}

// Keep implements bulk.Owner. An open cursor is a stable reference, and its
// reader's rights are checked again for each page.
func (c *call) Keep() bulk.Tenancy {
	access, uri, activity := c.access, c.uri, &c.host.activity
	rights := c.queryRights(uri)
	activity.hold(1)
	return bulk.Tenancy{
		Context: withAccess(context.Background(), access),
		End:     func() { activity.hold(-1) },
		Check: func() error {
			now := access.current()
			// The host cannot tell which grants a statement relied on.
			if rights == 0 && slices.ContainsFunc(access.held, func(h heldGrant) bool { return !now.holds(h.uri, h.right) }) {
				return now.denial(uri, Read)
			}
			return now.check(uri, rights)
		},
	}
}

// rows queries the provider, and sees to the parts of q that it did not honour.
func (c *call) rows(ctx context.Context, uri URI, q Query) (cursor.Source, error) {
	if q.Limit < 0 || q.Offset < 0 {
		return nil, errcode.Invalid.Errorf("a limit or offset cannot be negative")
	}
	c.answer, q.answer = answer{}, &c.answer
	src, err := c.Provider.Query(ctx, uri, q)
	if err = c.checkSource(src, err); err != nil {
		return nil, err
	}
	left := q.parts() &^ c.answer.honored
	if left == 0 {
		return src, nil
	}
	t, err := c.trim(src, q, left)
	if err != nil {
		src.Close()
		return nil, err
	}
	return t, nil
}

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
