package main

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/transom/transom/cmd/transom/internal/output"
	"github.com/transom/transom/errcode"
)

func init() { register(newExitCodesTopic) }

// exitFailure is the status of every error that has none of its own.
const exitFailure = 1

// exits groups the error codes by what a script would do about them.
var exits = []struct {
	status  int
	meaning string
	codes   []errcode.Code
}{
	{0, "success, or the reader of standard output went away", nil},
	{exitFailure, "a failure not listed below", nil},
	{2, "a mistake in the command line, an expression or the input", []errcode.Code{errcode.Invalid, errcode.Type, errcode.Range}},
	{3, "no such provider, table, column or file", []errcode.Code{errcode.NotFound}},
	{4, "permission denied, or the database is read-only", []errcode.Code{errcode.Denied, errcode.ReadOnly}},
	{5, "the provider died or could not be started", []errcode.Code{errcode.Dead, errcode.Unavailable}},
	{6, "a constraint failed, or the name is taken", []errcode.Code{errcode.Constraint, errcode.Assert, errcode.Exists}},
	{7, "a lock, a limit or a deadline; trying again may work", []errcode.Code{errcode.Busy, errcode.Limit, errcode.Deadline, errcode.Expired}},
	{8, "a write was sent and no reply came; it may have happened", []errcode.Code{errcode.OutcomeUnknown}},
	{9, "the provider does not offer this call or option", []errcode.Code{errcode.Unsupported}},
	{10, "damaged data, a full disk, or a failed read or write", []errcode.Code{errcode.Corrupt, errcode.NoSpace, errcode.IO}},
}

// report prints err, if it is a failure, and returns the exit status.
func report(stderr io.Writer, err error) int {
	if err == nil || errors.Is(err, errClosedPipe) {
		return 0
	}
	notef(stderr, "%v", err)
	for _, e := range exits {
		if slices.Contains(e.codes, errcode.Of(err)) {
			return e.status
		}
	}
	return exitFailure
}

// notef prints a message as one line. Names in it come from files and other
// processes, so nothing in it may act on the terminal.
func notef(stderr io.Writer, format string, args ...any) {
	// There is nowhere left to report a failure of standard error.
	_, _ = fmt.Fprintln(stderr, "transom:", output.Escape(fmt.Sprintf(format, args...)))
}

func newExitCodesTopic() *cobra.Command {
	var text strings.Builder
	text.WriteString("Results go to standard output and messages to standard error. The exit status is:\n\n")
	for _, e := range exits {
		fmt.Fprintf(&text, "  %2d  %s\n", e.status, e.meaning)
	}
	return &cobra.Command{Use: "exit-codes", Short: "What each exit status means", Long: text.String()}
}
