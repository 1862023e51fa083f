package sqlite

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/internal/expr"
	"github.com/transom/transom/gocore/sqlite/internal/engine"
	"github.com/transom/transom/gocore/sqlite/internal/schema"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
	"github.com/transom/transom/internal/page"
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
	if len(names) == 0 {
		return nil, nil
	}
	columns, given, find := make([]string, len(names)), make(map[string]bool, len(names)), r.storedFinder()
	for i, name := range names {
		column, err := find(name)
		if err != nil {
			return nil, err
		}
		if given[column] {
			return nil, errcode.Invalid.Errorf("the column %q is given twice", name)
		}
		columns[i], given[column] = column, true
	}
	return columns, nil
}

// storedFinder gives a function that finds the table's column for one of a caller's names.
func (r *relation) storedFinder() func(name string) (string, error) {
	fields := make(map[string]*field, len(r.fields))
	for i, c := range slices.Backward(r.scope.Columns) {
		fields[expr.Fold(c.Name)] = &r.fields[i]
	}
	return func(name string) (string, error) {
		f := fields[expr.Fold(name)]
		if f == nil {
			return "", expr.NoColumn(name, r.table.Name)
		}
		// A column whose own name is empty, as an imported index often is, takes writes too.
		if f.stored == "" && f.sql != qualify(r.table.Name, "") {
			return "", errcode.Invalid.Errorf("the column %q of %q cannot be written", name, r.table.Name)
		}
		return f.stored, nil
	}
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

// onConflict gives the word after OR that keeps a write that is confined to
// some rows from removing others, as a schema's ON CONFLICT REPLACE would. It is
// used only then, because it overrides what triggers ask for too.
func (r *relation) onConflict(confined bool) string {
	if !confined {
		return ""
	}
	words := expr.Words(r.table.SQL)
	for i := 1; i < len(words); i++ {
		if words[i-1] == "conflict" && words[i] == "replace" {
			return "ABORT"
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
	in := &insertion{relation: r, sql: "INSERT" + clause("OR", r.onConflict(r.filtered())) + " INTO " + expr.Quote(r.table.Name)}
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
		err = in.db.TransactShared(ctx, func(ctx context.Context) (err error) {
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
	result, err := in.db.Exec(ctx, sqlconn.Statement{SQL: sql, Args: args, HidesRowID: in.hidesRowID()})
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
	inside, err := r.meeting(ctx, r.filters, ids)
	if err == nil && len(inside) < len(ids) {
		return errcode.Denied.Errorf("the row would be outside the rows of %q that this caller may use", r.table.Name)
	}
	return err
}

// meeting gives the identities of those rows that exist and meet the conditions.
func (r *relation) meeting(ctx context.Context, conditions []string, ids [][]any) (found [][]any, err error) {
	identity, err := r.identity()
	if err != nil {
		return nil, err
	}
	conditions = slices.Clone(conditions)
	for i, c := range identity {
		conditions = append(conditions, c.condition(r.table.Name, expr.Param(i+1)))
	}
	sql := "SELECT 1 FROM (" + r.subset(nil, nil, conditions) + ") LIMIT 1"
	for _, id := range ids {
		rows, err := r.db.Values(ctx, sqlconn.Statement{SQL: sql, Args: id})
		if err != nil {
			return nil, err
		}
		if len(rows) > 0 {
			found = append(found, id)
		}
	}
	return found, nil
}

func (r *relation) bulkInsert(ctx context.Context, rows cursor.Source) (n int, err error) {
	in, err := r.planInsert(rows.Columns())
	if err != nil {
		return 0, err
	}
	switch {
	case r.table.Kind == schema.View: // SQLite counts nothing that a trigger does in a write's place
		counted := &countedRows{Source: rows}
		_, err = r.db.InsertRows(ctx, sqlconn.Statement{SQL: in.sql}, counted)
		n = counted.n
	case len(r.filters) == 0:
		n, err = r.db.InsertRows(ctx, sqlconn.Statement{SQL: in.sql}, rows)
	default:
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

// countedRows is a source that counts the rows that it gives.
type countedRows struct {
	cursor.Source
	n int
}

func (c *countedRows) Next(ctx context.Context, row *cursor.Row) (bool, error) {
	more, err := c.Source.Next(ctx, row)
	if more {
		c.n++
	}
	return more, err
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
