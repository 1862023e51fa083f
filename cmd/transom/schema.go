package main

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/transom/transom/cmd/transom/internal/catalog"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
)

func init() { register(newSchemaCommand) }

func newSchemaCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "schema URI",
		GroupID: groupRows,
		Short:   "Print the columns of one table, or of all",
		Long: `Print a row for each column of the table at a URI, or of every table if the URI
is a bare authority. "key" is the column's place in the primary key. A provider
that is not a served database tells only the names, and the rest is NULL.`,
		Example: `  transom schema content://notes
  transom schema content://notes/notes --format json`,
		Args: positional(1, "URI"),
	}
	printer := printerFlags(cmd)
	return onURI(cmd, func(ctx context.Context, c *client) error {
		describe := c.describeTable
		if c.uri.Len() == 0 {
			describe = c.describeAll
		}
		rows, err := describe(ctx, c.uri)
		if err != nil {
			return err
		}
		return printer.list(ctx, append([]string{"table"}, catalog.SchemaColumns()...), rows)
	})
}

func (c *client) describeTable(ctx context.Context, uri content.URI) (rows [][]any, err error) {
	columns, err := catalog.Columns(ctx, c.resolver, uri)
	for _, col := range columns {
		row := []any{uri.Segment(0), col.Name, col.Type, col.NotNull, col.Default, col.Key, col.Generated}
		if !col.Declared {
			clear(row[2:])
		}
		rows = append(rows, row)
	}
	return rows, err
}

func (c *client) describeAll(ctx context.Context, uri content.URI) (all [][]any, err error) {
	tables, err := catalog.Tables(ctx, c.resolver, uri)
	if err != nil {
		return nil, err
	}
	for _, table := range tables {
		rows, err := c.describeTable(ctx, uri.Append(table))
		if faultOfOneTable(err) {
			notef(c.cmd.ErrOrStderr(), "left out %q: %v", table, err)
		} else if err != nil {
			return nil, err
		}
		all = append(all, rows...)
	}
	return all, nil
}

// faultOfOneTable knows a missing module, a broken view and a closed table,
// none of which need stop the others.
func faultOfOneTable(err error) bool {
	return errors.Is(err, errcode.Unsupported) || errors.Is(err, errcode.NotFound) ||
		errors.Is(err, errcode.Invalid) || errors.Is(err, errcode.Denied)
}
