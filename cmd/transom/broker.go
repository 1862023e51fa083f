package main

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/transom/transom/gocore/broker"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/sqlite"
)

// brokerHostName is the subcommand that a broker runs for a declared database.
const brokerHostName = "broker-host"

func init() { register(newBrokerCommand, newBrokerHostCommand) }

func newBrokerCommand() *cobra.Command {
	var manifests string
	cmd := &cobra.Command{
		Use:     "broker --manifests DIR",
		GroupID: groupServe,
		Short:   "Start providers when they are first used",
		Long: `Start each provider declared in DIR/*.toml when a client first asks for it. The
least that a manifest needs is:

  authority = "notes"
  database = "notes.db"

New and changed manifests are picked up without a restart. A provider exits when
it has been idle for a minute, and keeps running if the broker stops.`,
		Example: `  transom broker --manifests ~/.config/transom/providers
  sudo transom broker --manifests /etc/transom/providers --dir /run/transom`,
		Args: positional(0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			if manifests == "" {
				return usageErrorf(cmd, "missing --manifests")
			}
			self, err := os.Executable()
			if err != nil {
				return err
			}
			ctx, stop := untilSignal(cmd.Context())
			defer stop()
			return broker.Serve(ctx, broker.Options{
				Manifests: manifests, Dir: runtimeDir(cmd), DatabaseCommand: []string{self, brokerHostName},
				Logger: slog.New(noteHandler{out: cmd.ErrOrStderr(), least: slog.LevelInfo}),
			})
		},
	}
	cmd.Flags().StringVar(&manifests, "manifests", "", "the `DIR` of TOML files that declare providers")
	return cmd
}

func newBrokerHostCommand() *cobra.Command {
	return &cobra.Command{
		Use:    brokerHostName,
		Short:  "Serve the databases that a broker names; only a broker runs this",
		Hidden: true,
		Args:   positional(0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx, stop := untilSignal(cmd.Context())
			defer stop()
			log := slog.New(noteHandler{out: cmd.ErrOrStderr(), least: slog.LevelWarn})
			return broker.App{Create: openDeclared, Host: content.HostOptions{Dir: runtimeDir(cmd), Logger: log}}.Run(ctx)
		},
	}
}

func openDeclared(ctx context.Context, d broker.Declaration) (content.Provider, error) {
	db, err := sqlite.Open(ctx, d.Database, sqlite.Options{ReadOnly: d.ReadOnly, Create: d.Create})
	if err != nil {
		return nil, err
	}
	return sqlite.NewProvider(db, sqlite.ProviderOptions{Files: d.Files, AllowSchema: d.AllowSchema}), nil
}

// A noteHandler prints a log in the form of the command's other messages, so
// that a manifest's file and line can be read and copied as they are.
type noteHandler struct {
	out   io.Writer
	least slog.Level
	attrs []slog.Attr
}

func (h noteHandler) Enabled(_ context.Context, level slog.Level) bool { return level >= h.least }
func (h noteHandler) WithGroup(string) slog.Handler                    { return h }

func (h noteHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	h.attrs = slices.Concat(h.attrs, attrs)
	return h
}

func (h noteHandler) Handle(_ context.Context, r slog.Record) error {
	var details []string
	add := func(a slog.Attr) bool {
		details = append(details, fmt.Sprint(a.Key, " ", a.Value))
		return true
	}
	for _, a := range h.attrs {
		add(a)
	}
	if r.Attrs(add); details != nil {
		r.Message += " (" + strings.Join(details, ", ") + ")"
	}
	notef(h.out, "%s", r.Message)
	return nil
}
