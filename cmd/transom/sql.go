package main

import (
	"context"
	"io"

	"github.com/spf13/cobra"

	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/internal/textfile"
)

func init() { register(newSQLCommand) }

func newSQLCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "sql AUTHORITY STATEMENT",
		GroupID: groupRows,
		Short:   "Run one SELECT, INSERT, UPDATE or DELETE",
		Long: `Run one whole statement, joins included, and print its rows. A write without
RETURNING prints the number of rows that it changed. The statement "-" is read
from standard input. ATTACH, PRAGMA and changes to the schema are refused.`,
		Example: `  transom sql notes 'SELECT owner, count(*) FROM notes GROUP BY owner'
  transom sql notes 'UPDATE notes SET done = 1 WHERE _id = ?' --arg 3
  transom sql notes - < report.sql`,
		Args: positional(2, "AUTHORITY", "STATEMENT"),
	}
	var args []any
	argFlags(cmd, &args)
	printer := printerFlags(cmd)
	return onURI(cmd, func(ctx context.Context, c *client) error {
		statement := c.args[0]
		if statement == "-" {
			text, err := io.ReadAll(textfile.NewReader(cmd.InOrStdin()))
			if err != nil {
				return err
			}
			statement = string(text)
		}
		rows, err := c.resolver.QuerySQL(ctx, c.uri.String(), statement, args...)
		if err != nil {
			return err
		}
		defer rows.Close()
		if len(rows.Columns()) > 0 {
			return printer.rows(rows)
		}
		return printLine(cmd, rows.Extras()[content.ExtraCount])
	})
}
