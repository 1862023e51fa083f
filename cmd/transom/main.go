// Transom serves SQLite files to other processes by content:// URI, and
// queries, changes and watches any provider from a shell.
//
// This package holds flags and printing only. Run "transom help" for the
// subcommands; docs/command.md is the manual.
package main

import (
	"context"
	"errors"
	"io"
	"os"
	"os/signal"
	"syscall"
)

func main() {
	// Asking for SIGPIPE turns it into EPIPE. Ignoring it would too, but the
	// programs that a broker starts would inherit that.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	root := newRoot()
	root.SetOut(stdout{os.Stdout})
	os.Exit(report(os.Stderr, root.ExecuteContext(context.Background())))
}

// errClosedPipe says that nobody reads standard output any more. It is kept
// apart from EPIPE on a socket or a provider's pipe, which is a failure.
var errClosedPipe = errors.New("standard output is closed")

// stdout marks the failure of a write to a pipe that has lost its reader.
type stdout struct{ w io.Writer }

func (s stdout) Write(p []byte) (int, error) {
	n, err := s.w.Write(p)
	if errors.Is(err, syscall.EPIPE) {
		err = errClosedPipe
	}
	return n, err
}

// untilSignal returns a context that SIGINT or SIGTERM ends, for commands that
// run until told to stop. A second signal ends the process at once.
func untilSignal(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	return ctx, stop
}
