package main

import (
	"cmp"
	"context"

	"github.com/spf13/cobra"

	"github.com/transom/transom/cmd/transom/internal/output"
	"github.com/transom/transom/gocore/content"
)

func init() { register(newCallCommand, newGettypeCommand) }

func newCallCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "call URI --method NAME",
		GroupID: groupOther,
		Short:   "Call a provider's own method",
		Long:    "Call a method that a provider defines, and print what it returns.\n\n" + bindingHelp,
		Example: `  transom call content://player --method seek --arg intro --extra seconds:i:30`,
		Args:    positional(1, "URI"),
	}
	method := cmd.Flags().String("method", "", "the method's `NAME`")
	arg := cmd.Flags().String("arg", "", "the method's `TEXT` argument")
	var extras content.Values
	extraFlag(cmd, &extras)
	format := choiceFlag(cmd, "format", "the `FORMAT`", string(output.JSON), string(output.JSONL), string(output.Android))
	return onURI(cmd, func(ctx context.Context, c *client) error {
		if *method == "" {
			return usageErrorf(cmd, "missing --method")
		}
		result, err := c.resolver.Call(ctx, c.uri.String(), *method, *arg, extras)
		if err != nil {
			return err
		}
		p := rowPrinter{format: output.Format(*format)}
		return output.Values(cmd.OutOrStdout(), result, p.options())
	})
}

func newGettypeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "gettype URI",
		GroupID: groupOther,
		Short:   "Print the MIME type of what is at a URI",
		Example: `  transom gettype content://notes/notes/1
  transom gettype content://photos/albums/7 --streams 'image/*'`,
		Args: positional(1, "URI"),
	}
	filter := cmd.Flags().String("streams", "", "list instead the types matching this `FILTER` that 'read --type' can get")
	format := choiceFlag(cmd, "format", "the `FORMAT`", "text", string(output.Android))
	return onURI(cmd, func(ctx context.Context, c *client) (err error) {
		types := []string{""}
		if *filter != "" {
			types, err = c.resolver.StreamTypes(ctx, c.uri.String(), *filter)
		} else {
			types[0], err = c.resolver.Type(ctx, c.uri.String())
		}
		for i := 0; i < len(types) && err == nil; i++ {
			if *format == string(output.Android) {
				types[i] = "Result: " + cmp.Or(types[i], "null")
			}
			err = printLine(cmd, types[i])
		}
		return err
	})
}
