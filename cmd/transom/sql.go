package main

import (
	"context"
	"errors"
	"io"

	"github.com/spf13/cobra"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/internal/textfile"
)

func init() { register(newSQLCommand) }

func newSQLCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "sql AUTHORITY STATEMENT",
		GroupID: groupRows,
		Short:   "Run SQL statements",
		Long: `Run whole statements, joins included, and print the rows of each in turn. A write
without RETURNING prints the number of rows that it changed. The statement "-"
reads them from standard input.

The first statement that fails stops the rest. Each is committed by itself,
unless it is between BEGIN and COMMIT. A transaction that is left open is rolled
back, and is an error. Changes to the schema need "serve --allow-schema".`,
		Example: `  transom sql notes 'SELECT owner, count(*) FROM notes GROUP BY owner'
  transom sql notes 'UPDATE notes SET done = 1 WHERE _id = ?' --arg 3
  transom sql notes - < report.sql`,
		Args: positional(2, "AUTHORITY", "STATEMENT"),
	}
	var args []any
	argFlags(cmd, &args)
	printer := printerFlags(cmd)
	return onURI(cmd, func(ctx context.Context, c *client) error {
		script := c.args[0]
		if script == "-" {
			text, err := io.ReadAll(textfile.NewReader(cmd.InOrStdin()))
			if err != nil {
				return err
			}
			script = string(text)
		}
		return runScript(ctx, c.resolver.SQLConn(c.uri.String()), script, args, printer)
	})
}

func runScript(ctx context.Context, conn *content.SQLConn, script string, args []any, p *rowPrinter) error {
	defer func() { _ = conn.Rollback() }()
	err := conn.Run(ctx, script, args, func(rows *cursor.Cursor, last bool) error {
		defer rows.Close()
		err := printResult(p, rows)
		if errors.Is(err, errClosedPipe) && (!last || conn.InTransaction()) {
			// Not wrapped: a closed pipe alone counts as success.
			return errcode.IO.Errorf("standard output was closed, so the rest of the script did not run")
		}
		return err
	})
	if err == nil && conn.InTransaction() {
		return errcode.Invalid.Errorf("the script ends inside a transaction, which was rolled back; end it with COMMIT")
	}
	return err
}

func printResult(p *rowPrinter, rows *cursor.Cursor) error {
	if len(rows.Columns()) > 0 {
		return p.rows(rows)
	}
	if count, wrote := rows.Extras()[content.ExtraCount]; wrote {
		return printLine(p.cmd, count)
	}
	return nil
}
