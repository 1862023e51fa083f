package content_test

import (
	"context"
	"fmt"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/internal/testenv"
)

func rowsURI(n, width int, more string) string {
	return fmt.Sprintf("content://s/rows?n=%d&width=%d%s", n, width, more)
}

func TestQuery_RandomMovesAgreeWithASlice(t *testing.T) {
	g := newRig(t, content.Limits{}, content.WithoutLocal())
	rapid.Check(t, func(t *rapid.T) {
		n := rapid.OneOf(rapid.IntRange(0, 3), rapid.IntRange(0, 3000)).Draw(t, "rows")
		width := rapid.SampledFrom([]int{0, 30, 1100}).Draw(t, "width")
		c, err := g.Query(t.Context(), rowsURI(n, width, rapid.SampledFrom([]string{"", "&rewind"}).Draw(t, "kind")), content.Query{
			CountFirst: rapid.Bool().Draw(t, "count first"), ClientWindow: rapid.Bool().Draw(t, "client window"),
			WindowSize: rapid.SampledFrom([]int{0, 1024, 20000}).Draw(t, "window"),
		})
		require.NoError(t, err)
		defer c.Close()
		pos := -1
		moved := func(ok bool, to int) {
			pos = min(max(to, -1), n)
			if c.Err() != nil || ok != (pos >= 0 && pos < n) || c.Position() != pos {
				t.Fatalf("move to %d gave %v at %d: %v", to, ok, c.Position(), c.Err())
			}
			if ok && (c.Int64(0) != int64(pos) || string(c.View(1)) != textOf(pos, width)) {
				t.Fatalf("row %d is (%d, %.20q)", pos, c.Int64(0), c.View(1))
			}
		}
		t.Repeat(map[string]func(*rapid.T){
			"forward": func(t *rapid.T) {
				for range rapid.IntRange(1, 700).Draw(t, "steps") {
					moved(c.Next(), pos+1)
				}
			},
			"back": func(t *rapid.T) {
				for range rapid.IntRange(1, 100).Draw(t, "steps") {
					moved(c.Previous(), pos-1)
				}
			},
			"jump": func(t *rapid.T) { to := rapid.IntRange(-2, n+2).Draw(t, "to"); moved(c.MoveTo(to), to) },
			"last": func(*rapid.T) { moved(c.Last(), n-1) },
		})
	})
}

func TestQuery_ScanRecyclesAFewWindows(t *testing.T) {
	bothWays(t, content.Limits{}, func(t *testing.T, g rig) {
		c := query(t, g.Resolver, rowsURI(40000, 1000, "&rewind"), content.Query{})
		most := 0
		for c.Next() {
			if c.Position()%500 == 0 {
				most = max(most, status(t, g.Resolver).WindowBytes)
			}
		}
		require.NoError(t, c.Err())
		assert.EqualValues(t, 40000, g.sample.made.Load())
		assert.Positive(t, most)
		assert.LessOrEqual(t, most, 8<<20)
		assert.Zero(t, status(t, g.Resolver).Counters["spool_bytes"])
	})
}

func TestQuery_FirstRowMakesFew(t *testing.T) {
	bothWays(t, content.Limits{}, func(t *testing.T, g rig) {
		c := query(t, g.Resolver, rowsURI(1e9, 100, ""), content.Query{})
		require.True(t, c.Next())
		c.Close()
		testenv.Eventually(t, "the source is closed", func() bool { return g.sample.open.Load() == 0 })
		assert.Less(t, g.sample.made.Load(), int64(100))
	})
}

func TestQuery_SmallResultIsOneMessageAndHoldsNothing(t *testing.T) {
	g := newRig(t, content.Limits{}, content.WithoutLocal())
	assert.Zero(t, status(t, g.Resolver).Stable)
	before := g.FramesSent()
	c := query(t, g.Resolver, rowsURI(3, 10, ""), content.Query{})
	assert.Equal(t, 3, readOn(t, c, 10))
	assert.True(t, c.First())
	assert.True(t, c.Last())
	assert.Zero(t, g.sample.open.Load())
	c.Close()
	assert.EqualValues(t, 1, g.FramesSent()-before)
}

func TestQuery_FirstPageFollowsTheClientsHabit(t *testing.T) {
	g := newRig(t, content.Limits{}, content.WithoutLocal())
	status(t, g.Resolver)
	messages := func(rows int) int64 {
		before := g.FramesSent()
		c := query(t, g.Resolver, rowsURI(rows, 100, ""), content.Query{})
		defer c.Close()
		assert.Equal(t, rows, readOn(t, c, 100))
		return g.FramesSent() - before
	}
	assert.EqualValues(t, 2, messages(200))
	assert.EqualValues(t, 1, messages(200))
	messages(30000)
	assert.EqualValues(t, 2, messages(200))
}

