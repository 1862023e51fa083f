package content

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"maps"
	"math"
	"slices"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/internal/packed"
	"github.com/transom/transom/internal/page"
	"github.com/transom/transom/internal/value"
)

// apply carries out one operation, or a batch. All of a batch has arrived, and
// been checked, before the provider hears of any of it.
func (c *call) apply() error {
	batch, ops := c.in.ReadBool(), readOps(c.in, c.limits().Nesting)
	if err := c.in.Err(); err != nil {
		return err
	}
	uris, err := c.checkOps(ops)
	if err != nil {
		return c.writeFailure(err)
	}
	results := make([]Result, 0, len(ops))
	run := func(ctx context.Context) error {
		results = results[:0] // a Transactor may try again
		for i := range ops {
			r, err := c.step(ctx, &ops[i], uris[i], results)
			if err != nil {
				return &OpError{i, err}
			}
			results = append(results, r)
		}
		return nil
	}
	if batch {
		c.batch = len(ops)
		err = c.atomically(c, run)
	} else {
		err = run(c)
	}
	if err != nil {
		return c.writeFailure(err)
	}
	c.out.MarkWritten()
	c.out.WriteInt64(-1)
	writeResults(c.out, ops, results)
	return nil
}

// writeFailure puts an *OpError in the reply, since a call's own error has no
// room for the index. Any other error is the call's.
func (c *call) writeFailure(err error) error {
	failed, ok := errors.AsType[*OpError](err)
	if !ok || c.tx != nil && c.tx.ctx.Err() != nil { // then the whole transaction has failed
		return err
	}
	writeOpError(c.out, failed)
	return nil
}

func (c *call) checkOps(ops []Op) ([]URI, error) {
	uris := make([]URI, len(ops))
	for i := range ops {
		op, err := &ops[i], error(nil)
		if i > 0 && op.URI == ops[i-1].URI {
			uris[i] = uris[i-1]
		} else {
			uris[i], err = c.resolve(op.URI)
		}
		if err == nil {
			err = op.check()
		}
		if err == nil {
			err = c.mayDo(uris[i], c.opRights(op))
		}
		if err != nil {
			return nil, &OpError{i, err}
		}
	}
	return uris, nil
}

func (c *call) mayDo(u URI, rights Right) error {
	if err := c.access.check(u, rights); err != nil {
		return err
	}
	if rights&Write != 0 && c.tx != nil && c.tx.readOnly {
		return errTxReadOnly
	}
	return nil
}

func (c *call) opRights(op *Op) Right {
	switch p, ok := c.pub.provider.(CallRights); {
	case op.Kind == OpAssert:
		return Read
	case op.Kind == OpCall && ok:
		return cmp.Or(p.CallRight(op.Method), Write)
	case op.Where.Selection != "":
		return Read | Write // how many rows it picks tells what they hold
	}
	return Write
}

// step carries out one operation, whose Refs are to the earlier results.
func (c *call) step(ctx context.Context, op *Op, uri URI, earlier []Result) (r Result, err error) {
	if err := ctx.Err(); err != nil {
		return r, err
	}
	if !op.MayFail {
		return c.perform(ctx, *op, uri, earlier)
	}
	err = c.atomically(ctx, func(ctx context.Context) (err error) {
		r, err = c.perform(ctx, *op, uri, earlier)
		return err
	})
	if err != nil {
		r = Result{Err: err}
	}
	return r, nil
}

func (c *call) perform(ctx context.Context, op Op, uri URI, earlier []Result) (r Result, err error) {
	if err := op.fillRefs(earlier); err != nil {
		return r, err
	}
	if len(op.Extras) > 0 {
		part := c.derive(ctx)
		part.extras, ctx = op.Extras, part
	}
	r.kind = op.Kind
	if p, ok := c.pub.provider.(Inserter); ok && op.Kind == OpInsert {
		r.URI, err = p.Insert(ctx, uri, op.Values)
	} else if p, ok := c.pub.provider.(Updater); ok && op.Kind == OpUpdate {
		r.Count, err = p.Update(ctx, uri, op.Values, op.Where)
	} else if p, ok := c.pub.provider.(Deleter); ok && op.Kind == OpDelete {
		r.Count, err = p.Delete(ctx, uri, op.Where)
	} else if p, ok := c.pub.provider.(Callable); ok && op.Kind == OpCall {
		r.Extras, err = p.Call(ctx, uri, op.Method, op.Arg, op.Extras)
	} else if op.Kind == OpAssert {
		r.Count, err = c.assert(ctx, &op, uri)
	} else {
		err = c.lacks(op.Kind.String())
	}
	if err == nil && op.Expect != nil && r.Count != *op.Expect {
		err = errcode.Assert.Errorf("the %v found %d rows, and expected %d", op.Kind, r.Count, *op.Expect)
	}
	return r, err
}

