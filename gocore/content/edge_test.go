package content_test

import (
	"context"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/internal/testenv"
)

func TestTx_TakesOnlyCallsToItsOwnProvider(t *testing.T) {
	g := newRig(t, content.Limits{})
	elsewhere := testenv.Dir(t)
	publish(t, content.HostOptions{Dir: elsewhere}, new(sample))
	namesake, twin := newResolver(t, elsewhere), newResolver(t, g.dir, content.WithoutLocal())

	tx, err := g.Begin(t.Context(), "content://s", content.TxOptions{})
	require.NoError(t, err)
	ctx := tx.Context(t.Context())
	insert(ctx, t, namesake, "elsewhere")
	insert(ctx, t, twin, "undone")
	_, err = g.Insert(ctx, "content://54321@s/items", content.Values{"text": "misled"})
	assert.ErrorIs(t, err, errcode.Denied)
	assert.Equal(t, []string{"undone"}, items(ctx, t, g.Resolver))

	require.NoError(t, tx.Rollback())
	assert.Equal(t, []string{"elsewhere"}, items(t.Context(), t, namesake))
	testenv.Eventually(t, "the insert is undone", func() bool { return len(items(t.Context(), t, g.Resolver)) == 0 })
}

// A wordy is a sample whose writes have results that cannot be sent.
type wordy struct{ sample }

func (p *wordy) Call(_ context.Context, _ content.URI, method, _ string, _ content.Values) (content.Values, error) {
	if method == "long" {
		return content.Values{"v": strings.Repeat("x", 1<<20)}, nil
	}
	return content.Values{"v": make(chan int)}, nil
}

func (p *wordy) QuerySQL(context.Context, content.URI, string, []any) (cursor.Source, error) {
	p.open.Add(1)
	returning := &madeUp{p: &p.sample, rows: 1000, width: 100}
	return cursor.Wrap(returning, cursor.Hooks{Extras: map[string]any{content.ExtraCount: 1000}}), nil
}

func TestWrite_WhoseReplyCannotBeSentDoesNotSeemUndone(t *testing.T) {
	testenv.NoLeaks(t)
	dir := testenv.Dir(t)
	publish(t, content.HostOptions{Dir: dir, Limits: content.Limits{MessageBytes: 64 << 10, Cursors: 1}}, new(wordy))
	r := newResolver(t, dir, content.WithoutLocal())
	for _, method := range []string{"long", "odd"} {
		_, err := r.Apply(t.Context(), insertOp(method), content.Op{Kind: content.OpCall, URI: "content://s", Method: method})
		require.Contains(t, items(t.Context(), t, r), method)
		assert.ErrorIs(t, err, errcode.OutcomeUnknown)
	}

	query(t, r, "content://s/rows?n=1000&width=100", content.Query{})
	_, err := r.QuerySQL(t.Context(), "content://s", "DELETE FROM t RETURNING *")
	assert.ErrorIs(t, err, errcode.OutcomeUnknown)
	assert.ErrorContains(t, err, "Cursors")
}

// A relay passes on the streams of another provider.
type relay struct {
	sample
	to *content.Resolver
}

func (p *relay) OpenStream(ctx context.Context, u content.URI, mimeType string, _ content.Values) (*content.File, error) {
	return p.to.OpenStream(ctx, u.String(), mimeType, nil)
}

func TestOpenStream_PassedOnFromAnotherProvider(t *testing.T) {
	bothWays(t, content.Limits{}, func(t *testing.T, g rig) {
		dir := testenv.Dir(t)
		publish(t, content.HostOptions{Dir: dir}, &relay{to: g.Resolver})
		r := newResolver(t, dir, content.WithoutLocal())
		for path, want := range map[string]error{"whole": nil, "failing": errcode.IO} {
			f, err := r.OpenStream(t.Context(), "content://s/"+path, "image/*", nil)
			require.NoError(t, err)
			data, err := io.ReadAll(f)
			assert.ErrorIs(t, err, want)
			assert.Equal(t, "image/png", string(data))
			f.Close()
		}
		testenv.Eventually(t, "the first provider is let go", func() bool { return status(t, g.Resolver).Stable == 0 })
	})
}

func TestQuery_ProjectionCannotMultiplyARow(t *testing.T) {
	g := newRig(t, content.Limits{})
	const uri = "content://s/rows?n=1&width=1000000"
	assert.True(t, query(t, g.Resolver, uri, content.Query{Projection: []string{"text", "text"}}).Next())
	for column, times := range map[string]int{"text": 100, "_id": 100_000} {
		_, err := g.Query(t.Context(), uri, content.Query{Projection: slices.Repeat([]string{column}, times)})
		assert.ErrorIs(t, err, errcode.Limit, column)
	}
}

func TestQuery_PauseLosesNoRowsThatWereReadAheadWhenTheSpoolIsFull(t *testing.T) {
	g := newRig(t, content.Limits{SpoolBytes: 1, CursorIdle: time.Millisecond})
	c := query(t, g.Resolver, "content://s/rows?n=5000&width=1000", content.Query{WindowSize: 128 << 10})
	for c.Next() {
		if c.Position()%1000 == 0 {
			time.Sleep(30 * time.Millisecond)
		}
	}
	require.NoError(t, c.Err())
	assert.Equal(t, 5000, c.Position())
}
