package sqlite

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/internal/expr"
	"github.com/transom/transom/gocore/sqlite/internal/engine"
	"github.com/transom/transom/gocore/sqlite/internal/schema"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
	"github.com/transom/transom/internal/page"
	"github.com/transom/transom/internal/value"
)

// split gives the names of values in order, and the values to match.
func split(values content.Values) (names []string, args []any) {
	names = slices.Sorted(maps.Keys(values))
	args = make([]any, len(names))
	for i, name := range names {
		args[i] = values[name]
	}
	return names, args
}

// stored gives the table's columns for a caller's names.
func (r *relation) stored(names []string) ([]string, error) {
	columns := make([]string, len(names))
	for i, name := range names {
		at := slices.IndexFunc(r.scope.Columns, func(c expr.ScopeColumn) bool { return expr.SameName(c.Name, name) })
		if at < 0 {
			return nil, expr.NoColumn(name, r.table.Name)
		}
		// A column whose own name is empty, as an imported index often is, takes writes too.
		if columns[i] = r.fields[at].stored; columns[i] == "" && r.fields[at].sql != qualify(r.table.Name, "") {
			return nil, errcode.Invalid.Errorf("the column %q of %q cannot be written", name, r.table.Name)
		}
		if slices.Contains(columns[:i], columns[i]) {
			return nil, errcode.Invalid.Errorf("the column %q is given twice", name)
		}
	}
	return columns, nil
}

// identity gives the columns that tell the table's rows apart. The key will
// not always do: where there is a rowid, it may be NULL in many rows.
func (r *relation) identity() ([]keyColumn, error) {
	switch t := r.table; {
	case t.RowID != "":
		return []keyColumn{{t.RowID, asNumber, true}}, nil
	case len(r.key) > 0:
		return r.key, nil
	default:
		return nil, errcode.Unsupported.Errorf("cannot write to part of %q, since its rows have no key", t.Name)
	}
}

func (r *relation) columnList(columns []keyColumn, suffix string) string {
	list := make([]string, len(columns))
	for i, c := range columns {
		list[i] = qualify(r.table.Name, c.name) + suffix
	}
	return strings.Join(list, ", ")
}

// onConflict keeps a write that is confined to some rows from removing others,
// as a schema's ON CONFLICT REPLACE would. It is used only then, because it
// overrides what triggers ask for too.
func (r *relation) onConflict(confined bool) string {
	if !confined {
		return ""
	}
	words := expr.Words(r.table.SQL)
	for i := 1; i < len(words); i++ {
		if words[i-1] == "conflict" && words[i] == "replace" {
			return " OR ABORT"
		}
	}
	return ""
}

// An insertion is a checked INSERT of some columns, which are its parameters.
type insertion struct {
	*relation
	sql      string
	returned []keyColumn // the key, where it is not the rowid
}

func (r *relation) planInsert(names []string) (*insertion, error) {
	columns, err := r.stored(names)
	if err != nil {
		return nil, err
	}
	in := &insertion{relation: r, sql: "INSERT" + r.onConflict(r.filtered()) + " INTO " + expr.Quote(r.table.Name)}
	if len(columns) == 0 {
		in.sql += " DEFAULT VALUES"
	} else {
		for i, c := range columns {
			columns[i] = expr.Quote(c)
		}
		in.sql += " (" + strings.Join(columns, ", ") + ") VALUES (?" + strings.Repeat(", ?", len(columns)-1) + ")"
	}
	if len(r.key) > 0 && !r.key[0].rowID {
		in.returned = r.key
	}
	if len(r.filters) > 0 {
		_, err = r.identity()
	}
	return in, err
}

// insert adds a row and gives its URI under table, or table itself if the row
// has no key that the caller may know or the schema had it ignored.
func (in *insertion) insert(ctx context.Context, table content.URI, args []any) (content.URI, error) {
	var key []any
	var err error
	if len(in.filters) == 0 {
		key, _, err = in.run(ctx, args)
	} else {
		err = in.db.Transact(ctx, func(ctx context.Context) (err error) {
			key, err = in.runFiltered(ctx, args)
			return err
		})
	}
	switch {
	case err != nil:
		return content.URI{}, in.discreetly(err)
	case key == nil || in.keyHidden:
		return table, nil
	}
	return rowURI(table, in.key, key), nil
}

// run gives the new row's key and identity, or nil if there is no such row.
func (in *insertion) run(ctx context.Context, args []any) (key, id []any, err error) {
	sql := in.sql
	if in.returned != nil {
		sql += " RETURNING " + in.columnList(in.returned, "")
	}
	result, err := in.db.Exec(ctx, sqlconn.Statement{SQL: sql, Args: args, HidesRowID: in.table.RowID != "" && in.hidesRowID()})
	switch {
	case err != nil || result.Changes == 0:
		return nil, nil, err
	case in.returned == nil:
		return []any{result.LastID}, []any{result.LastID}, nil
	case in.table.RowID == "":
		return result.Rows[0], result.Rows[0], nil
	}
	return result.Rows[0], []any{result.LastID}, nil
}

