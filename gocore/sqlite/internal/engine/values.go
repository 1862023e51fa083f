package engine

import (
	"context"
	"database/sql"
	"math"
	"slices"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/internal/expr"
	"github.com/transom/transom/gocore/internal/pager"
	"github.com/transom/transom/internal/page"
	"github.com/transom/transom/internal/value"
)

const scratchSize = 16 << 10

// encodeArgs lays out the parameters after the first skip as a stacked page of
// one row, in buf if that has room.
func (c *conn) encodeArgs(st *stmt, skip int, args []any, buf []byte) ([]byte, error) {
	args, err := st.placeArgs(skip, args)
	if err != nil || len(args) == 0 {
		return nil, err
	}
	c.draft.Reset(len(args))
	for i, arg := range args {
		v, err := value.Scalar(arg)
		if err != nil {
			return nil, errcode.Of(err).Errorf("argument %d: %w", i+1, err)
		}
		(*cursor.Row)(&c.draft).Set(i, v)
	}
	size := c.draft.Size()
	if size > math.MaxInt32 || c.draft.Err() != nil {
		c.draft = page.Draft{}
		return nil, c.db.explain(failure{code: rcTooBig})
	}
	buf = slices.Grow(buf[:0], size)[:size]
	var w page.Writer
	w.Reset(buf, len(args))
	w.Append(&c.draft)
	if size > scratchSize {
		c.draft = page.Draft{}
	}
	return buf, nil
}

// placeArgs puts args in the order of the parameters.
func (st *stmt) placeArgs(skip int, args []any) ([]any, error) {
	want := st.Params - skip
	if want < 0 || !slices.ContainsFunc(args, expr.IsNamed) {
		if len(args) != want {
			return nil, errcode.Invalid.Errorf("the statement takes %d arguments but was given %d", st.Params, skip+len(args))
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
		param := st.paramName(skip + i)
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
		return nil, errcode.Invalid.Errorf("the statement takes %d arguments but was given %d more", st.Params, len(plain))
	}
	return placed, nil
}

// collect runs a statement to its end and copies out its rows. The outcome is
// that of the whole run.
func (c *conn) collect(ctx context.Context, st *stmt, args []byte) (rows [][]any, whole outcome, err error) {
	if c.scratch == nil {
		c.scratch = make([]byte, scratchSize)
	}
	mem := c.scratch
	for at := atStart; ; {
		out, err := c.run(ctx, st, at, args, pager.Target{Mem: mem, Layout: page.Stacked})
		if at == atStart {
			whole = out
		}
		whole.changes = out.changes
		if err == nil && out.replanned && !st.actsEarly {
			err = st.keptColumns()
		}
		if err == nil && out.Rows > 0 {
			rows, err = appendRows(rows, page.Page{Mem: mem, Layout: page.Stacked, Rows: out.Rows, Cols: len(st.Columns)})
		}
		if err == nil && out.Need > 0 {
			mem, err = roomFor(out.Need)
		}
		if err != nil {
			c.stop(st)
			return nil, whole, err
		}
		if out.Done {
			return rows, whole, nil
		}
		at = out.next
	}
}

// roomFor makes memory for a row that did not fit.
func roomFor(need int) ([]byte, error) {
	if need > page.MaxSize {
		return nil, errcode.Limit.Errorf("a row of %d bytes is larger than any window", need)
	}
	return make([]byte, need), nil
}

func appendRows(rows [][]any, p page.Page) ([][]any, error) {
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

// ask runs a statement of the engine's own.
func (c *conn) ask(ctx context.Context, sql string) ([][]any, error) {
	st, err := c.prepareInternal(ctx, sql)
	if err != nil {
		return nil, err
	}
	defer st.release()
	rows, _, err := c.collect(ctx, st, nil)
	return rows, err
}

// askOne gives the first cell of ask's answer.
func askOne[T int64 | string](ctx context.Context, c *conn, sql string) (v T, err error) {
	rows, err := c.ask(ctx, sql)
	if len(rows) > 0 {
		v, _ = rows[0][0].(T)
	}
	return v, err
}

// unstoppable is the context of a call that nothing may cut short, not even
// closing the DB.
var unstoppable context.Context

// control runs statements that must not be stopped halfway.
func (c *conn) control(statements ...string) error {
	for _, sql := range statements {
		if _, err := c.ask(unstoppable, sql); err != nil {
			return err
		}
	}
	return nil
}

// Values reads a small result whole. Cells are nil, int64, float64, string or []byte.
func (db *DB) Values(ctx context.Context, s Statement) (rows [][]any, err error) {
	err = db.withStatement(ctx, s, func(c *conn, st *stmt) error {
		args, err := c.queryArgs(st, s.Args, nil)
		if err == nil {
			rows, _, err = c.collect(ctx, st, args)
		}
		return err
	})
	return rows, err
}

// queryArgs is encodeArgs for a statement that must only read.
func (c *conn) queryArgs(st *stmt, args []any, buf []byte) ([]byte, error) {
	if st.Writes && !st.actsEarly {
		if err := c.db.writable(); err != nil {
			return nil, err
		}
		return nil, errcode.Invalid.Errorf("a statement that writes cannot be run as a query")
	}
	return c.encodeArgs(st, 0, args, buf)
}
