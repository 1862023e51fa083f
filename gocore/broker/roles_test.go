package broker_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/broker"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/internal/testenv"
)

func TestMain(m *testing.M) {
	testenv.Main(m, map[string]func([]string) error{
		"broker": role(runBroker), "app": role(runApp), "plain": role(runPlain), "client": role(runClient),
	})
}

// A stage is the folder that a test shares with its processes.
type stage string

func (s stage) path(name string) string { return filepath.Join(string(s), name) }

func (s stage) has(name string) bool {
	_, err := os.Stat(s.path(name))
	return err == nil
}

// note adds a line to the journal, which orders the events of all processes.
func (s stage) note(words ...any) {
	if f, err := os.OpenFile(s.path("journal"), os.O_WRONLY|os.O_APPEND, 0); err == nil {
		_, _ = fmt.Fprintln(f, words...)
		f.Close()
	}
}

// gate blocks for as long as the test keeps a file of that name.
func (s stage) gate(name string) {
	for s.has(name) {
		time.Sleep(2 * time.Millisecond)
	}
}

// role gives a process its stage, and ends it when the test lets go of the
// lifeline. Nothing else would, since providers outlive the broker.
func role(run func(ctx context.Context, s stage, args []string) error) func([]string) error {
	return func(args []string) error {
		s := stage(args[0])
		lifeline, err := os.Open(s.path("lifeline"))
		if err != nil {
			return err
		}
		go func() {
			for errors.Is(syscall.Flock(int(lifeline.Fd()), syscall.LOCK_SH), syscall.EINTR) {
			}
			lifeline.Close()
			os.Exit(0)
		}()
		ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
		defer stop()
		return run(ctx, s, args[1:])
	}
}

func runBroker(ctx context.Context, s stage, _ []string) error {
	return broker.Serve(ctx, broker.Options{
		Manifests: s.path("manifests"), Dir: s.path("run"), Logger: slog.New(slog.NewTextHandler(os.Stderr, nil)),
	})
}

// runApp is an App. With an argument, it was started by hand under that process name.
func runApp(ctx context.Context, s stage, args []string) error {
	s.note("run")
	s.gate("hold-attach")
	app := broker.App{
		Create: s.create,
		Start: func(ctx context.Context, _ *content.Host) error {
			running, err := filepath.Glob(s.path("run/[a-z]*"))
			s.note("start hook sees", len(running))
			if s.has("fail-start") {
				return errors.New("the hook failed")
			}
			<-ctx.Done()
			return errors.Join(err, ctx.Err())
		},
		Standalone: []broker.Declaration{{Authorities: []string{"alone"}}},
		Host:       content.HostOptions{Dir: s.path("run")},
	}
	if len(args) > 0 {
		app.Process = args[0]
	}
	return app.Run(ctx)
}

func (s stage) create(_ context.Context, d broker.Declaration) (content.Provider, error) {
	if s.has("refuse-" + d.Authorities[0]) {
		return nil, errors.New("it is out of order")
	}
	return &probe{stage: s, name: d.Authorities[0]}, nil
}

// runPlain knows nothing of the broker.
func runPlain(ctx context.Context, s stage, args []string) error {
	s.note("run")
	if s.has("crash") {
		for i := range 20 {
			fmt.Fprintf(os.Stderr, "complaint \x1b[31m%d\n", i)
		}
		os.Exit(3)
	}
	return content.Serve(ctx, args[0], &probe{stage: s, name: args[0]})
}

// runClient prints the outcome of a query, or with no URI the declared
// authorities. It has the provider of "linked" linked in.
func runClient(ctx context.Context, s stage, args []string) error {
	defer broker.Link(s.create, "linked").Close()
	r, err := content.NewResolver(content.WithDir(s.path("run")))
	if err != nil {
		return err
	}
	defer r.Close()
	if len(args) == 0 {
		listed, err := r.List(ctx)
		var authorities []string
		for _, l := range listed {
			authorities = append(authorities, l.Authority)
		}
		fmt.Println(authorities)
		return err
	}
	who, err := ask(ctx, r, args[0])
	fmt.Printf("%v: uid %d, here %v, secret %q\n", errcode.Of(err), who.uid, who.pid == os.Getpid(), who.secret)
	return nil
}

// A probe is a provider that tells who runs it, and misbehaves on request.
type probe struct {
	stage
	name     string
	notifier *content.Notifier
}

func (p *probe) Create(_ context.Context, n *content.Notifier) error {
	p.note("create", p.name)
	p.notifier = n
	return nil
}

func (p *probe) Close() error {
	p.note("close", p.name)
	p.gate("hold-close")
	return nil
}

func (p *probe) Query(_ context.Context, uri content.URI, _ content.Query) (cursor.Source, error) {
	switch strings.Join(uri.Segments(), "/") {
	case "endless":
		return &endless{}, nil
	case "slow":
		p.note("slow call")
		p.gate("hold-call")
	case "talk":
		fmt.Fprintln(os.Stderr, "hello from", p.name)
		fmt.Println(strings.Repeat("noise\n", 20000))
	case "flood":
		fmt.Println(strings.Repeat("noise\n", 2<<20) + "the end")
	case "die-once":
		if os.Remove(p.path("die")) == nil {
			die()
		}
	case "die":
		die()
	}
	m := cursor.NewMatrix("pid", "uid", "secret")
	return m, m.Add(os.Getpid(), os.Geteuid(), os.Getenv("SECRET"))
}

func (p *probe) Insert(ctx context.Context, uri content.URI, _ content.Values) (content.URI, error) {
	if uri.Len() > 0 {
		p.note("fatal insert")
		die()
	}
	p.notifier.Notify(ctx, content.Inserted, uri.WithID(1))
	return uri.WithID(1), nil
}

func (p *probe) OpenFile(context.Context, content.URI, content.Mode) (*content.File, error) {
	f, err := os.Open(p.path("journal"))
	if err != nil {
		return nil, err
	}
	return content.NewFile(f), nil
}

func die() {
	_ = syscall.Kill(os.Getpid(), syscall.SIGKILL)
	time.Sleep(time.Hour)
}

// endless gives (pid, row number) for ever.
type endless struct{ next int64 }

func (*endless) Columns() []string { return []string{"pid", "n"} }
func (*endless) Close() error      { return nil }

func (e *endless) Next(_ context.Context, row *cursor.Row) (bool, error) {
	row.SetInt64(0, int64(os.Getpid()))
	row.SetInt64(1, e.next)
	e.next++
	return true, nil
}

// An answer is a probe's row.
type answer struct {
	pid, uid int
	secret   string
}

func ask(ctx context.Context, r *content.Resolver, path string) (answer, error) {
	c, err := r.Query(ctx, "content://"+path, content.Query{})
	if err != nil {
		return answer{}, err
	}
	defer c.Close()
	if !c.Next() {
		return answer{}, errors.Join(errors.New("no row"), c.Err())
	}
	return answer{int(c.Int64(0)), int(c.Int64(1)), c.Text(2)}, c.Err()
}