// runFiltered must run in a transaction, for its error to undo the row.
func (in *insertion) runFiltered(ctx context.Context, args []any) (key []any, err error) {
	key, id, err := in.run(ctx, args)
	if err != nil || key == nil {
		return nil, err
	}
	return key, in.checkInside(ctx, id)
}

// checkInside refuses rows that are outside the policy's filter, as they stand
// now that defaults and triggers have had their say.
func (r *relation) checkInside(ctx context.Context, ids ...[]any) error {
	identity, err := r.identity()
	if err != nil {
		return err
	}
	conditions := slices.Clone(r.filters)
	for i, c := range identity {
		conditions = append(conditions, c.condition(r.table.Name, expr.Param(i+1)))
	}
	sql := "SELECT 1 FROM (" + r.subset(nil, nil, conditions) + ") LIMIT 1"
	for _, id := range ids {
		rows, err := r.db.Values(ctx, sqlconn.Statement{SQL: sql, Args: id})
		if err != nil {
			return err
		}
		if len(rows) == 0 {
			return errcode.Denied.Errorf("the row would be outside the rows of %q that this caller may use", r.table.Name)
		}
	}
	return nil
}

func (r *relation) bulkInsert(ctx context.Context, rows cursor.Source) (n int, err error) {
	in, err := r.planInsert(rows.Columns())
	if err != nil {
		return 0, err
	}
	if len(r.filters) == 0 {
		n, err = r.db.InsertRows(ctx, sqlconn.Statement{SQL: in.sql}, rows)
	} else {
		err = r.db.Transact(ctx, func(ctx context.Context) (err error) {
			n, err = in.insertEach(ctx, rows)
			return err
		})
	}
	if failed, ok := errors.AsType[*engine.RowError](err); ok {
		return 0, &content.OpError{Index: failed.Row, Err: r.discreetly(failed.Err)}
	}
	if err != nil {
		return 0, r.discreetly(err)
	}
	return n, nil
}

// insertEach is the slower way to insert in bulk, which checks row by row.
func (in *insertion) insertEach(ctx context.Context, rows cursor.Source) (n int, err error) {
	args := make([]any, len(rows.Columns()))
	var draft page.Draft
	row := (*cursor.Row)(&draft)
	for i := 0; ; i++ {
		draft.Reset(len(args))
		more, err := rows.Next(ctx, row)
		if err = cmp.Or(err, draft.Err()); err != nil || !more {
			return n, err
		}
		for col := range args {
			args[col] = row.Value(col)
		}
		key, err := in.runFiltered(ctx, args)
		if err != nil {
			return 0, &engine.RowError{Row: i, Err: err}
		}
		if key != nil {
			n++
		}
	}
}

// A change is a checked UPDATE or DELETE.
type change struct {
	*plan
	columns []string // those that an update sets
	targets string   // lists the rows beforehand, for a table that has no RETURNING
	checked bool     // updated rows must stay inside the filter
}

// planChange plans an update of the named columns, or with none a delete.
// A confined one must not disturb rows that it does not pick.
func (r *relation) planChange(ctx context.Context, names []string, source string, byKey, confined bool) (*change, error) {
	columns, err := r.stored(names)
	if err != nil {
		return nil, err
	}
	text := expr.NewParser(r.scope, len(r.args))
	text.Wrapped = true
	selection := text.Selection(source)
	if err := text.Err(); err != nil {
		return nil, err
	}
	if terms := selection.Terms(); len(terms) > 0 {
		if err := r.probe(ctx, text, "SELECT 1", whereClause(terms)); err != nil {
			return nil, err
		}
	}
	p, conditions, next := r.newPlan(text, byKey)
	where, err := r.pick(conditions, source, selection, text.Used)
	if err != nil {
		return nil, err
	}
	c, table := &change{plan: p, columns: columns}, expr.Quote(r.table.Name)
	if len(columns) == 0 {
		c.sql = "DELETE FROM " + table + where
		return c, nil
	}
	set := make([]string, len(columns))
	for i, column := range columns {
		set[i] = expr.Quote(column) + " = " + expr.Param(next+i)
	}
	c.sql = "UPDATE" + r.onConflict(confined || r.filtered()) + " " + table + " SET " + strings.Join(set, ", ") + where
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
	if !r.shaped && (!r.filtered() || len(selection.Other) == 0) {
		bare := expr.NewParser(r.scope, len(r.args))
		terms := bare.Selection(source).Terms()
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
	picked := ") IN (SELECT " + strings.Join(aliases, ", ") + r.selection(r.subset(results, used, conditions), selection) + ")"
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
	if c.checked {
		err = c.db.Transact(ctx, func(ctx context.Context) (err error) {
			n, err = c.runChecked(ctx, args, values)
			return err
		})
	} else {
		var result engine.WriteResult
		result, err = c.db.Exec(ctx, sqlconn.Statement{SQL: c.sql, Args: append(args, values...)})
		n = result.Changes
	}
	if err != nil {
		return 0, c.discreetly(err)
	}
	return n, nil
}

func (c *change) runChecked(ctx context.Context, args, values []any) (n int, err error) {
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
