package content_test

import (
	"context"
	"io"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/internal/testenv"
)

// A brittle is a sample that panics in one method, and conceals what a test says.
type brittle struct {
	sample
	in       string
	conceals func(content.URI) bool
}

func (p *brittle) at(method string) {
	if p.in == method {
		panic("in " + method)
	}
}

func (p *brittle) Create(ctx context.Context, n *content.Notifier) error {
	p.at("Create")
	return p.sample.Create(ctx, n)
}

func (p *brittle) Close() error                                      { p.at("Close"); return p.sample.Close() }
func (p *brittle) CheckPolicy(context.Context, content.Policy) error { p.at("CheckPolicy"); return nil }
func (p *brittle) Report() map[string]int64                          { p.at("Report"); return nil }
func (p *brittle) Conceals(_ content.Access, u content.URI) bool     { return p.conceals(u) }

func (p *brittle) Normalize(_ context.Context, u content.URI) content.URI {
	p.at("Normalize")
	return u
}

func (p *brittle) Delete(context.Context, content.URI, content.Where) (int, error) {
	p.at("Delete")
	return 0, nil
}

func (p *brittle) Transact(ctx context.Context, fn func(context.Context) error) error {
	p.at("Transact")
	if ctx.Value(inTx{}) != nil {
		p.at("a nested Transact")
	}
	return p.sample.Transact(ctx, fn)
}

func (p *brittle) OpenStream(context.Context, content.URI, string, content.Values) (*content.File, error) {
	return content.NewPipe(func(io.Writer) error { p.at("a pipe"); return nil })
}

// readerOf publishes p, and returns the resolver of a user who may only read it.
func readerOf(t *testing.T, p content.Provider) *content.Resolver {
	dir := testenv.Dir(t)
	h, err := content.NewHost(content.HostOptions{Dir: dir})
	require.NoError(t, err)
	t.Cleanup(func() { h.Close() })
	require.NoError(t, h.Publish(t.Context(), content.Publication{
		Authorities: []string{"s"}, Provider: p, Policy: content.Policy{Read: []string{"54321"}},
	}))
	r := newResolver(t, dir)
	require.NoError(t, h.ConnectAs(r, 54321))
	return r
}

func TestPanic_WhilePublishingFailsThePublication(t *testing.T) {
	h, err := content.NewHost(content.HostOptions{Dir: testenv.Dir(t)})
	require.NoError(t, err)
	defer h.Close()
	for _, method := range []string{"Create", "CheckPolicy", "Normalize"} {
		p := &brittle{in: method}
		err := h.Publish(t.Context(), content.Publication{
			Authorities: []string{"s"}, Provider: p, Policy: content.Policy{Rules: []content.Rule{{Path: "items", Hidden: true}}},
		})
		assert.ErrorIs(t, err, errcode.Internal)
		assert.ErrorContains(t, err, "panicked: in "+method)
		assert.True(t, p.closed.Load())
	}
}

func TestPanic_InCloseLetsAnIdleHostStop(t *testing.T) {
	dir, other := testenv.Dir(t), new(sample)
	h := publish(t, content.HostOptions{Dir: dir, IdleTime: time.Millisecond}, &brittle{in: "Close"})
	require.NoError(t, h.Publish(t.Context(), content.Publication{Authorities: []string{"other"}, Provider: other}))
	_, _ = newResolver(t, dir).Type(t.Context(), itemsURI) // a first call starts the short idle time
	<-h.Done()
	assert.ErrorContains(t, h.Close(), "panicked: in Close")
	assert.True(t, other.closed.Load())
}

func TestPanic_InACallFailsOnlyThat(t *testing.T) {
	for method, do := range map[string]func(context.Context, *content.Resolver) error{
		"Report": func(ctx context.Context, r *content.Resolver) error {
			_, err := r.Status(ctx, "content://s")
			return err
		},
		"Transact": func(ctx context.Context, r *content.Resolver) error {
			_, err := r.Begin(ctx, "content://s", content.TxOptions{})
			return err
		},
		"Delete": func(ctx context.Context, r *content.Resolver) error {
			_, err := r.Apply(ctx, insertOp("undone"), content.Op{Kind: content.OpDelete, URI: itemsURI})
			return err
		},
		"a pipe": func(ctx context.Context, r *content.Resolver) error {
			f, err := r.OpenStream(ctx, itemsURI, "", nil)
			if err == nil {
				defer f.Close()
				_, err = io.ReadAll(f)
			}
			return err
		},
	} {
		eachWay(t, content.Limits{}, func(t *testing.T, p *brittle, r *content.Resolver) {
			p.in = method
			err := do(t.Context(), r)
			assert.ErrorIs(t, err, errcode.Internal)
			assert.ErrorContains(t, err, "panicked: in "+method)
			assert.Empty(t, items(t.Context(), t, r))
		})
	}
}

func TestPanic_InASavepointRollsAllBack(t *testing.T) {
	eachWay(t, content.Limits{}, func(t *testing.T, p *brittle, r *content.Resolver) {
		p.in = "a nested Transact"
		tx, ctx := begin(t, r)
		insert(ctx, t, r, "undone")
		_, err := r.Apply(ctx, insertOp("in a batch"))
		assert.ErrorContains(t, err, "rolled back")
		assert.ErrorContains(t, tx.Commit(t.Context()), "rolled back")
		assert.Empty(t, items(t.Context(), t, r))
	})
}

func TestConceals_MayPanicOrCallTheHost(t *testing.T) {
	p := new(brittle)
	p.conceals = func(u content.URI) bool {
		switch u.Segment(0) {
		case "breaks":
			panic("in Conceals")
		case "echoes":
			p.notifier.Notify(t.Context(), 0, uris("echo")...)
		}
		return false
	}
	o := observe(t, readerOf(t, p), "", content.ObserveOptions{Descendants: true})
	p.notifier.Notify(t.Context(), 0, uris("breaks", "echoes")...)
	assert.Equal(t, uris("echoes"), next(t, o).URIs)
	assert.Equal(t, uris("echo"), next(t, o).URIs)
}