func TestQuery_CountFirstSparesCountACall(t *testing.T) {
	for _, own := range []bool{false, true} {
		g := newRig(t, content.Limits{}, content.WithoutLocal())
		c := query(t, g.Resolver, rowsURI(30000, 100, "&rewind"), content.Query{CountFirst: true, ClientWindow: own})
		before := g.FramesSent()
		n, err := c.Count()
		require.NoError(t, err)
		assert.Equal(t, 30000, n)
		assert.Equal(t, 0, c.IDColumn())
		assert.Equal(t, before, g.FramesSent())
		assert.Equal(t, 30000, readOn(t, c, 100))
		assert.Equal(t, own, status(t, g.Resolver).WindowBytes == 0)
	}
}

func TestQuery_RowsLargerThanAWindow(t *testing.T) {
	bothWays(t, content.Limits{}, func(t *testing.T, g rig) {
		for _, q := range []content.Query{{}, {ClientWindow: true}} {
			c := query(t, g.Resolver, rowsURI(5, 3<<20, ""), q)
			assert.Equal(t, 5, readOn(t, c, 3<<20))
			c.MoveTo(0)
			assert.Equal(t, 5, readOn(t, c, 3<<20))
			assert.NoError(t, c.Err())
		}
	})
}

func TestQuery_ManyAtOnceKeepTheirOwnRows(t *testing.T) {
	bothWays(t, content.Limits{}, func(t *testing.T, g rig) {
		var wg sync.WaitGroup
		for i := range 8 {
			wg.Go(func() {
				for range 3 {
					c, err := g.Query(t.Context(), rowsURI(4000, 500+i, "&rewind"), content.Query{})
					if assert.NoError(t, err) {
						assert.Equal(t, 4000, readOn(t, c, 500+i))
						c.Close()
					}
				}
			})
		}
		wg.Wait()
	})
}

func TestQuery_HostAppliesOrRefusesWhatWasNotHonoured(t *testing.T) {
	bothWays(t, content.Limits{}, func(t *testing.T, g rig) {
		c := query(t, g.Resolver, rowsURI(100, 1, ""), content.Query{Projection: []string{"TEXT", "_id"}, Offset: 10, Limit: 3})
		var got []string
		for c.Next() {
			got = append(got, c.Text(0)+c.Text(1))
		}
		assert.Equal(t, []string{"k10", "l11", "m12"}, got)

		for want, q := range map[string]content.Query{
			"selection": {Selection: "x"}, "sort order": {SortOrder: "x"}, "grouping": {Distinct: true},
			`no column "nope"`: {Projection: []string{"nope"}}, "negative": {Limit: -1},
			"struct {}": {Args: []any{struct{}{}}}, "only be used in a batch": {Args: []any{content.Ref{}}},
		} {
			_, err := g.Query(t.Context(), rowsURI(1, 1, ""), q)
			assert.ErrorContains(t, err, want)
		}
	})
}

func TestQuery_Cancel(t *testing.T) {
	bothWays(t, content.Limits{}, func(t *testing.T, g rig) {
		ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
		defer cancel()
		_, err := g.Query(ctx, "content://s/wait", content.Query{})
		assert.ErrorIs(t, err, context.DeadlineExceeded)
		_, err = g.Query(ctx, rowsURI(1, 1, ""), content.Query{})
		assert.ErrorIs(t, err, context.DeadlineExceeded)

		ctx, cancel = context.WithCancel(t.Context())
		c, err := g.Query(ctx, rowsURI(1e6, 100, "&stall=5000"), content.Query{})
		require.NoError(t, err)
		defer c.Close()
		time.AfterFunc(50*time.Millisecond, cancel)
		assert.Less(t, readOn(t, c, 100), 5000)
		assert.ErrorIs(t, c.Err(), context.Canceled)

		assert.Equal(t, 9000, readOn(t, query(t, g.Resolver, rowsURI(9000, 100, ""), content.Query{}), 100))
	})
}

func TestQuery_PanicFailsThatCallOnly(t *testing.T) {
	bothWays(t, content.Limits{}, func(t *testing.T, g rig) {
		_, err := g.Query(t.Context(), "content://s/panic", content.Query{})
		assert.ErrorIs(t, err, errcode.Internal)
		assert.ErrorContains(t, err, "as asked")
		assert.Empty(t, items(t.Context(), t, g.Resolver))
	})
}

