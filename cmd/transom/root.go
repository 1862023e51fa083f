package main

import (
	"errors"
	"runtime/debug"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/transom/transom/cmd/transom/internal/suggest"
	"github.com/transom/transom/errcode"
)

// The headings under which help lists the subcommands, for their GroupID.
const (
	groupServe = "serve"
	groupRows  = "rows"
	groupOther = "other"
	groupAdmin = "admin"
)

// subcommands make the children of the root.
var subcommands []func() *cobra.Command

// register adds subcommands. Each file calls it from init for its own.
func register(makers ...func() *cobra.Command) {
	subcommands = append(subcommands, makers...)
}

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:   "transom",
		Short: "Share a SQLite file with other processes by content:// URI",
		Long: "Transom lets one process own some data, and others on the same machine read,\n" +
			"write and watch it by content:// URI. Rows travel through shared memory.",
		Example: `  transom demo
  transom serve notes.db &
  transom query content://notes/notes --where 'done = ?' --arg 0`,
		Version:       version(),
		Args:          noSuchCommand,
		RunE:          func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetVersionTemplate("transom {{.Version}}\n")
	root.SetFlagErrorFunc(flagError)
	root.Flags().Bool("version", false, "print the version")
	root.PersistentFlags().String("dir", "", "the runtime `DIR` (default $TRANSOM_DIR, else $XDG_RUNTIME_DIR/transom)")
	root.AddGroup(
		&cobra.Group{ID: groupServe, Title: "Run providers:"},
		&cobra.Group{ID: groupRows, Title: "Read and write rows:"},
		&cobra.Group{ID: groupOther, Title: "Files, types and methods:"},
		&cobra.Group{ID: groupAdmin, Title: "Look after providers:"},
	)
	for _, build := range subcommands {
		root.AddCommand(build())
	}
	// Cobra's own help would answer a mistyped topic with success.
	root.InitDefaultHelpCmd()
	help, _, _ := root.Find([]string{"help"})
	help.Args = func(_ *cobra.Command, args []string) error {
		if cmd, _, _ := root.Find(args); cmd != root {
			return nil
		}
		return noSuchCommand(root, args)
	}
	return root
}

// runtimeDir is the value of --dir, which is "" for the default.
func runtimeDir(cmd *cobra.Command) string {
	return cmd.Flag("dir").Value.String()
}

// release is set by the linker when the release archive is built.
var release string

func version() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}

// usageErrorf describes a mistake on the command line, and points to the help.
func usageErrorf(cmd *cobra.Command, format string, args ...any) error {
	return errcode.Invalid.Errorf(format+" (see '%s --help')", append(args, cmd.CommandPath())...)
}

// positional checks a command's words. Their names are for the message, and
// those after the first required ones may be left out.
func positional(required int, names ...string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) < required {
			return usageErrorf(cmd, "missing %s", names[len(args)])
		}
		if len(args) > len(names) {
			return usageErrorf(cmd, "unexpected argument %q", args[len(names)])
		}
		return nil
	}
}

func noSuchCommand(root *cobra.Command, args []string) error {
	if len(args) == 0 {
		return nil
	}
	var names []string
	for _, cmd := range root.Commands() {
		if cmd.IsAvailableCommand() {
			names = append(names, cmd.Name())
		}
	}
	if near, ok := suggest.Closest(args[0], names); ok {
		return errcode.Invalid.Errorf("unknown command %q; did you mean %q?", args[0], near)
	}
	return usageErrorf(root, "unknown command %q", args[0])
}

func flagError(cmd *cobra.Command, err error) error {
	unknown, ok := errors.AsType[*pflag.NotExistError](err)
	if !ok {
		return usageErrorf(cmd, "%w", err)
	}
	if words := cmd.Flags().Args(); !cmd.HasParent() && len(words) > 0 {
		// The flag is unknown only because the subcommand before it is.
		return noSuchCommand(cmd, words)
	}
	var names []string
	cmd.Flags().VisitAll(func(f *pflag.Flag) { names = append(names, f.Name) })
	if near, ok := suggest.Closest(unknown.GetSpecifiedName(), names); ok {
		return errcode.Invalid.Errorf("%w; did you mean --%s?", err, near)
	}
	return usageErrorf(cmd, "%w", err)
}