func (c *call) assert(ctx context.Context, op *Op, uri URI) (int, error) {
	names := slices.Sorted(maps.Keys(op.Values))
	src, err := c.rows(ctx, uri, Query{Projection: names, Selection: op.Where.Selection, Args: op.Where.Args, Extras: op.Extras})
	if err != nil {
		return 0, err
	}
	defer src.Closer.Close()
	// The row is made by the rules that any source's are, so the wanted values are too.
	var got, want page.Draft
	want.Reset(len(names))
	for col, name := range names {
		(*cursor.Row)(&want).Set(col, op.Values[name])
	}
	for n := 0; ; n++ {
		got.Reset(len(src.Columns))
		ok, err := src.Stepper.Step(ctx, &got)
		if err = cmp.Or(err, got.Err(), want.Err(), ctx.Err()); !ok || err != nil {
			return n, err
		}
		for col, name := range names {
			if g, w := got.Value(col), want.Value(col); !alike(g, w) {
				return n, errcode.Assert.Errorf("%q is %s, and %s was asserted", name, value.Show(g.Any()), value.Show(w.Any()))
			}
		}
	}
}

// alike compares as an assert does: 7, 7.0 and "7" are the same.
func alike(a, b page.Value) bool {
	if a.Type == page.Null || b.Type == page.Null || a.Type == page.Blob || b.Type == page.Blob {
		return a.Type == b.Type && bytes.Equal(a.Bytes, b.Bytes)
	}
	return sameText(a, b) || sameText(whole(a), whole(b))
}

func sameText(a, b page.Value) bool {
	x, _ := a.AppendText(nil)
	y, _ := b.AppendText(nil)
	return bytes.Equal(x, y)
}

// whole turns a real number into the integer that it equals, if there is one.
func whole(v page.Value) page.Value {
	if f := math.Float64frombits(v.Bits); v.Type == page.Float && f == math.Trunc(f) && f >= -(1<<63) && f < 1<<63 {
		return page.Value{Type: page.Integer, Bits: uint64(int64(f))}
	}
	return v
}

func (c *call) bulkInsert() error {
	if err := c.mayDo(c.uri, Write); err != nil {
		return err
	}
	return packed.Unpack(c.in, c.session.quotas.windows, func(runs []*packed.Source) error {
		var inserted int
		err := c.atomically(c, func(ctx context.Context) error {
			inserted = 0
			before := 0
			for _, rows := range runs {
				n, err := c.insertRows(ctx, rows)
				if failed, ok := errors.AsType[*OpError](err); ok {
					return &OpError{before + failed.Index, failed.Err}
				} else if err != nil {
					return err
				}
				inserted, before = inserted+n, before+rows.Len()
			}
			return nil
		})
		if err != nil {
			return c.writeFailure(err)
		}
		c.out.MarkWritten()
		c.out.WriteInt64(-1)
		c.out.WriteInt64(int64(inserted))
		return nil
	})
}

func (c *call) insertRows(ctx context.Context, rows *packed.Source) (int, error) {
	rows.Restart() // a Transactor may try again
	if p, ok := c.pub.provider.(BulkInserter); ok {
		return p.BulkInsert(ctx, c.uri, rows)
	}
	p, ok := c.pub.provider.(Inserter)
	if !ok {
		return 0, c.lacks("insert")
	}
	var draft page.Draft
	row, columns := (*cursor.Row)(&draft), rows.Columns()
	for n := 0; ; n++ {
		draft.Reset(len(columns))
		ok, err := rows.Next(ctx, row)
		if err = cmp.Or(err, ctx.Err()); !ok || err != nil {
			return n, err
		}
		values := make(Values, len(columns))
		for col, name := range columns {
			values[name] = row.Value(col)
		}
		if _, err := p.Insert(ctx, c.uri, values); err != nil {
			return n, &OpError{n, err}
		}
	}
}
