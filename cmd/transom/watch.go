package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/transom/transom/cmd/transom/internal/catalog"
	"github.com/transom/transom/cmd/transom/internal/output"
	"github.com/transom/transom/gocore/content"
)

func init() { register(newWatchCommand) }

func newWatchCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "watch URI",
		GroupID: groupRows,
		Short:   "Print a line for each change at or below a URI",
		Long: `Print a line for each change notice: what happened, and then the URIs. What
happened is any of inserted, updated and deleted, or just "changed". It is
"missed" if changes may have gone unreported, as when the provider restarts.`,
		Example: `  transom watch content://notes
  transom watch content://notes/notes --format jsonl`,
		Args: positional(1, "URI"),
	}
	exact := cmd.Flags().Bool("exact", false, "leave out changes that are announced below the URI")
	format := choiceFlag(cmd, "format", "the `FORMAT`", "text", string(output.JSONL))
	return onURI(cmd, func(ctx context.Context, c *client) error {
		return untilStopped(ctx, func(ctx context.Context) error {
			return c.watch(ctx, content.ObserveOptions{Descendants: !*exact}, *format == string(output.JSONL))
		})
	})
}

func (c *client) watch(ctx context.Context, opts content.ObserveOptions, asJSON bool) error {
	observer, err := c.resolver.Observe(ctx, c.uri.String(), opts)
	if err != nil {
		return err
	}
	defer observer.Close()
	// A table may be watched before it exists, so a mistyped one is no error.
	if near, ok := catalog.MeantTable(ctx, c.resolver, c.uri); ok {
		notef(c.cmd.ErrOrStderr(), "there is no table %q yet; did you mean %q?", c.uri.Segment(0), near)
	}
	notef(c.cmd.ErrOrStderr(), "watching %s", c.uri)
	for {
		change, err := observer.Next(ctx)
		if err != nil {
			return err
		}
		if asJSON {
			err = output.Values(c.cmd.OutOrStdout(), output.ChangeValues(change), output.Style{})
		} else {
			err = printLine(c.cmd, output.ChangeLine(change))
		}
		if err != nil {
			return err
		}
	}
}
