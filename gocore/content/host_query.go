package content

import (
	"context"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/internal/adaptor"
	"github.com/transom/transom/gocore/internal/expr"
	"github.com/transom/transom/gocore/internal/notice"
	"github.com/transom/transom/gocore/internal/pager"
	"github.com/transom/transom/internal/page"
)

func (c *call) query() error {
	q := readQuery(c.in, c.limits().Nesting)
	req := adaptor.Request{Limit: q.Limit, Count: q.CountFirst, WindowSize: q.WindowSize}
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
		if req.Window, err = adaptor.AdoptWindow(fd, q.WindowSize); err != nil {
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
func (c *call) beforeSnapshot() notice.Moment {
	if c.tx != nil {
		return c.tx.began
	}
	return c.pub.hub.Now()
}

// queryRights leaves the list of tables to a provider that filters it.
func (c *call) queryRights(u URI) Right {
	if c.pub.guard.enforcer && u.Len() == 0 {
		return 0
	}
	return Read
}

func (c *call) sql() error {
	statement, args := c.in.ReadString(), readArgs(c.in, c.limits().Nesting)
	c.uri = c.uri.Prefix(0) // a statement can touch anything
	rights := Read | Write
	if c.pub.guard.enforcer {
		rights = 0
	}
	p, err := offered[SQLQuerier](c, rights, "SQL statements")
	if err != nil {
		return err
	}
	if rights != 0 && !c.access.ReadsAll() {
		return c.access.denial(c.uri, rights)
	}
	// A snapshot refuses writes. A Transact that stands in for one does not, so a
	// statement that might write gets a savepoint, which is undone if it did.
	_, hasSnapshots := p.(Snapshotter)
	onTrial := c.tx != nil && c.tx.readOnly && !hasSnapshots && !expr.OnlyReads(statement)
	run := func(ctx context.Context) error {
		began := c.beforeSnapshot()
		src, err := c.takeSource(p.QuerySQL(ctx, c.uri, statement, args))
		if err != nil {
			return err
		}
		if wrote := src.Extras[ExtraCount] != nil; wrote && onTrial {
			src.Closer.Close()
			return errTxReadOnly
		} else if wrote {
			c.out.MarkWritten()
		}
		return c.reply(src, adaptor.Request{}, began)
	}
	if onTrial {
		return c.atomically(c, onlyOnce(run)) // the reply cannot be written twice
	}
	return run(c)
}

// takeSource takes what a provider returned, and resolves what the source can do.
func (c *call) takeSource(src cursor.Source, err error) (pager.Abilities, error) {
	if err == nil && src == nil {
		err = errcode.Internal.Errorf("the provider of %q returned neither rows nor an error", c.session.authority)
	}
	if err != nil {
		return pager.Abilities{}, err
	}
	return abilitiesOf(src), nil
}

func abilitiesOf(src cursor.Source) pager.Abilities {
	return pager.Resolve(src, func(ctx context.Context, src cursor.Source, row *page.Draft) (bool, error) {
		return src.Next(ctx, (*cursor.Row)(row))
	})
}

// reply takes over src.
func (c *call) reply(src pager.Abilities, req adaptor.Request, began notice.Moment) error {
	writeMoment(c.out, began)
	c.out.WriteString(c.answer.watch.String())
	req.Detach = c.tx != nil // the transaction's connection is needed for its next call
	return c.session.cursors.Open(c, src, req, c, c.out)
}

// Keep implements adaptor.Owner. An open cursor is a stable reference, and its
// reader's rights are checked again for each page.
func (c *call) Keep() adaptor.Tenancy {
	access, uri, activity := c.access, c.uri, &c.pub.host.activity
	rights := c.queryRights(uri)
	activity.hold(1)
	return adaptor.Tenancy{
		Context: &call{Context: context.Background(), session: c.session, pub: c.pub, access: access, origin: c.origin},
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
func (c *call) rows(ctx context.Context, uri URI, q Query) (pager.Abilities, error) {
	if q.Limit < 0 || q.Offset < 0 {
		return pager.Abilities{}, errcode.Invalid.Errorf("a limit or offset cannot be negative")
	}
	c.answer, q.answer = queryAnswer{}, &c.answer
	src, err := c.takeSource(c.pub.provider.Query(ctx, uri, q))
	if left := q.parts() &^ c.answer.honored; err == nil && left != 0 {
		if err = c.trim(&src, q, left); err != nil {
			src.Closer.Close()
		}
	}
	return src, err
}
