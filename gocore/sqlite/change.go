package sqlite

import (
	"context"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/internal/expr"
	"github.com/transom/transom/gocore/sqlite/internal/engine"
	"github.com/transom/transom/gocore/sqlite/internal/schema"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
	"github.com/transom/transom/internal/value"
)

// A change is a checked UPDATE or DELETE.
type change struct {
	*plan
	columns []string // those that an update sets
	targets string   // lists the rows beforehand, for a table that has no RETURNING
	counter string   // counts the rows of a view, since SQLite counts nothing that its triggers do
	checked bool     // updated rows must stay inside the filter

	plain *change // the same without its prelude, if it has one
}

// planChange plans an update of the named columns, or with none a delete.
// A confined one must not disturb rows that it does not pick.
func (r *relation) planChange(ctx context.Context, names []string, source string, byKey, confined bool) (*change, error) {
	columns, err := r.stored(names)
	if err != nil {
		return nil, err
	}
	text := expr.NewParser(r.scope, len(r.args))
	text.Wrapped, text.Unlifted = true, r.unlifted
	selection := text.Selection(source)
	if err := text.Err(); err != nil {
		return nil, err
	}
	if terms := selection.Terms; len(terms) > 0 {
		if err := r.probe(ctx, text, "SELECT 1", whereClause(terms)); err != nil {
			return nil, err
		}
	}
	p, conditions, next := r.newPlan(text, &selection, byKey)
	where, err := r.pick(conditions, source, selection, text.Used)
	if err != nil {
		return nil, err
	}
	c, table := &change{plan: p, columns: columns}, expr.Quote(r.table.Name)
	if !r.prelude(selection).Empty() {
		if c.plain, err = r.withoutPrelude().planChange(ctx, names, source, byKey, confined); err != nil {
			return nil, err
		}
	}
	if r.table.Kind == schema.View {
		c.counter = "SELECT count(*) FROM " + table + where
	}
	if len(columns) == 0 {
		c.sql = "DELETE FROM " + table + where
		return c, nil
	}
	set := make([]string, len(columns))
	for i, column := range columns {
		set[i] = expr.Quote(column) + " = " + expr.Param(next+i)
	}
	c.sql = "UPDATE" + clause("OR", r.onConflict(confined || r.filtered())) + " " + table + " SET " + strings.Join(set, ", ") + where
	if c.checked = len(r.filters) > 0; !c.checked {
		return c, nil
	}
	identity, err := r.identity()
	if r.table.Kind == schema.Virtual {
		c.targets = "SELECT " + r.columnList(identity, "") + " FROM " + table + where
	} else {
		c.sql += " RETURNING " + r.columnList(identity, "")
	}
	return c, err
}

// pick writes the WHERE clause of an update or delete. selection is source, as read for a subquery.
func (r *relation) pick(conditions []string, source string, selection expr.Condition, used []bool) (string, error) {
	prelude := r.prelude(selection)
	if !r.shaped && (!r.filtered() || len(selection.Other) == 0 && prelude.Empty()) {
		bare := expr.NewParser(r.scope, len(r.args))
		terms := bare.Selection(source).Terms
		return whereClause(append(conditions, terms...)), bare.Err()
	}
	identity, err := r.identity()
	if err != nil {
		return "", err
	}
	results, aliases := make([]string, len(identity)), make([]string, len(identity))
	for i, c := range identity {
		aliases[i] = expr.Quote("\x01" + strconv.Itoa(i))
		results[i] = qualify(r.table.Name, c.name) + " AS " + aliases[i]
	}
	picked := ") IN (" + prelude.With() + "SELECT " + strings.Join(aliases, ", ") +
		r.selection(r.subset(results, used, conditions), selection) + prelude.LimitClause() + ")"
	where := " WHERE (" + r.columnList(identity, "") + picked
	if !identity[0].rowID {
		// A column's collation may be looser than that of the key, and match other rows too.
		where += " AND (" + r.columnList(identity, " COLLATE BINARY") + picked
	}
	return where, nil
}

// moves reports whether an update of the row at uri could give it another key.
func (c *change) moves(uri content.URI, values []any) bool {
	for i, k := range c.key {
		if at := slices.Index(c.columns, k.name); at >= 0 {
			if v, err := value.Scalar(values[at]); err != nil || !reflect.DeepEqual(v, k.parse(uri.Segment(i+1))) {
				return true
			}
		}
	}
	return false
}

// run gives the number of rows changed.
func (c *change) run(ctx context.Context, uri content.URI, where content.Where, values []any) (n int, err error) {
	args, err := c.bind(where.Args, uri, len(values))
	if err != nil {
		return 0, err
	}
	if c.checked || c.counter != "" {
		err = c.db.TransactShared(ctx, func(ctx context.Context) (err error) {
			n, err = c.runInSteps(ctx, args, values)
			return err
		})
	} else {
		var result engine.WriteResult
		result, err = c.db.Exec(ctx, sqlconn.Statement{SQL: c.sql, Args: append(args, values...)})
		n = result.Changes
	}
	if c.plain != nil && sqlconn.FromExpression(err) {
		return c.plain.run(ctx, uri, where, values)
	}
	if err != nil {
		return 0, c.discreetly(err)
	}
	return n, nil
}

// runInSteps must run in a transaction.
func (c *change) runInSteps(ctx context.Context, args, values []any) (n int, err error) {
	if c.counter != "" {
		if n, err = c.count(ctx, c.counter, args); err != nil {
			return 0, err
		}
		_, err = c.db.Exec(ctx, sqlconn.Statement{SQL: c.sql, Args: append(args, values...)})
		return n, err
	}
	var ids [][]any
	if c.targets != "" {
		if ids, err = c.db.Values(ctx, sqlconn.Statement{SQL: c.targets, Args: args}); err != nil {
			return 0, err
		}
	}
	result, err := c.db.Exec(ctx, sqlconn.Statement{SQL: c.sql, Args: append(args, values...)})
	if err != nil {
		return 0, err
	}
	return result.Changes, c.checkInside(ctx, append(ids, result.Rows...)...)
}

// count runs a query whose result is one integer.
func (r *relation) count(ctx context.Context, sql string, args []any) (int, error) {
	rows, err := r.db.Values(ctx, sqlconn.Statement{SQL: sql, Args: args})
	if err != nil {
		return 0, err
	}
	n, _ := rows[0][0].(int64)
	return int(n), nil
}

// checkSelection refuses a selection from a caller who may only write: the
// number of rows changed would answer any question about them.
func checkSelection(access content.Access, uri content.URI, where content.Where) error {
	if where.Selection != "" && !access.Can(uri, content.Read) {
		return errcode.Denied.Errorf("permission denied: a selection needs the right to read as well")
	}
	return nil
}

func checkValues(values content.Values) error {
	if len(values) == 0 {
		return errcode.Invalid.Errorf("an update needs at least one value")
	}
	return nil
}
