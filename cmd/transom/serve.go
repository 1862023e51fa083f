package main

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/transom/transom/gocore/broker"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/sqlite"
	"github.com/transom/transom/internal/appdir"
)

func init() { register(newServeCommand) }

type serveCommand struct {
	authority        string
	readers, writers []string
	apps             []string
	policy, grants   string
	verbose          bool
	stopTime         time.Duration
	host             content.HostOptions
	database         sqlite.Options
	provider         sqlite.ProviderOptions
}

func newServeCommand() *cobra.Command {
	s := &serveCommand{}
	cmd := &cobra.Command{
		Use:     "serve FILE",
		GroupID: groupServe,
		Short:   "Serve a SQLite file to other processes",
		Long: `Serve every table and view of a SQLite file, which must exist unless --create
is given. Unless it is served read-only, the file is switched to WAL mode. Only
this user and root may connect, until flags or a policy let others in.

SIGTERM or Ctrl-C lets calls in flight finish, and removes the socket.`,
		Example: `  transom serve notes.db
  transom serve /var/lib/shop/data.db --authority shop --read-only
  transom serve notes.db --dir /run/transom --allow-read alice --allow-write 1001
  transom serve notes.db --app viewer=/run/user/1000/viewer --allow-read app:viewer
  transom serve notes.db --policy notes.toml --grants notes.grants`,
		Args: positional(1, "FILE"),
		RunE: s.run,
	}
	flags := cmd.Flags()
	flags.StringVar(&s.authority, "authority", "", "the provider's `NAME` (default the file's, less its extension)")
	flags.BoolVar(&s.database.ReadOnly, "read-only", false, "never change the file")
	flags.BoolVar(&s.database.Create, "create", false, "make the file if it does not exist")
	flags.BoolVar(&s.provider.AllowSchema, "allow-schema", false, "let this user and root change the schema, as migrations do")
	flags.StringArrayVar(&s.readers, "allow-read", nil, "let `USER` read everything: a name, a uid, @group, app:NAME or '*' (repeatable)")
	flags.StringArrayVar(&s.writers, "allow-write", nil, "let `USER` write everything, though not read it (repeatable)")
	flags.StringArrayVar(&s.apps, "app", nil, "as `NAME=DIR`: listen in DIR too, where every caller is app:NAME (repeatable)")
	flags.StringVar(&s.policy, "policy", "", "take the access policy from this TOML `FILE`")
	flags.StringVar(&s.grants, "grants", "", "keep grants made with --persist in this `FILE`")
	flags.StringVar(&s.provider.Files, "files", "", "serve this `DIR` too, at content://NAME/files/")
	flags.StringArrayVar(&s.provider.Functions, "allow-function", nil, "let callers use this SQL `FUNCTION` too (repeatable)")
	flags.BoolVar(&s.database.NoSync, "no-sync", false, "write faster, but a power cut may undo the last commits")
	flags.StringVar(&s.host.SpoolDir, "spool-dir", "", "the `DIR` for temporary files and the rows of idle cursors (default $TMPDIR or /var/tmp)")
	flags.BoolVar(&s.verbose, "verbose", false, "log to standard error in detail")
	s.limitFlags(cmd)
	return cmd
}

func (s *serveCommand) limitFlags(cmd *cobra.Command) {
	limits := &s.host.Limits
	countFlag(cmd, &limits.Connections, "max-connections", "allow each user `N` connections (default 4096)")
	countFlag(cmd, &limits.Calls, "max-calls", "allow each user `N` calls in flight (default 4096)")
	countFlag(cmd, &limits.Handles, "max-handles", "allow each user `N` references to objects (default 65536)")
	countFlag(cmd, &limits.Cursors, "max-cursors", "allow each user `N` open cursors (default 4096)")
	countFlag(cmd, &limits.Observers, "max-observers", "allow each user `N` observers (default 4096)")
	countFlag(cmd, &limits.Nesting, "max-nesting", "allow values and calls to nest `N` deep (default 32)")
	sizeFlag(cmd, &limits.MessageBytes, "max-message-bytes", "the `SIZE` of the largest call, such as a batch (default 256MiB)")
	sizeFlag(cmd, &limits.WindowBytes, "max-window-bytes", "the `SIZE` of each user's windows and loads (default 1GiB)")
	sizeFlag(cmd, &limits.SpoolBytes, "max-spool-bytes", "the `SIZE` of each user's spooled rows (default 1GiB)")
	sizeFlag(cmd, &s.database.MaxMemoryBytes, "max-memory-bytes", "the `SIZE` of each user's memory in SQLite (default 1GiB)")
	sizeFlag(cmd, &s.database.MaxTempBytes, "max-temp-bytes", "the `SIZE` of each user's temporary files (default 2GiB; for the owner, no limit)")
	sizeFlag(cmd, &s.database.MaxValueBytes, "max-value-bytes", "the `SIZE` of the largest value or row (default 256MiB)")
	sizeFlag(cmd, &s.database.MaxWALBytes, "max-wal-bytes", "empty the WAL once it passes this `SIZE` (default 64MiB)")
	sizeFlag(cmd, &s.database.CacheBytes, "cache-bytes", "keep this `SIZE` of the file's pages in memory at most (default 256MiB)")
	countFlag(cmd, &s.database.MaxReaders, "max-readers", "read the file through `N` connections at most (default 64)")
	timeFlag(cmd, &s.database.BusyTime, "busy-time", "the `TIME` to wait for another program's lock (default 5s)")
	timeFlag(cmd, &s.database.QueryTime, "query-time", "the `TIME` that one write, or one window of rows, may take (default 1m)")
	timeFlag(cmd, &limits.CursorIdle, "cursor-idle", "spool an unused cursor's rows after this `TIME` (default 10s)")
	timeFlag(cmd, &limits.CursorExpiry, "cursor-expiry", "expire one that cannot be spooled after this `TIME` (default 5m)")
	timeFlag(cmd, &limits.TxTime, "tx-time", "the `TIME` that a client's transaction may last (default 10s)")
	timeFlag(cmd, &s.host.IdleTime, "idle-time", "exit after this `TIME` without use (default never)")
	timeFlag(cmd, &s.stopTime, "stop-time", "the `TIME` that calls in flight get to finish at a signal (default 30s)")
}

