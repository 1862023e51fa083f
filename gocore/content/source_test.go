package content_test

import (
	"bytes"
	"context"
	"fmt"
	"io/fs"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/cwindow"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/internal/testenv"
)

// A sourceFunc is a provider with nothing but Query.
type sourceFunc func() cursor.Source

func (f sourceFunc) Query(context.Context, content.URI, content.Query) (cursor.Source, error) {
	return f(), nil
}

func serveFunc(t *testing.T, limits content.Limits, f sourceFunc) *content.Resolver {
	testenv.NoLeaks(t)
	dir := testenv.Dir(t)
	publish(t, content.HostOptions{Dir: dir, Limits: limits}, f)
	return newResolver(t, dir, content.WithoutLocal())
}

// panicking panics in the one method that is named.
type panicking struct {
	rewindable
	method string
	called chan struct{}
}

func (s panicking) at(method string) {
	if method == s.method {
		select {
		case s.called <- struct{}{}:
		default:
		}
		panic("in " + method)
	}
}

func (s panicking) Next(ctx context.Context, row *cursor.Row) (bool, error) {
	if s.madeUp.at > 1000 {
		s.at("Next")
	}
	return s.rewindable.Next(ctx, row)
}

func (s panicking) Rewind(ctx context.Context) error { s.at("Rewind"); return s.rewindable.Rewind(ctx) }
func (s panicking) Close() error                     { s.at("Close"); return nil }

func TestSource_APanicWhileIdleSparesTheHost(t *testing.T) {
	for _, method := range []string{"Next", "Rewind", "Close", "Hooks.Close"} {
		t.Run(method, func(t *testing.T) {
			called := make(chan struct{}, 1)
			r := serveFunc(t, content.Limits{CursorIdle: time.Millisecond}, func() cursor.Source {
				s := panicking{rewindable{&madeUp{p: new(sample), rows: 5000, width: 100}}, method, called}
				return cursor.Wrap(s, cursor.Hooks{Close: func() error { s.at("Hooks.Close"); return nil }})
			})
			query(t, r, "content://s/rows", content.Query{})
			<-called
			require.True(t, query(t, r, "content://s/rows", content.Query{Limit: 1}).Next())
		})
	}
}

func TestSource_AnErrorThatPanicsSparesTheHost(t *testing.T) {
	const good = 20_000 // enough for the host to be reading ahead
	r := serveFunc(t, content.Limits{}, func() cursor.Source {
		rows := &madeUp{p: new(sample), rows: 2 * good, width: 10}
		return cursor.Wrap(rows, cursor.Hooks{Row: func(context.Context, *cursor.Row) (bool, error) {
			if rows.at > good {
				return false, (*fs.PathError)(nil)
			}
			return true, nil
		}})
	})
	c := query(t, r, "content://s/rows", content.Query{})
	require.Equal(t, good-1, readOn(t, c, 10))
	require.ErrorIs(t, c.Err(), errcode.Internal)
}

type counted struct{ rewindable }

func (s counted) Count(context.Context) (int, error) { return s.rows, nil }

func TestSource_KeepsItsAbilitiesWhenTheHostTrimsIt(t *testing.T) {
	p := new(sample)
	r := serveFunc(t, content.Limits{}, func() cursor.Source { return counted{rewindable{&madeUp{p: p, rows: 100_000, width: 10}}} })
	c := query(t, r, "content://s/rows", content.Query{Projection: []string{"_id"}, Offset: 10, Limit: 90_000})
	n, err := c.Count()
	require.NoError(t, err)
	require.Equal(t, 90_000, n)
	require.Less(t, p.made.Load(), int64(1000), "counting read the rows")

	for c.Next() {
		require.EqualValues(t, 10+c.Position(), c.Int64(0))
	}
	require.Zero(t, status(t, r).Counters["spool_bytes"], "a source that can rewind was spooled")
	require.True(t, c.MoveTo(5), c.Err())
	require.EqualValues(t, 15, c.Int64(0))
}

func TestWindow_OutlivesTheMovesOfItsCursor(t *testing.T) {
	const rows, width = 60_000, 100
	for name, q := range map[string]content.Query{"provider's windows": {WindowSize: 128 << 10}, "client's window": {ClientWindow: true}} {
		t.Run(name, func(t *testing.T) {
			g := newRig(t, content.Limits{}, content.WithoutLocal())
			c := query(t, g.Resolver, fmt.Sprintf("content://s/rows?n=%d&width=%d", rows, width), q)
			var windows []*cwindow.Window
			for next := 0; c.MoveTo(next); {
				w, err := cwindow.FromCursor(c)
				require.NoError(t, err)
				defer w.Close()
				require.Equal(t, next, w.StartPosition())
				windows, next = append(windows, w), next+w.NumRows()
			}
			require.NoError(t, c.Err())
			c.Close()
			require.Greater(t, len(windows), 5)

			var parts []cursor.Source
			for _, w := range windows {
				src, err := w.Source("_id", "text")
				require.NoError(t, err)
				parts = append(parts, src)
			}
			all, err := cursor.Merge(parts...)
			require.NoError(t, err)
			again := cursor.New(t.Context(), all)
			defer again.Close()
			require.Equal(t, rows, readOn(t, again, width))
			require.NoError(t, again.Err())
		})
	}
}

func TestWindow_ExportsNoRowsOfAnEarlierQuery(t *testing.T) {
	const rows = 4000
	results := make(chan cursor.Source, 2)
	answer := func(text string, rows int) {
		results <- cursor.Wrap(&madeUp{p: new(sample), rows: rows}, cursor.Hooks{Row: func(_ context.Context, row *cursor.Row) (bool, error) {
			row.SetText(1, text)
			return true, nil
		}})
	}
	answer("a secret", 10*rows)
	answer("harmless", rows)
	r := serveFunc(t, content.Limits{}, func() cursor.Source { return <-results })
	secrets := query(t, r, "content://s/rows", content.Query{WindowSize: 128 << 10})
	for secrets.Next() {
		require.Equal(t, "a secret", secrets.Text(1))
	}
	secrets.Close()
	testenv.Eventually(t, "its windows are free", func() bool { return status(t, r).Cursors == 0 })

	c := query(t, r, "content://s/rows", content.Query{WindowSize: 128 << 10})
	for c.Next() && c.Position() < rows-1 {
		require.Equal(t, "harmless", c.Text(1))
	}
	w, err := cwindow.FromCursor(c)
	require.NoError(t, err)
	defer w.Close()
	for _, when := range []string{"while it shares the cursor's memory", "once it has a copy"} {
		e, err := w.Export()
		require.NoError(t, err)
		require.False(t, bytes.Contains(e.Inline, []byte("secret")), when)
		require.Equal(t, e.Inline, w.Image())
		theirs, err := cwindow.Adopt(e)
		require.NoError(t, err)
		last, err := theirs.Int64(rows-1, 0)
		theirs.Close()
		require.NoError(t, err)
		require.EqualValues(t, rows-1, last)
		c.Close()
	}
}
