package sqlconn

import (
	"context"
	"database/sql"
	"math"
	"slices"
	"sync"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/internal/expr"
	"github.com/transom/transom/gocore/internal/pager"
	"github.com/transom/transom/internal/page"
	"github.com/transom/transom/internal/value"
)

const scratchSize = 16 << 10

var drafts = sync.Pool{New: func() any { return new(page.Draft) }}

// EncodeArgs lays out the parameters after the first skip as a stacked page of
// one row, in buf if that has room.
func (p *Profile) EncodeArgs(d *Description, skip int, args []any, buf []byte) ([]byte, error) {
	args, err := d.placeArgs(skip, args)
	if err != nil || len(args) == 0 {
		return nil, err
	}
	draft := drafts.Get().(*page.Draft)
	draft.Reset(len(args))
	for i, arg := range args {
		v, err := value.Scalar(arg)
		if err != nil {
			return nil, errcode.Of(err).Errorf("argument %d: %w", i+1, err)
		}
		(*cursor.Row)(draft).Set(i, v)
	}
	size := draft.Size()
	if size > math.MaxInt32 || draft.Err() != nil {
		return nil, p.explain(failure{code: rcTooBig})
	}
	buf = slices.Grow(buf[:0], size)[:size]
	var w page.Writer
	w.Reset(buf, len(args))
	w.Append(draft)
	if size <= scratchSize {
		drafts.Put(draft)
	}
	return buf, nil
}

// placeArgs puts args in the order of the parameters.
func (d *Description) placeArgs(skip int, args []any) ([]any, error) {
	want := d.Params - skip
	if want < 0 || !slices.ContainsFunc(args, expr.IsNamed) {
		if len(args) != want {
			return nil, errcode.Invalid.Errorf("the statement takes %d arguments but was given %d", d.Params, skip+len(args))
		}
		return args, nil
	}
	named, plain := map[string]any{}, []any{}
	for _, arg := range args {
		if n, ok := arg.(sql.NamedArg); ok {
			named[n.Name] = n.Value
		} else {
			plain = append(plain, arg)
		}
	}
	placed, used := make([]any, want), map[string]bool{}
	for i := range placed {
		var param string
		if d.paramNames != nil {
			param = d.paramNames[skip+i]
		}
		name := param[min(1, len(param)):]
		if v, ok := named[name]; ok && param != "" {
			placed[i], used[name] = v, true
		} else if len(plain) > 0 {
			placed[i], plain = plain[0], plain[1:]
		} else {
			return nil, errcode.Invalid.Errorf("no argument was given for parameter %d %q", skip+i+1, param)
		}
	}
	for name := range named {
		if !used[name] {
			return nil, errcode.Invalid.Errorf("the statement has no parameter named %q", name)
		}
	}
	if len(plain) > 0 {
		return nil, errcode.Invalid.Errorf("the statement takes %d arguments but was given %d more", d.Params, len(plain))
	}
	return placed, nil
}

// Collect runs a statement to its end and copies out its rows. The outcome is
// that of the whole run.
func (c *Conn) Collect(ctx context.Context, st *Stmt, args []byte) (rows [][]any, whole Outcome, err error) {
	if c.scratch == nil {
		c.scratch = make([]byte, scratchSize)
	}
	mem := c.scratch
	for at := AtStart; ; {
		out, err := c.Run(ctx, st, at, args, pager.Target{Mem: mem, Layout: page.Stacked})
		if at == AtStart {
			whole = out
		}
		whole.Changes = out.Changes
		if err == nil && out.Replanned && !st.ActsEarly {
			err = st.KeptColumns()
		}
		if err == nil && out.Rows > 0 {
			err = st.charge(out.Head + out.Tail + out.Rows*rowSize(len(st.Columns)))
		}
		if err == nil && out.Rows > 0 {
			rows, err = AppendRows(rows, page.Page{Mem: mem, Layout: page.Stacked, Rows: out.Rows, Cols: len(st.Columns)})
		}
		if err == nil && out.Need > 0 {
			mem, err = RoomFor(out.Need)
		}
		if err != nil {
			c.Stop(st)
			return nil, whole, err
		}
		if out.Done {
			return rows, whole, nil
		}
		at = out.Next
	}
}

// rowSize is about what a collected row takes beside its texts and blobs.
func rowSize(cols int) int { return 48 + 32*cols }

// RoomFor makes memory for a row that did not fit.
func RoomFor(need int) ([]byte, error) {
	if need > page.MaxSize {
		return nil, errcode.Limit.Errorf("a row of %d bytes is larger than any window", need)
	}
	return make([]byte, need), nil
}

// AppendRows copies the rows of a page.
func AppendRows(rows [][]any, p page.Page) ([][]any, error) {
	var reader page.Reader
	var row page.Row
	if err := reader.Reset(p); err != nil {
		return nil, err
	}
	for i := range p.Rows {
		if err := reader.Seek(i, &row); err != nil {
			return nil, err
		}
		cells := make([]any, p.Cols)
		for col := range cells {
			v, err := row.Value(col)
			if err != nil {
				return nil, err
			}
			cells[col] = v.Any()
		}
		rows = append(rows, cells)
	}
	return rows, nil
}

// Ask runs a statement of our own.
func (c *Conn) Ask(ctx context.Context, sql string) ([][]any, error) {
	st, err := c.prepareInternal(ctx, sql)
	if err != nil {
		return nil, err
	}
	defer st.Release()
	rows, _, err := c.Collect(ctx, st, nil)
	return rows, err
}

// AskOne gives the first cell of Ask's answer.
func AskOne[T int64 | string](ctx context.Context, c *Conn, sql string) (v T, err error) {
	rows, err := c.Ask(ctx, sql)
	if len(rows) > 0 {
		v, _ = rows[0][0].(T)
	}
	return v, err
}

// Unstoppable is the context of a call that nothing may cut short, not even
// closing the DB.
var Unstoppable context.Context

// Control runs statements that must not be stopped halfway.
func (c *Conn) Control(statements ...string) error {
	for _, sql := range statements {
		if _, err := c.Ask(Unstoppable, sql); err != nil {
			return err
		}
	}
	return nil
}
