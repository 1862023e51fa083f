package engine

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/internal/pager"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
	"github.com/transom/transom/internal/page"
)

const (
	firstBulkPage = 4 << 10
	maxBulkPage   = 1 << 20
	// bulkBuffer is how much of a source is read before the write lock is
	// taken. The rest follows in lots of that size.
	bulkBuffer = 64 << 20
)

// A RowError names the row at which InsertRows failed.
type RowError struct {
	Row int
	Err error
}

func (e *RowError) Error() string { return fmt.Sprintf("row %d: %v", e.Row, e.Err) }
func (e *RowError) Unwrap() error { return e.Err }

// InsertRows runs s once for each row of src, all or nothing, and returns the
// number of rows changed. The columns are bound first and s.Args after them.
// A failure at a row is a *RowError. The caller closes src.
func (db *DB) InsertRows(ctx context.Context, s sqlconn.Statement, src cursor.Source) (int, error) {
	if err := db.writable(); err != nil {
		return 0, err
	}
	b := bulk{statement: s, src: src, cols: len(src.Columns())}
	pages, err := b.read(ctx)
	if err != nil {
		return 0, err
	}
	whole := b.exhausted
	err = db.atomically(ctx, func(tx *session) error {
		for {
			if err := b.insert(ctx, tx, pages); err != nil || b.exhausted {
				return err
			}
			// The source may be a query in this transaction, so no lock is held here.
			if pages, err = b.read(ctx); err != nil {
				return err
			}
		}
	})
	// A row may come before its parent, in a table that refers to itself. Keys are
	// checked row by row first, since only that names the row when one is wrong.
	if whole && errors.Is(err, errcode.Constraint) && strings.Contains(err.Error(), "FOREIGN KEY") {
		b.inserted, b.changes = 0, 0
		again := db.atomically(ctx, func(tx *session) error { return b.insertDeferring(ctx, tx, pages) })
		if !errors.Is(again, errOrphans) {
			err = again
		}
	}
	if err != nil {
		return 0, err
	}
	return b.changes, nil
}

var errOrphans = errors.New("rows lack their parents")

// insertDeferring checks foreign keys once all the rows are in.
func (b *bulk) insertDeferring(ctx context.Context, tx *session, pages []page.Page) error {
	with := func(do func(*slot) error) error {
		if err := tx.enterToWrite(context.WithoutCancel(ctx)); err != nil {
			return err
		}
		defer tx.unlock()
		return do(tx.conn)
	}
	if err := with(func(c *slot) error { return c.Control("PRAGMA defer_foreign_keys = ON") }); err != nil {
		return err
	}
	failure := b.insert(ctx, tx, pages)
	err := with(func(c *slot) error {
		if failure == nil && c.LacksParents() { // asked first: turning the pragma off forgets them
			failure = errOrphans
		}
		return c.Control("PRAGMA defer_foreign_keys = OFF")
	})
	return cmp.Or(failure, err)
}

// A bulk is one call of InsertRows.
type bulk struct {
	statement sqlconn.Statement
	src       cursor.Source
	cols      int

	draft     page.Draft
	drafted   bool // draft holds a row that no page does
	exhausted bool
	taken     int // rows read from src
	inserted  int
	changes   int
}

// read returns the next lot of pages.
func (b *bulk) read(ctx context.Context) (pages []page.Page, err error) {
	if able, ok := b.src.(pager.Able); ok && b.taken == 0 {
		if pages := able.Abilities().Pages; pages != nil {
			b.exhausted = true
			return pages, nil
		}
	}
	for size, total := firstBulkPage, 0; total < bulkBuffer && !b.exhausted; size = min(4*size, maxBulkPage) {
		p, err := b.readPage(ctx, size)
		if err != nil {
			return nil, err
		}
		pages, total = append(pages, p), total+len(p.Mem)
	}
	return pages, nil
}

func (b *bulk) readPage(ctx context.Context, size int) (page.Page, error) {
	if err := sqlconn.Stopped(ctx); err != nil {
		return page.Page{}, err
	}
	if b.drafted {
		size = max(size, b.draft.Size())
	}
	mem, err := sqlconn.RoomFor(size)
	if err != nil {
		return page.Page{}, &RowError{b.taken, err}
	}
	var w page.Writer
	w.Reset(mem, b.cols)
	for !b.exhausted {
		if b.drafted {
			if !w.Append(&b.draft) {
				break
			}
			b.taken++
		}
		b.draft.Reset(b.cols)
		b.drafted, err = b.src.Next(ctx, (*cursor.Row)(&b.draft))
		if err == nil {
			err = b.draft.Err()
		}
		if err != nil {
			return page.Page{}, &RowError{b.taken, err}
		}
		b.exhausted = !b.drafted
	}
	return page.Page{Mem: mem, Layout: page.Stacked, Rows: w.Rows(), Cols: b.cols}, nil
}

func (b *bulk) insert(ctx context.Context, tx *session, pages []page.Page) error {
	if slices.ContainsFunc(pages, func(p page.Page) bool { return p.Layout != page.Stacked || p.Cols != b.cols || p.Rows < 0 }) {
		return errcode.Protocol.Errorf("a page of rows to insert is not stacked in %d columns", b.cols)
	}
	if err := tx.enterToWrite(ctx); err != nil {
		return err
	}
	defer tx.unlock()
	c := tx.conn
	st, err := c.Prepare(ctx, b.statement)
	if err != nil {
		return err
	}
	defer st.Release()
	if !st.Writes || st.Alters || st.ActsEarly {
		return errcode.Invalid.Errorf("the statement for a bulk insert must write rows")
	}
	args, err := tx.db.profile.EncodeArgs(st.Description, b.cols, b.statement.Args, nil)
	if err != nil {
		return err
	}
	tx.db.profile.Counts.Statements.Add(1)
	rows := 0
	for _, p := range pages {
		rows += p.Rows
	}
	if err := tx.equipLocked(st); err != nil {
		return err
	}
	log := tx.db.log
	log.Start(originOf(ctx))
	run := func() (bool, error) { return b.run(ctx, tx, st, args, pages) }
	if !tx.altered && log.WastedOn(st.Target(), rows) {
		tx.swapped = true
		return log.WithoutTrigger(st.Target(), run)
	}
	_, err = run()
	return err
}

// run reports whether any row changed.
func (b *bulk) run(ctx context.Context, tx *session, st *sqlconn.Stmt, args []byte, pages []page.Page) (touched bool, err error) {
	for _, p := range pages {
		if err := sqlconn.Stopped(ctx); err != nil {
			return touched, err
		}
		out, err := tx.conn.RunEach(ctx, st, args, p)
		b.inserted += out.Rows
		b.changes += int(out.Changes)
		if errors.Is(err, errcode.Canceled) || errors.Is(err, errcode.Deadline) {
			return touched, err
		} else if err != nil {
			return touched, &RowError{b.inserted, err}
		}
		tx.db.log.Settle(st.Description, 0, out.Touched, nil)
		touched = touched || out.Touched
	}
	return touched, nil
}
