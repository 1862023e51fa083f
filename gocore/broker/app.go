package broker

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/internal/launch"
	"github.com/transom/transom/gocore/internal/rundir"
)

// The object that an App gives the broker.
const (
	appInterface = "transom.App"
	codeInstall  = 1
)

// An App is a program whose providers are declared in manifests.
type App struct {
	// Create makes each provider. Its calls never overlap.
	Create Factory

	// Start, if set, runs once the providers are published, so calls may arrive
	// before it returns. It may be the program's main loop: ctx ends when the
	// host stops. An error stops the host.
	Start func(ctx context.Context, host *content.Host) error

	// Process is the name under which the program attaches if it was started by
	// hand. Started by a broker, it uses the name that the broker gives.
	Process string

	// Standalone is published, in order, if the program was started by hand and
	// no broker declares Process.
	Standalone []Declaration

	Host content.HostOptions
}

// Run attaches to the broker, creates the process's providers in init order,
// publishes them together, and calls Start. It returns nil once the host has
// been idle for its time, or ctx has ended and calls in flight have finished.
//
// A provider that Create refuses is left out, and its clients are told why.
// Run fails if that leaves none, or if publishing fails.
func (a App) Run(ctx context.Context) error {
	if a.Create == nil {
		return errcode.Invalid.Errorf("the App has no Create function")
	}
	host, err := content.NewHost(a.Host)
	if err != nil {
		return err
	}
	defer host.Close()
	r := &runningApp{App: a, host: host, dir: rundir.Search(a.Host.Dir)[0], log: orSilence(a.Host.Logger), turn: make(chan struct{}, 1)}
	r.handle = binderlike.NewHandle(r)
	defer r.handle.Close()
	conn, err := r.begin(ctx)
	if err != nil {
		return err
	}

	var tasks sync.WaitGroup
	var startErr error
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	tasks.Go(func() { r.stayAttached(ctx, conn) })
	tasks.Go(func() {
		if a.Start == nil {
			return
		}
		if err := a.Start(ctx, host); err != nil && (ctx.Err() == nil || !errors.Is(err, ctx.Err())) {
			startErr = err
			stop()
		}
	})
	select {
	case <-ctx.Done():
	case <-host.Done():
	}
	stop()
	patience, cancel := context.WithTimeout(context.WithoutCancel(ctx), shutdownPatience)
	defer cancel()
	err = host.Shutdown(patience)
	tasks.Wait()
	return errors.Join(startErr, err)
}

// A runningApp is the object through which the broker installs providers.
type runningApp struct {
	App
	host   *content.Host
	dir    string
	log    *slog.Logger
	handle *binderlike.Handle

	turn      chan struct{} // held while providers are made; guards published
	published []string      // authorities
}

// begin publishes the first providers. The connection is nil if no broker
// declares this process.
func (r *runningApp) begin(ctx context.Context) (conn *binderlike.Conn, err error) {
	r.turn <- struct{}{}
	defer func() { <-r.turn }()
	launched := os.Getenv(processVar) != ""
	if launched {
		r.Process = os.Getenv(processVar)
	}
	conn, declared, err := r.attach(ctx)
	switch {
	case errors.Is(err, errcode.NotFound) && !launched && len(r.Standalone) > 0:
		declared = r.Standalone
	case err != nil:
		return nil, fmt.Errorf("cannot attach to the broker: %w", err)
	}
	if len(declared) == 0 {
		err = errcode.Exists.Errorf("the providers of the process %q are already being served", r.Process)
	} else {
		err = r.publish(ctx, declared)
	}
	if err != nil && conn != nil {
		conn.Close()
		return nil, err
	}
	return conn, err
}

// attach gives the broker this App's object, and gets the providers to create.
func (r *runningApp) attach(ctx context.Context) (conn *binderlike.Conn, declared []Declaration, err error) {
	if r.Process == "" {
		return nil, nil, errcode.NotFound.Errorf("no broker started this program, and it has no process name")
	}
	if conn, err = launch.Connect(ctx, r.dir); err != nil {
		return nil, nil, err
	}
	root := conn.Root()
	defer root.Close()
	in := binderlike.NewParcel()
	in.WriteString(r.Process)
	in.WriteHandle(r.handle)
	reply, err := root.Call(ctx, launch.Interface, launch.CodeAttach, in)
	if err == nil {
		defer reply.Close()
		for range reply.ReadCount(16) {
			declared = append(declared, readDeclaration(reply))
		}
		err = reply.Err()
	}
	if err != nil {
		conn.Close()
		return nil, nil, err
	}
	return conn, declared, nil
}

// stayAttached attaches to each broker that succeeds conn's, until ctx ends.
// It takes conn, which may be nil.
func (r *runningApp) stayAttached(ctx context.Context, conn *binderlike.Conn) {
	const soonest, latest = 10 * time.Millisecond, 30 * time.Second
	for delay := soonest; r.Process != ""; delay = min(2*delay, latest) {
		if conn != nil {
			select {
			case <-conn.Done():
			case <-ctx.Done():
			}
			conn.Close()
			delay = soonest
		}
		if !pause(ctx, delay) || rundir.AwaitBroker(ctx, r.dir) != nil {
			return
		}
		conn, _, _ = r.attach(ctx) // the broker asks for what is missing when a client does
	}
}

// publish creates providers in order, and then publishes them together. The
// caller has the turn.
func (r *runningApp) publish(ctx context.Context, declared []Declaration) error {
	var made []content.Publication
	var refusals []error
	for _, d := range declared {
		if p, err := r.Create.publication(ctx, d); err != nil {
			refusals = append(refusals, err)
		} else {
			made = append(made, p)
		}
	}
	if len(made) == 0 {
		return errors.Join(refusals...)
	}
	for _, err := range refusals {
		r.log.Error(err.Error())
	}
	if err := r.host.Publish(ctx, made...); err != nil {
		return err
	}
	for _, p := range made {
		r.published = append(r.published, p.Authorities...)
	}
	return nil
}

func (r *runningApp) Interface() string { return appInterface }

// Transact installs a provider. Only the broker holds a handle to call it by.
func (r *runningApp) Transact(ctx context.Context, code uint32, in, _ *binderlike.Parcel) error {
	if code != codeInstall {
		return errcode.Unsupported.Errorf("an App has no call %d", code)
	}
	d := readDeclaration(in)
	if err := in.Err(); err != nil {
		return err
	}
	select {
	case r.turn <- struct{}{}:
		defer func() { <-r.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	leaving := fmt.Errorf("the process is leaving: %w", binderlike.ErrNotDelivered)
	if len(r.published) == 0 {
		return leaving
	}
	if !slices.ContainsFunc(d.Authorities, func(a string) bool { return !slices.Contains(r.published, a) }) {
		return nil
	}
	err := r.publish(ctx, []Declaration{d})
	if errors.Is(err, errcode.Closed) {
		return leaving
	}
	return err
}
