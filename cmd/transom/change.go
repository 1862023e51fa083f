package main

import (
	"context"
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/transom/transom/gocore/content"
)

func init() { register(newInsertCommand, newUpdateCommand, newDeleteCommand) }

func newInsertCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "insert URI",
		GroupID: groupRows,
		Short:   "Add a row, or load many from JSON Lines",
		Long: `Add one row from --bind and print its URI. Or load JSON Lines, from --from or
standard input, in one transaction and print the number of rows. What
"query --format jsonl" prints loads back to the same values.

` + bindingHelp,
		Example: `  transom insert content://notes/notes --bind title:s:Eggs --bind done:b:false
  transom insert content://notes/notes --from notes.jsonl
  transom query old/notes | transom insert notes/notes`,
		Args: positional(1, "URI"),
	}
	op := content.Op{Kind: content.OpInsert}
	bindFlag(cmd, &op.Values)
	from := cmd.Flags().String("from", "", "load this JSON Lines `FILE`, or standard input for -")
	extraFlag(cmd, &op.Extras)
	return onURI(cmd, func(ctx context.Context, c *client) error {
		switch {
		case op.Values != nil && cmd.Flags().Changed("from"):
			return usageErrorf(cmd, "give --bind or --from, not both")
		case op.Values != nil:
			return c.change(ctx, op)
		case op.Extras != nil:
			return usageErrorf(cmd, "--extra goes with --bind")
		}
		return c.load(ctx, *from)
	})
}

func newUpdateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "update URI",
		GroupID: groupRows,
		Short:   "Change rows, and print how many",
		Long:    "Change the rows at a URI that --where picks, or all of them, and print how many.\n\n" + bindingHelp,
		Example: `  transom update content://notes/notes/1 --bind done:b:true
  transom update content://notes/notes --bind body:n: --where 'owner = ?' --arg 1001`,
		Args: positional(1, "URI"),
	}
	op := content.Op{Kind: content.OpUpdate}
	bindFlag(cmd, &op.Values)
	return picksRows(cmd, &op)
}

func newDeleteCommand() *cobra.Command {
	return picksRows(&cobra.Command{
		Use:     "delete URI",
		GroupID: groupRows,
		Short:   "Remove rows, and print how many",
		Long:    "Remove the rows at a URI that --where picks, or all of them, and print how many.",
		Example: `  transom delete content://notes/notes/2
  transom delete content://notes/notes --where done`,
		Args: positional(1, "URI"),
	}, &content.Op{Kind: content.OpDelete})
}

func bindFlag(cmd *cobra.Command, values *content.Values) {
	bindingFlag(cmd, values, "bind", "a column's value")
	completeFlag(cmd, "bind", completeBinding)
}

// picksRows finishes a command that updates or deletes.
func picksRows(cmd *cobra.Command, op *content.Op) *cobra.Command {
	whereFlags(cmd, &op.Where.Selection, &op.Where.Args)
	extraFlag(cmd, &op.Extras)
	return onURI(cmd, func(ctx context.Context, c *client) error {
		if op.Kind == content.OpUpdate && op.Values == nil {
			return usageErrorf(cmd, "missing --bind")
		}
		if err := takeAndroidExtras(cmd, op.Extras); err != nil {
			return err
		}
		// An unset shell variable must not turn "these rows" into all of them.
		if cmd.Flags().Changed("where") && strings.TrimSpace(op.Where.Selection) == "" {
			return usageErrorf(cmd, "--where is empty; leave it out to %v every row", op.Kind)
		}
		return c.change(ctx, *op)
	})
}

// change carries out one write and prints its result. It goes as a batch of
// one, since that is what can carry extras.
func (c *client) change(ctx context.Context, op content.Op) error {
	op.URI = c.uri.String()
	results, err := c.resolver.Apply(ctx, op)
	if step, ok := errors.AsType[*content.OpError](err); ok {
		return step.Err
	} else if err != nil {
		return err
	}
	if op.Kind == content.OpInsert {
		return printLine(c.cmd, results[0].URI)
	}
	return printLine(c.cmd, results[0].Count)
}
