package content_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"os/signal"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/internal/testenv"
	"github.com/transom/transom/internal/testenv/audit"
)

func TestMain(m *testing.M) {
	testenv.Main(m, map[string]func([]string) error{"provider": runProvider, "observer": runObserver})
}

// A sample is a provider with no database behind it.
//
//	rows?n=N&width=W   N made-up rows of (position, text); with &rewind, a Rewinder
//	items, items/ID    a map from id to text, with transactions
type sample struct {
	notifier *content.Notifier
	made     atomic.Int64 // rows
	open     atomic.Int64 // sources
	closed   atomic.Bool

	writer sync.Mutex // held for a transaction
	mu     sync.Mutex // guards the rest
	items  map[int64]string
	lastID int64
}

func (p *sample) Create(_ context.Context, n *content.Notifier) error {
	p.notifier, p.items = n, map[int64]string{}
	return nil
}

func (p *sample) Close() error { p.closed.Store(true); return nil }

func param(u content.URI, name string) int {
	text, _ := u.Param(name)
	n, _ := strconv.Atoi(text)
	return n
}

func (p *sample) Query(ctx context.Context, u content.URI, q content.Query) (cursor.Source, error) {
	switch u.Segment(0) {
	case "rows":
		p.open.Add(1)
		s := &madeUp{p: p, rows: param(u, "n"), width: param(u, "width"), stallAt: param(u, "stall")}
		if _, ok := u.Param("rewind"); ok {
			return rewindable{s}, nil
		}
		return s, nil
	case "items":
		p.mu.Lock()
		defer p.mu.Unlock()
		m := cursor.NewMatrix("_id", "text")
		for id := range p.lastID + 1 {
			if text, ok := p.items[id]; ok && picks(u, id) {
				_ = m.Add(id, text)
			}
		}
		return m, nil
	case "crash":
		if path, _ := u.Param("once"); os.Remove(path) == nil {
			os.Exit(3)
		}
		return cursor.NewMatrix("survived"), nil
	case "panic":
		panic("as asked")
	case "wait":
		<-ctx.Done()
		return nil, ctx.Err()
	}
	return nil, errcode.NotFound.Errorf("nothing at %s", u)
}

func picks(u content.URI, id int64) bool {
	want, err := u.ID()
	return err != nil || want == id
}

type madeUp struct {
	p                        *sample
	rows, width, stallAt, at int
}

func textOf(pos, width int) string { return strings.Repeat(string(rune('a'+pos%26)), width) }

func (s *madeUp) Columns() []string { return []string{"_id", "text"} }
func (s *madeUp) Close() error      { s.p.open.Add(-1); return nil }

func (s *madeUp) Next(ctx context.Context, row *cursor.Row) (bool, error) {
	if s.at == s.rows {
		return false, nil
	}
	if s.at > 0 && s.at == s.stallAt {
		<-ctx.Done()
		return false, ctx.Err()
	}
	row.SetInt64(0, int64(s.at))
	row.SetText(1, textOf(s.at, s.width))
	s.at++
	s.p.made.Add(1)
	return true, nil
}

type rewindable struct{ *madeUp }

func (s rewindable) Rewind(context.Context) error { s.at = 0; return nil }

