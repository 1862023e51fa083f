// Package catalog owns what the command asks providers about their names:
// authorities, tables and columns, for schemas, completion and suggestions.
package catalog

import (
	"context"
	"slices"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
)

// Authorities lists the providers that are running or declared.
func Authorities(ctx context.Context, r *content.Resolver) ([]string, error) {
	listings, err := r.List(ctx)
	var names []string
	for _, l := range listings {
		names = append(names, l.Authority)
	}
	return names, err
}

// Tables lists the tables and views of the database that uri lies in.
func Tables(ctx context.Context, r *content.Resolver, uri content.URI) ([]string, error) {
	c, err := r.Query(ctx, uri.Prefix(0).String(), content.Query{})
	if err != nil {
		return nil, err
	}
	defer c.Close()
	if !opensWith(c, "name", "type", "uri") {
		return nil, errcode.Unsupported.Errorf("%s does not list its tables", uri.Prefix(0))
	}
	var names []string
	for c.Next() {
		names = append(names, c.Text(0))
	}
	return names, c.Err()
}

// A ColumnInfo describes a column. Only a served database tells more than its name.
type ColumnInfo struct {
	Name      string
	Declared  bool // whether the fields below are known
	Type      string
	NotNull   bool
	Default   any // as SQL text, or nil
	Key       int // its place in the primary key from 1, or 0
	Generated bool
}

// SchemaColumns names the fields of a Column, as a database's provider does.
func SchemaColumns() []string {
	return []string{"name", "type", "notnull", "default", "key", "generated"}
}

// Columns describes the rows at uri.
func Columns(ctx context.Context, r *content.Resolver, uri content.URI) ([]ColumnInfo, error) {
	if columns, ok := declared(ctx, r, uri); ok {
		return columns, nil
	}
	c, err := r.Query(ctx, uri.String(), content.Query{Limit: 1})
	if err != nil {
		return nil, err
	}
	defer c.Close()
	var columns []ColumnInfo
	for _, name := range c.Columns() {
		columns = append(columns, ColumnInfo{Name: name})
	}
	return columns, nil
}

// declared asks for a table's schema. Another kind of provider fails, or takes
// no notice of the parameter and gives other columns.
func declared(ctx context.Context, r *content.Resolver, uri content.URI) (columns []ColumnInfo, ok bool) {
	c, err := r.Query(ctx, uri.Prefix(1).WithParam("schema", "").String(), content.Query{})
	if err != nil {
		return nil, false
	}
	defer c.Close()
	if !opensWith(c, SchemaColumns()...) {
		return nil, false
	}
	for c.Next() {
		columns = append(columns, ColumnInfo{
			Name: c.Text(0), Declared: true, Type: c.Text(1), NotNull: c.Int64(2) != 0,
			Default: c.Value(3), Key: int(c.Int64(4)), Generated: c.Int64(5) != 0,
		})
	}
	return columns, c.Err() == nil
}

// opensWith lets a later provider add columns after those known here.
func opensWith(c *cursor.Cursor, names ...string) bool {
	columns := c.Columns()
	return len(columns) >= len(names) && slices.Equal(columns[:len(names)], names)
}
