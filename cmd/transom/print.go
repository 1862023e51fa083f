package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"
	"golang.org/x/term"

	"github.com/transom/transom/cmd/transom/internal/output"
	"github.com/transom/transom/gocore/cursor"
)

// A rowPrinter prints rows as a command's flags ask.
type rowPrinter struct {
	cmd       *cobra.Command
	format    output.Format
	raw, wide bool
}

func printerFlags(cmd *cobra.Command) *rowPrinter {
	p := &rowPrinter{cmd: cmd}
	cmd.Flags().Var(&p.format, "format", strings.Join(output.Formats(), ", ")+" (default table on a terminal, else jsonl)")
	cmd.Flags().BoolVar(&p.raw, "raw", false, "in csv and android, leave formulas and control characters as they are")
	cmd.Flags().BoolVar(&p.wide, "wide", false, "do not cut a table to fit the terminal")
	completeFlag(cmd, "format", cobra.FixedCompletions(output.Formats(), cobra.ShellCompDirectiveNoFileComp))
	return p
}

// options looks at the terminal each time, since it may have been resized.
func (p *rowPrinter) options() output.Style {
	opts := output.Style{Format: p.format, Raw: p.raw, Terminal: isTerminal(os.Stdout)}
	if opts.Terminal && !p.wide {
		opts.Width = terminalWidth(os.Stdout)
	}
	return opts
}

func (p *rowPrinter) rows(c *cursor.Cursor) error {
	return output.Rows(p.cmd.OutOrStdout(), c, p.options())
}

// list prints rows that the command made itself.
func (p *rowPrinter) list(ctx context.Context, columns []string, rows [][]any) error {
	matrix := cursor.NewMatrix(columns...)
	for _, row := range rows {
		if err := matrix.Add(row...); err != nil {
			return err
		}
	}
	c := cursor.New(ctx, matrix)
	defer c.Close()
	return p.rows(c)
}

// printLine prints a result that is one line, and may be a provider's text.
func printLine(cmd *cobra.Command, result any) error {
	_, err := io.WriteString(cmd.OutOrStdout(), output.Escape(fmt.Sprint(result))+"\n")
	return err
}

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

func terminalWidth(f *os.File) int {
	if width, _, err := term.GetSize(int(f.Fd())); err == nil && width > 0 {
		return width
	}
	if width, err := strconv.Atoi(os.Getenv("COLUMNS")); err == nil && width > 0 && width < 1<<16 {
		return width
	}
	return 80
}

// untilStopped runs a command that has no end of its own. It succeeds when a
// signal comes, or when standard output is a pipe whose reader has gone: a
// write would show that too, but the next may be a long time coming.
func untilStopped(ctx context.Context, run func(context.Context) error) error {
	stopped, stop := untilSignal(ctx)
	defer stop()
	go func() {
		out := []unix.PollFd{{Fd: int32(unix.Stdout)}} // errors are reported unasked
		for out[0].Revents == 0 {
			if _, err := unix.Poll(out, -1); err != nil && err != unix.EINTR {
				return
			}
		}
		stop()
	}()
	err := run(stopped)
	if stopped.Err() != nil && ctx.Err() == nil {
		return nil
	}
	return err
}
