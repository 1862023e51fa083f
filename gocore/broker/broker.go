package broker

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"maps"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/launch"
	"github.com/transom/transom/gocore/internal/rundir"
	"github.com/transom/transom/internal/principal"
)

// Options configure [Serve].
type Options struct {
	Manifests string       // the directory of *.toml files
	Dir       string       // the runtime directory; "" for $TRANSOM_DIR or the user's own
	Logger    *slog.Logger // told of broken manifests, launches, exits and providers' output; nil for silence

	// DatabaseCommand is run for manifests that name a database. It must run an
	// [App] that serves [Declaration.Database]. The default is
	// {"transom", "broker-host"}, found on the PATH.
	DatabaseCommand []string
}

// limits bound what one user or app can make the broker hold. Launches need no limit
// of their own: a declared process has one at a time.
var limits = binderlike.Limits{Connections: 1024, Calls: 1024, Handles: 4096, MessageBytes: 4 << 20}

// shutdownPatience bounds the wait for calls in flight.
const shutdownPatience = 30 * time.Second

// A broker is the root object of its socket.
type broker struct {
	dir             string
	log             *slog.Logger
	databaseCommand []string
	shelf           *shelf
	server          *binderlike.Server

	life       context.Context // ends once the last call has been answered
	background sync.WaitGroup  // goroutines that end with life
	launches   sync.WaitGroup

	mu         sync.Mutex // guards the fields below, and all of every process; taken after shelf.mu
	processes  map[string]*process
	stopping   bool
	appSockets map[appFolder]*rundir.Socket // nil until the broker listens, and once it has stopped
}

// Serve runs a broker until ctx ends. It then finishes the launches in flight,
// removes its socket and returns nil. The providers keep running. It fails
// with errcode.Exists if the runtime directory has a broker.
func Serve(ctx context.Context, opts Options) error {
	b, err := newBroker(opts)
	if err != nil {
		return err
	}
	socket, err := rundir.ClaimBroker(b.dir, b.shelf.peekAppFolders()...)
	if err != nil {
		return err
	}
	defer b.background.Wait()
	life, end := context.WithCancel(context.WithoutCancel(ctx))
	defer end()
	b.life = life
	b.server = binderlike.NewServer(binderlike.Options{Limits: limits, Logger: b.log})
	b.appSockets = map[appFolder]*rundir.Socket{}
	declared := len(b.shelf.current(true).byPath)
	b.background.Go(func() { b.shelf.follow(life) })

	failed := make(chan error, 1)
	b.background.Go(func() { failed <- b.server.Serve(socket.Listener(), b.root) })
	b.log.Info("the broker is listening", "dir", b.dir, "manifests", declared)
	rundir.Ready()
	select {
	case <-ctx.Done():
	case err = <-failed:
	}
	return errors.Join(err, b.shutDown(socket))
}

func newBroker(opts Options) (b *broker, err error) {
	if opts.Manifests == "" {
		return nil, errcode.Invalid.Errorf("the broker needs a directory of manifests")
	}
	b = &broker{
		dir: rundir.Search(opts.Dir)[0], log: orSilence(opts.Logger),
		databaseCommand: opts.DatabaseCommand, processes: map[string]*process{},
	}
	if len(b.databaseCommand) == 0 {
		b.databaseCommand = []string{"transom", "broker-host"}
	}
	b.shelf = &shelf{runtimeDir: b.dir, log: b.log, reloaded: func(now catalog) {
		b.retireOutdated(now)
		b.listenForApps(now)
	}}
	if b.shelf.dir, err = filepath.Abs(opts.Manifests); err == nil {
		_, err = b.shelf.list()
	}
	return b, err
}

func orSilence(log *slog.Logger) *slog.Logger {
	return cmp.Or(log, slog.New(slog.DiscardHandler))
}

// shutDown keeps listening until the launches end, since their processes have
// yet to attach.
func (b *broker) shutDown(socket *rundir.Socket) error {
	b.mu.Lock()
	b.stopping = true
	b.mu.Unlock()
	b.launches.Wait()
	ctx, cancel := context.WithTimeout(b.life, shutdownPatience)
	defer cancel()
	b.leaveApps()
	return errors.Join(socket.Close(), b.server.Shutdown(ctx))
}

func (b *broker) root(*binderlike.Conn) (*binderlike.Handle, error) {
	return binderlike.NewHandle(b), nil
}

func (b *broker) Interface() string { return launch.Interface }

func (b *broker) Transact(ctx context.Context, code uint32, in, out *binderlike.Parcel) error {
	caller := binderlike.Caller(ctx)
	switch code {
	case launch.CodeDeclared:
		b.declared(caller, out)
		return nil
	case launch.CodeAttach:
		return b.attach(caller, in, out)
	case launch.CodeStart, launch.CodeDescribe:
	default:
		return errcode.Unsupported.Errorf("the broker has no call %d", code)
	}
	authority := in.ReadString()
	if err := in.Err(); err != nil {
		return err
	}
	all := b.shelf.current(false)
	m := all.byAuthority[authority]
	switch {
	case m == nil || caller.App != "" && m.Apps[caller.App] == "":
		return errcode.NotFound.Errorf("no provider of %.200q is declared", authority)
	case code == launch.CodeDescribe:
		describe(caller, m, out)
		return nil
	case !b.admits(m, caller):
		return errcode.Denied.Errorf("%s has no access to %q", principal.Of(caller.UID, caller.App), authority)
	}
	if err := b.start(ctx, startRequest{authority, m, all.byProcess[m.process]}); err != nil || caller.App == "" {
		return err
	}
	return b.awaitForApp(ctx, authority, appFolder{caller.App, m.Apps[caller.App]})
}

// admits asks only whether the caller could have any access. The provider
// checks each call.
func (b *broker) admits(m *manifest, caller binderlike.Identity) bool {
	if caller.UID == m.user.uid {
		return true
	}
	admitted, err := m.publication(nil).Admits(caller)
	if err != nil {
		b.log.Debug("cannot check a caller's right", "manifest", m.path, "error", err) // strangers must not fill the log
	}
	return admitted
}

func (b *broker) declared(caller binderlike.Identity, out *binderlike.Parcel) {
	all := b.shelf.current(false)
	authorities := slices.DeleteFunc(slices.Sorted(maps.Keys(all.byAuthority)), func(authority string) bool {
		return !b.admits(all.byAuthority[authority], caller)
	})
	out.WriteUint32(uint32(len(authorities)))
	for _, authority := range authorities {
		out.WriteString(authority)
	}
}

// describe gives the caller the declaration, if it may run the provider itself.
func describe(caller binderlike.Identity, m *manifest, out *binderlike.Parcel) {
	mayRun := m.multiprocess && caller.UID == m.user.uid
	out.WriteBool(mayRun)
	if mayRun {
		writeDeclaration(out, m.Declaration)
	}
}

// unavailable explains a failed start.
func unavailable(authority string, cause error) error {
	return errcode.Unavailable.Errorf("cannot start %q: %s", authority, cause.Error()) // the cause's own code must not show
}
