package sqlite

import (
	"context"
	"slices"
	"strings"

	"github.com/transom/transom/gocore/internal/expr"
	"github.com/transom/transom/gocore/sqlite/internal/schema"
)

func isSchemaTable(folded string) bool { return folded == "sqlite_master" || folded == "sqlite_schema" }

// entries gives the rows of sqlite_schema for the visible tables, views and indexes.
func (v *schemaSight) entries(ctx context.Context) ([]pragmaRow, error) {
	tables := v.tables("")
	indexes, err := v.indexes(ctx, tables)
	if err != nil {
		return nil, err
	}
	_, trimmed, err := v.foreignKeys(ctx, tables)
	if err != nil {
		return nil, err
	}
	visible := make(map[string]bool, len(indexes))
	for _, index := range indexes {
		visible[textOf(index.cells[1])] = true
	}
	// The numbers of the root pages would tell of the tables in between.
	rows, err := v.query(ctx, "SELECT name, type, name, tbl_name, 0, sql FROM main.sqlite_master WHERE type <> 'trigger'")
	return slices.DeleteFunc(rows, func(row pragmaRow) bool {
		r := v.relation(row.argument)
		if sql, ok := row.cells[4].(string); ok {
			row.cells[4] = expr.WithoutComments(sql)
		}
		switch {
		case r == nil:
			return !visible[row.argument]
		case r.table.Kind == schema.Ordinary && (len(r.hidden) > 0 || trimmed[r.table.Name]):
			row.cells[4] = r.declaration()
		case len(r.hidden) > 0 || slices.ContainsFunc(v.catalog.sources[r.table], v.keepsBack):
			row.cells[4] = nil
		}
		return false
	}), err
}

// keepsBack reports whether the caller may not know of a table, or of some column of it.
func (v *schemaSight) keepsBack(table string) bool {
	r := v.relation(table)
	return r == nil || len(r.hidden) > 0
}

// declaration writes a CREATE TABLE with what table_info shows of the relation.
func (r *relation) declaration() string {
	quote := func(name string) string { return `"` + strings.ReplaceAll(name, `"`, `""`) + `"` }
	var parts, key []string
	for _, c := range r.table.Columns {
		if r.hides(c.Name) {
			continue
		}
		part := strings.TrimSpace(quote(c.Name) + " " + c.Type)
		if c.NotNull {
			part += " NOT NULL"
		}
		if initial, ok := c.Default.(string); ok {
			part += " DEFAULT (" + expr.WithoutComments(initial) + ")"
		}
		parts = append(parts, part)
	}
	for _, name := range r.table.Key {
		key = append(key, quote(name))
	}
	if len(key) > 0 && !r.keyHidden {
		parts = append(parts, "PRIMARY KEY ("+strings.Join(key, ", ")+")")
	}
	return "CREATE TABLE " + quote(r.table.Name) + " (" + strings.Join(parts, ", ") + ")"
}
