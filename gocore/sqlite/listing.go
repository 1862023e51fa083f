package sqlite

import (
	"context"
	"slices"
	"strconv"
	"strings"

	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/internal/expr"
	"github.com/transom/transom/gocore/sqlite/internal/schema"
)

// describe answers a query about the tables, or about the columns of one.
func (c *tableCatalog) describe(ctx context.Context, access content.Access, uri content.URI, q *content.Query) (cursor.Source, error) {
	list := c.listColumns
	if uri.Len() == 0 {
		list = c.listTables
	}
	r, err := list(ctx, access, uri)
	if err != nil {
		return nil, err
	}
	return r.query(ctx, uri, q)
}

// listTables gives the tables and views that the caller may query.
func (c *tableCatalog) listTables(ctx context.Context, access content.Access, uri content.URI) (*relation, error) {
	if err := c.checkFit(ctx, access); err != nil {
		return nil, err
	}
	var rows [][]string
	for _, t := range c.schema.Tables {
		own, kind := uri.Prefix(0).Append(t.Name), t.Kind
		if t.Name == "" || !access.Can(own, content.Read) || c.conceals(access, uri, t) {
			continue
		}
		if c.shadows[t] {
			kind = schema.Shadow
		}
		rows = append(rows, []string{expr.Text(t.Name), expr.Text(kind.String()), expr.Text(own.String())})
	}
	return c.literal(uri.Authority(), []string{"name", "type", "uri"}, rows), nil
}

// listColumns gives the columns that the caller sees in SELECT *.
func (c *tableCatalog) listColumns(ctx context.Context, access content.Access, uri content.URI) (*relation, error) {
	r, err := c.openTable(ctx, access, uri)
	if err != nil {
		return nil, err
	}
	var rows [][]string
	for _, column := range r.table.Columns {
		if column.Hidden || r.hides(column.Name) {
			continue
		}
		initial := "NULL"
		if text, ok := column.Default.(string); ok {
			initial = expr.Text(text)
		}
		if r.keyHidden {
			column.Key = 0
		}
		rows = append(rows, []string{
			expr.Text(column.Name), expr.Text(column.Type), bit(column.NotNull), initial, strconv.Itoa(column.Key), bit(column.Generated),
		})
	}
	return c.literal("schema", []string{"name", "type", "notnull", "default", "key", "generated"}, rows), nil
}

func bit(b bool) string {
	if b {
		return "1"
	}
	return "0"
}

// literal makes a relation of rows of SQL literals, so that it can be queried like any table.
func (c *tableCatalog) literal(name string, columns []string, rows [][]string) *relation {
	r := newRelation(c.db, &schema.Table{Name: name})
	r.scope.Function, r.guardKey, r.mapped, r.shaped = c.function, c.id+" literal", true, true
	for i, column := range columns {
		r.add(expr.ScopeColumn{Name: column}, field{sql: "column" + strconv.Itoa(i+1)})
	}
	if len(rows) == 0 {
		rows, r.where = [][]string{slices.Repeat([]string{"NULL"}, len(columns))}, []string{"0"}
	}
	values := make([]string, len(rows))
	for i, row := range rows {
		values[i] = "(" + strings.Join(row, ", ") + ")"
	}
	r.from = "(VALUES " + strings.Join(values, ", ") + ")"
	return r
}
