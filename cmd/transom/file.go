package main

import (
	"cmp"
	"context"
	"io"

	"github.com/spf13/cobra"

	"github.com/transom/transom/gocore/content"
)

func init() { register(newReadCommand, newWriteCommand) }

func newReadCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "read URI",
		GroupID: groupOther,
		Short:   "Copy the file at a URI to standard output",
		Example: `  transom read content://notes/files/plan.pdf > plan.pdf
  transom read content://photos/albums/7 --type 'image/*' --extra size:i:256 > cover`,
		Args: positional(1, "URI"),
	}
	filter := cmd.Flags().String("type", "", "open a stream whose MIME type matches this `FILTER`")
	var extras content.Values
	extraFlag(cmd, &extras)
	return onURI(cmd, func(ctx context.Context, c *client) (err error) {
		var file *content.File
		switch {
		case *filter != "":
			file, err = c.resolver.OpenStream(ctx, c.uri.String(), *filter, extras)
		case extras != nil:
			return usageErrorf(cmd, "--extra goes with --type")
		default:
			file, err = c.resolver.OpenFile(ctx, c.uri.String(), content.ModeRead)
		}
		if err != nil {
			return err
		}
		defer file.Close()
		return copyUntilDone(ctx, cmd.OutOrStdout(), file)
	})
}

func newWriteCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "write URI",
		GroupID: groupOther,
		Short:   "Copy standard input to the file at a URI",
		Long: `Copy standard input to the file at a URI. The mode wt replaces the content, wa
adds to it, and w writes over its start.`,
		Example: `  transom write content://notes/files/plan.pdf < plan.pdf
  date | transom write content://notes/files/log.txt --mode wa`,
		Args: positional(1, "URI"),
	}
	mode := choiceFlag(cmd, "mode", "the `MODE`", "wt", "wa", "w", "rw", "rwt")
	return onURI(cmd, func(ctx context.Context, c *client) error {
		file, err := c.resolver.OpenFile(ctx, c.uri.String(), content.Mode(*mode))
		if err != nil {
			return err
		}
		err = copyUntilDone(ctx, file, cmd.InOrStdin())
		return cmp.Or(err, file.Close())
	})
}

// copyUntilDone is io.Copy that returns when ctx ends. Either end may be a
// pipe that nothing can interrupt, so the copy is left for the exit to stop.
func copyUntilDone(ctx context.Context, dst io.Writer, src io.Reader) error {
	done := make(chan error, 1)
	go func() {
		_, err := io.Copy(dst, src)
		done <- err
	}()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}