func (p *sample) Insert(ctx context.Context, u content.URI, v content.Values) (content.URI, error) {
	text := fmt.Sprint(v["text"])
	switch text {
	case "bad":
		return content.URI{}, errcode.Constraint.Errorf("that text is not allowed")
	case "crash":
		os.Exit(3)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.lastID++
	p.items[p.lastID] = text
	p.notifier.Notify(ctx, content.Inserted, u.WithID(p.lastID))
	return u.WithID(p.lastID), nil
}

func (p *sample) Update(ctx context.Context, u content.URI, v content.Values, w content.Where) (int, error) {
	return p.change(ctx, u, content.Updated, func(id int64) { p.items[id] = fmt.Sprint(append([]any{v["text"]}, w.Args...)...) })
}

func (p *sample) Delete(ctx context.Context, u content.URI, _ content.Where) (int, error) {
	return p.change(ctx, u, content.Deleted, func(id int64) { delete(p.items, id) })
}

func (p *sample) change(ctx context.Context, u content.URI, flags content.Flags, do func(int64)) (n int, _ error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for id := range p.items {
		if picks(u, id) {
			do(id)
			n++
		}
	}
	p.notifier.Notify(ctx, flags, u)
	return n, nil
}

type inTx struct{}

func (p *sample) Transact(ctx context.Context, fn func(context.Context) error) error {
	if ctx.Value(inTx{}) == nil {
		p.writer.Lock()
		defer p.writer.Unlock()
	}
	p.mu.Lock()
	before := maps.Clone(p.items)
	p.mu.Unlock()
	err := fn(context.WithValue(ctx, inTx{}, true))
	if err != nil {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.items = before
	}
	return err
}

func (p *sample) Call(ctx context.Context, _ content.URI, method, arg string, extras content.Values) (content.Values, error) {
	switch method {
	case "echo":
		return extras, nil
	case "slow":
		fmt.Println("slow call begun")
		_, _ = os.Stdin.Read(make([]byte, 1))
		return content.Values{"arg": arg}, nil
	case "wait":
		<-ctx.Done()
		return nil, ctx.Err()
	}
	return nil, errcode.Invalid.Errorf("no method %q", method)
}

func (p *sample) StreamTypes(context.Context, content.URI) ([]string, error) {
	return []string{"text/plain; charset=utf-8", "image/png"}, nil
}

func (p *sample) OpenStream(_ context.Context, u content.URI, mimeType string, _ content.Values) (*content.File, error) {
	return content.NewPipe(func(w io.Writer) error {
		_, err := io.WriteString(w, mimeType)
		switch u.Segment(0) {
		case "failing":
			return errcode.IO.Errorf("the tape snapped")
		case "stalling":
			select {}
		}
		return err
	})
}

// runProvider serves a sample in the directory args[0] until SIGTERM.
func runProvider(args []string) error {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	h, err := content.NewHost(content.HostOptions{Dir: args[0]})
	if err != nil {
		return err
	}
	if err := h.Publish(ctx, content.Publication{Authorities: []string{"s"}, Provider: new(sample)}); err != nil {
		return err
	}
	fmt.Println("ready")
	<-ctx.Done()
	return h.Shutdown(context.Background())
}

// runObserver prints the changes to a sample's items.
func runObserver(args []string) error {
	r, err := content.NewResolver(content.WithDir(args[0]))
	if err != nil {
		return err
	}
	o, err := r.Observe(context.Background(), "content://s/items", content.ObserveOptions{Descendants: true})
	for fmt.Println("ready"); err == nil; {
		var c content.Change
		c, err = o.Next(context.Background())
		fmt.Println(c.URIs, "missed:", c.Missed)
	}
	return err
}

func startProvider(t *testing.T, dir string) *testenv.Process {
	p := testenv.Start(t, testenv.Command(t, "provider", dir))
	require.Equal(t, "ready", p.Line())
	audit.AtEnd(t, p, dir, "content://s")
	return p
}

func newResolver(t *testing.T, dir string, opts ...content.Option) *content.Resolver {
	r, err := content.NewResolver(append(opts, content.WithDir(dir))...)
	require.NoError(t, err)
	t.Cleanup(func() { r.Close() })
	return r
}

func publish(t *testing.T, opts content.HostOptions, p content.Provider) *content.Host {
	h, err := content.NewHost(opts)
	require.NoError(t, err)
	t.Cleanup(func() { h.Close() })
	require.NoError(t, h.Publish(t.Context(), content.Publication{Authorities: []string{"s"}, Provider: p}))
	return h
}

// A rig is a sample, published as "s", and a resolver that reaches it.
type rig struct {
	*content.Resolver
	sample *sample
	host   *content.Host
	dir    string
}

func newRig(t *testing.T, limits content.Limits, opts ...content.Option) rig {
	testenv.NoLeaks(t)
	g := rig{sample: new(sample), dir: testenv.Dir(t)}
	t.Cleanup(func() { require.Zero(t, g.sample.open.Load(), "sources left open") })
	g.host = publish(t, content.HostOptions{Dir: g.dir, Limits: limits}, g.sample)
	g.Resolver = newResolver(t, g.dir, opts...)
	return g
}

// bothWays runs a test in the provider's process, and through its socket.
func bothWays(t *testing.T, limits content.Limits, test func(*testing.T, rig)) {
	t.Run("local", func(t *testing.T) { test(t, newRig(t, limits)) })
	t.Run("socket", func(t *testing.T) { test(t, newRig(t, limits, content.WithoutLocal())) })
}

func query(t *testing.T, r *content.Resolver, uri string, q content.Query) *cursor.Cursor {
	t.Helper()
	c, err := r.Query(t.Context(), uri, q)
	require.NoError(t, err)
	t.Cleanup(func() { c.Close() })
	return c
}

// readOn checks made-up rows from the cursor's position, and returns the position that it stopped at.
func readOn(t *testing.T, c *cursor.Cursor, width int) int {
	t.Helper()
	for c.Next() {
		if pos := c.Position(); c.Int64(0) != int64(pos) || string(c.View(1)) != textOf(pos, width) {
			t.Fatalf("row %d is (%d, %.20q)", pos, c.Int64(0), c.View(1))
		}
	}
	return c.Position()
}

func items(ctx context.Context, t *testing.T, r *content.Resolver) (texts []string) {
	t.Helper()
	c, err := r.Query(ctx, "content://s/items", content.Query{})
	require.NoError(t, err)
	defer c.Close()
	for c.Next() {
		texts = append(texts, c.Text(1))
	}
	require.NoError(t, c.Err())
	return texts
}

func insert(ctx context.Context, t *testing.T, r *content.Resolver, text string) content.URI {
	t.Helper()
	u, err := r.Insert(ctx, "content://s/items", content.Values{"text": text})
	require.NoError(t, err)
	return u
}

func status(t *testing.T, r *content.Resolver) content.Status {
	t.Helper()
	s, err := r.Status(t.Context(), "content://s")
	require.NoError(t, err)
	return s
}

// patient bounds a wait that should end by itself.
func patient(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeoutCause(t.Context(), time.Minute, errors.New("gave up waiting"))
	t.Cleanup(cancel)
	return ctx
}