func (s *serveCommand) run(cmd *cobra.Command, args []string) error {
	ctx, stop := untilSignal(cmd.Context())
	defer stop()
	file := args[0]
	// An unset shell variable must not drop the policy's restrictions.
	if cmd.Flags().Changed("policy") && s.policy == "" {
		return usageErrorf(cmd, "--policy is empty")
	}
	if s.policy != "" {
		s.provider.Withheld = []string{s.policy}
	}
	publication, err := s.publication(file)
	if err != nil {
		return err
	}
	if publication.Apps, err = s.appFolders(cmd, file); err != nil {
		return err
	}
	s.host.Dir, s.host.Logger = runtimeDir(cmd), s.logger(cmd)
	s.database.Logger, s.database.TempDir = s.host.Logger, s.host.SpoolDir
	host, err := content.NewHost(s.host)
	if err != nil {
		return err
	}
	defer host.Close()
	db, err := sqlite.Open(ctx, file, s.database)
	if err != nil {
		return err
	}
	mode := "in WAL mode"
	if s.database.ReadOnly {
		mode = "read-only"
	} else if db.SwitchedToWAL() {
		mode = "and switched the file to WAL mode"
	}
	publication.Provider = sqlite.NewProvider(db, s.provider)
	if err := host.Publish(ctx, publication); err != nil {
		return err
	}
	notef(cmd.ErrOrStderr(), "serving %s as %s, %s", file, content.NewURI(publication.Authorities[0]), mode)

	select {
	case <-ctx.Done():
	case <-host.Done():
	}
	return s.shutdown(cmd.Context(), host)
}

func (s *serveCommand) shutdown(ctx context.Context, host *content.Host) error {
	patience := cmp.Or(s.stopTime, 30*time.Second)
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	err := host.Shutdown(ctx)
	if err != nil && ctx.Err() != nil {
		return fmt.Errorf("calls in flight were cut off after %v: %w", patience, err)
	}
	return err
}

// publication has all but the provider, so that a mistake in it leaves the file untouched.
func (s *serveCommand) publication(file string) (p content.Publication, err error) {
	name := filepath.Base(file)
	p.Authorities = []string{cmp.Or(s.authority, strings.TrimSuffix(name, filepath.Ext(name)), name)}
	p.GrantsFile = s.grants
	if s.policy != "" {
		p.Policy, err = broker.ReadPolicy(s.policy)
	}
	p.Policy.Read = append(p.Policy.Read, s.readers...)
	p.Policy.Write = append(p.Policy.Write, s.writers...)
	return p, err
}

// appFolders reads --app, and refuses a folder that would give an app the files behind the provider.
func (s *serveCommand) appFolders(cmd *cobra.Command, file string) (map[string]string, error) {
	apps := map[string]string{}
	for _, text := range s.apps {
		name, dir, _ := strings.Cut(text, "=")
		if dir == "" {
			return nil, usageErrorf(cmd, "--app needs NAME=DIR, not %q", text)
		}
		if apps[name] != "" {
			return nil, usageErrorf(cmd, "--app names %q twice", name)
		}
		if appdir.Inside(s.provider.Files, dir) {
			return nil, usageErrorf(cmd, "the folder of the app %q lies in that of --files, whose users could change it", name)
		}
		apps[name] = dir
	}
	return apps, appdir.Check(apps, file, s.policy, s.grants, s.provider.Files)
}

func (s *serveCommand) logger(cmd *cobra.Command) *slog.Logger {
	level := slog.LevelWarn
	if s.verbose {
		level = slog.LevelDebug
	}
	return slog.New(noteHandler{out: cmd.ErrOrStderr(), least: level})
}
