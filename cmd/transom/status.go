package main

import (
	"context"
	"maps"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/internal/principal"
)

func init() { register(newListCommand, newStatusCommand) }

func newListCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:               "list",
		GroupID:           groupAdmin,
		Short:             "List the providers that are running or declared",
		Long:              "List the providers that are running, or that a broker would start for this user.\nIt starts none.",
		Example:           "  transom list\n  transom list --dir /run/transom --format json",
		Args:              positional(0),
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	printer := printerFlags(cmd)
	return asClient(cmd, func(ctx context.Context, c *client) error {
		listings, err := c.resolver.List(ctx)
		if err != nil {
			return err
		}
		var rows [][]any
		for _, l := range listings {
			state := "stopped"
			if l.Running {
				state = "running"
			}
			rows = append(rows, []any{l.Authority, state, l.Declared, content.NewURI(l.Authority).String()})
		}
		return printer.list(ctx, []string{"authority", "state", "declared", "uri"}, rows)
	})
}

func newStatusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "status AUTHORITY",
		GroupID: groupAdmin,
		Short:   "Show a provider's clients and what they hold",
		Long: `Show a running provider's clients, with their open cursors, window memory and
observers. The first row is the provider, with the totals. "stable" counts the
references that keep a provider running. An app shows as app:NAME under "uid".
Only the provider's own user and root may ask.`,
		Example: "  transom status notes\n  transom status notes --counters",
		Args:    positional(1, "AUTHORITY"),
	}
	counters := cmd.Flags().Bool("counters", false, "print counters for diagnosis instead; their names may change")
	printer := printerFlags(cmd)
	return onURI(cmd, func(ctx context.Context, c *client) error {
		status, err := c.resolver.Status(ctx, c.uri.String())
		if err != nil {
			return err
		}
		var rows [][]any
		if *counters {
			for _, name := range slices.Sorted(maps.Keys(status.Counters)) {
				rows = append(rows, []any{name, status.Counters[name]})
			}
			return printer.list(ctx, []string{"name", "value"}, rows)
		}
		rows = append(rows, usageRow("provider", status.PID, nil, status.Usage))
		for _, client := range status.Clients {
			if client.PID != os.Getpid() {
				rows = append(rows, usageRow("client", client.PID, callerCell(client), client.Usage))
			}
		}
		return printer.list(ctx, usageColumns, rows)
	})
}

// callerCell gives a user's uid as a number, and an app as app:NAME.
func callerCell(client content.ClientStatus) any {
	if client.App != "" {
		return principal.App(client.App).Name()
	}
	return client.UID
}

var usageColumns = []string{"role", "pid", "uid", "cursors", "window_bytes", "observers", "transactions", "stable"}

func usageRow(role string, pid int, uid any, u content.Usage) []any {
	return []any{role, pid, uid, u.Cursors, u.WindowBytes, u.Observers, u.Transactions, u.Stable}
}