func TestQuery_IdleCursorLetsItsSourceGo(t *testing.T) {
	bothWays(t, content.Limits{CursorIdle: 10 * time.Millisecond}, func(t *testing.T, g rig) {
		c := query(t, g.Resolver, rowsURI(20000, 100, "&rewind"), content.Query{})
		for range 5000 {
			require.True(t, c.Next())
		}
		testenv.Eventually(t, "the source is closed", func() bool { return g.sample.open.Load() == 0 })
		// Another scan must not be given the window that c is still reading.
		readOn(t, query(t, g.Resolver, rowsURI(30000, 99, ""), content.Query{}), 99)
		assert.Equal(t, 20000, readOn(t, c, 100))
		c.MoveTo(-1)
		assert.Equal(t, 20000, readOn(t, c, 100))
		assert.NoError(t, c.Err())
	})
}

func TestQuery_IdleCursorExpiresPastTheSpoolLimit(t *testing.T) {
	limits := content.Limits{CursorIdle: 5 * time.Millisecond, CursorExpiry: 30 * time.Millisecond, SpoolBytes: 1 << 20}
	bothWays(t, limits, func(t *testing.T, g rig) {
		c := query(t, g.Resolver, rowsURI(1e6, 100, "&rewind"), content.Query{})
		testenv.Eventually(t, "the source is closed", func() bool { return g.sample.open.Load() == 0 })
		assert.Greater(t, readOn(t, c, 100), 1000)
		assert.ErrorIs(t, c.Err(), errcode.Expired)
		assert.ErrorContains(t, c.Err(), "SpoolBytes")
	})
}

func TestQuery_Limits(t *testing.T) {
	g := newRig(t, content.Limits{Cursors: 2, WindowBytes: 1}, content.WithoutLocal())
	first := query(t, g.Resolver, rowsURI(20000, 100, ""), content.Query{})
	_, err := g.Query(t.Context(), rowsURI(1, 1<<20, ""), content.Query{})
	assert.ErrorContains(t, err, "WindowBytes")
	query(t, g.Resolver, rowsURI(20000, 100, ""), content.Query{})

	another := newResolver(t, g.dir, content.WithoutLocal())
	_, err = another.Query(t.Context(), rowsURI(20000, 100, ""), content.Query{})
	assert.ErrorIs(t, err, errcode.Limit)
	assert.ErrorContains(t, err, "Cursors (2)")
	assert.Equal(t, 20000, readOn(t, first, 100), "with no windows, rows still come through the socket")
	first.Close()
	testenv.Eventually(t, "the cursor is released", func() bool { return status(t, another).Cursors == 1 })
	query(t, another, rowsURI(20000, 100, ""), content.Query{})
}

// queryFunc is a provider with nothing but Query.
type queryFunc func(context.Context, content.URI, content.Query) (cursor.Source, error)

func (f queryFunc) Query(ctx context.Context, u content.URI, q content.Query) (cursor.Source, error) {
	return f(ctx, u, q)
}

func TestQuery_ExtrasAndRespond(t *testing.T) {
	testenv.NoLeaks(t)
	dir := testenv.Dir(t)
	publish(t, content.HostOptions{Dir: dir}, queryFunc(func(_ context.Context, _ content.URI, q content.Query) (cursor.Source, error) {
		return cursor.Wrap(cursor.NewMatrix("a"), cursor.Hooks{
			Extras: q.Extras,
			Respond: func(ctx context.Context, m map[string]any) (map[string]any, error) {
				return map[string]any{"got": m["sent"], "pid": content.AccessOf(ctx).Caller().PID}, nil
			},
		}), nil
	}))
	c := query(t, newResolver(t, dir, content.WithoutLocal()), "content://s", content.Query{Extras: content.Values{"total": 100}, Limit: 5})
	assert.Equal(t, map[string]any{"total": int64(100)}, c.Extras())
	answer, err := c.Respond(t.Context(), map[string]any{"sent": 1.5})
	require.NoError(t, err)
	assert.Equal(t, map[string]any{"got": 1.5, "pid": int64(os.Getpid())}, answer)
}

func TestQuery_ScanDoesNotAllocatePerRow(t *testing.T) {
	testenv.NoLeaks(t)
	dir := testenv.Dir(t)
	startProvider(t, dir)
	r := newResolver(t, dir)
	const rows = 200000
	allocations := testing.AllocsPerRun(1, func() {
		c := query(t, r, rowsURI(rows, 20, "&rewind"), content.Query{})
		for c.Next() {
			c.View(0)
			c.View(1)
		}
		require.Equal(t, rows, c.Position())
	})
	assert.Less(t, allocations, rows/100.0)
}
