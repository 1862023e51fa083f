package main

import (
	"os"

	"github.com/spf13/cobra"

	"github.com/transom/transom/cmd/transom/internal/demo"
	"github.com/transom/transom/cmd/transom/internal/output"
)

func init() { register(newDemoCommand) }

func newDemoCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "demo",
		GroupID: groupServe,
		Short:   "Show Transom at work, with no set-up",
		Long: `Serve a small database of articles from a second process, query it, write to it
and hear of the change. It all happens in a temporary folder, which is removed.`,
		Example: "  transom demo",
		Args:    positional(0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx, stop := untilSignal(cmd.Context())
			defer stop()
			program, err := os.Executable()
			if err != nil {
				return err
			}
			p := rowPrinter{format: output.Table}
			return demo.Run(ctx, program, cmd.OutOrStdout(), p.options())
		},
	}
}
