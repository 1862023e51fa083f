package content_test

import (
	"context"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/internal/testenv"
)

func observe(t *testing.T, r *content.Resolver, path string, opts content.ObserveOptions) *content.Observer {
	o, err := r.Observe(t.Context(), "content://s/"+path, opts)
	require.NoError(t, err)
	t.Cleanup(func() { o.Close() })
	return o
}

func next(t *testing.T, o *content.Observer) content.Change {
	t.Helper()
	c, err := o.Next(patient(t))
	require.NoError(t, err)
	return c
}

const marker content.Flags = 1 << 20

// heard returns what each observer has been told. A notice on the whole
// provider reaches them all, in order, and so marks the end.
func heard(t *testing.T, r *content.Resolver, observers ...*content.Observer) [][]content.Change {
	require.NoError(t, r.Notify(t.Context(), marker, "content://s"))
	all := make([][]content.Change, len(observers))
	for i, o := range observers {
		for c := next(t, o); c.Flags != marker; c = next(t, o) {
			all[i] = append(all[i], c)
		}
	}
	return all
}

func uris(paths ...string) (all []content.URI) {
	for _, path := range paths {
		all = append(all, content.MustParseURI("content://s/"+path))
	}
	return all
}

func TestObserver_WhoHears(t *testing.T) {
	// A path that ends in * asks for descendants.
	for _, c := range []struct {
		observers string
		flags     content.Flags
		want      map[string]int
	}{
		{"a/ /* b/* a/a1/1/* a/a1/2/* b/1/* b/2/*", 0, map[string]int{"": 7, "a/": 4, "b/": 4, "a/a1/1/": 2, "b/1/": 3}},
		{"/ a/ b/ a/1/ a/2/ b/1/ b/2/", 0, map[string]int{"": 7, "a/": 3, "a/1/": 1}},
		{"l/c l/c*", 0, map[string]int{"l/c": 2, "l/c/g": 1, "l": 2, "other": 0, "l/cc": 0}},
		{"l/c*", content.SkipDescendants, map[string]int{"l/c": 0, "l": 0, "l/c/g": 1}},
		{"l/c", content.SkipDescendants, map[string]int{"l/c": 1, "l": 1, "l/c/g": 0}},
	} {
		g := newRig(t, content.Limits{}, content.WithoutLocal())
		var observers []*content.Observer
		for spec := range strings.FieldsSeq(c.observers) {
			path, descendants := strings.CutSuffix(spec, "*")
			observers = append(observers, observe(t, g.Resolver, path, content.ObserveOptions{Descendants: descendants}))
		}
		for path, want := range c.want {
			require.NoError(t, g.Notify(t.Context(), c.flags, "content://s/"+path))
			n := 0
			for _, changes := range heard(t, g.Resolver, observers...) {
				n += len(changes)
			}
			assert.Equal(t, want, n, "%q among %q", path, c.observers)
		}
	}
}

func TestObserver_GetsTheURIsThatConcernIt(t *testing.T) {
	bothWays(t, content.Limits{}, func(t *testing.T, g rig) {
		upper, lower := observe(t, g.Resolver, "l", content.ObserveOptions{}), observe(t, g.Resolver, "l/c", content.ObserveOptions{})
		require.NoError(t, g.Notify(t.Context(), content.Inserted, "content://s/l", "content://s/l/c"))
		assert.Equal(t, content.Change{URIs: uris("l"), Flags: content.Inserted}, next(t, upper))
		assert.Equal(t, content.Change{URIs: uris("l", "l/c"), Flags: content.Inserted}, next(t, lower))

		upper.Close()
		_, err := upper.Next(t.Context())
		assert.ErrorIs(t, err, errcode.Closed)
		testenv.Eventually(t, "the host forgets it", func() bool { return status(t, g.Resolver).Observers == 1 })
	})
}

func TestObserver_OwnChanges(t *testing.T) {
	bothWays(t, content.Limits{}, func(t *testing.T, g rig) {
		deaf := observe(t, g.Resolver, "items", content.ObserveOptions{Descendants: true})
		keen := observe(t, g.Resolver, "items", content.ObserveOptions{Descendants: true, Self: true})
		insert(deaf.Context(t.Context()), t, g.Resolver, "a")
		insert(keen.Context(t.Context()), t, g.Resolver, "b")
		assert.Equal(t, [][]content.Change{
			{{URIs: uris("items/2"), Flags: content.Inserted}},
			{{URIs: uris("items/1"), Flags: content.Inserted}, {URIs: uris("items/2"), Flags: content.Inserted, Self: true}},
		}, heard(t, g.Resolver, deaf, keen))
	})
}

func TestObserver_HearsOnlyWhatCommits(t *testing.T) {
	bothWays(t, content.Limits{}, func(t *testing.T, g rig) {
		o := observe(t, g.Resolver, "items", content.ObserveOptions{Descendants: true})
		_, err := g.Apply(t.Context(), insertOp("a"), insertOp("bad"))
		require.Error(t, err)
		tx, ctx := begin(t, g.Resolver)
		_, err = g.Apply(ctx, insertOp("b"), content.Op{Kind: content.OpDelete, URI: itemsURI, Expect: new(9), MayFail: true})
		require.NoError(t, err)
		assert.Empty(t, heard(t, g.Resolver, o)[0])
		require.NoError(t, tx.Commit(t.Context()))
		assert.Equal(t, []content.Change{{URIs: uris("items/2"), Flags: content.Inserted}}, heard(t, g.Resolver, o)[0])
	})
}

func TestObserver_StoppedProcessLearnsThatItMissedChanges(t *testing.T) {
	g := newRig(t, content.Limits{})
	p := testenv.Start(t, testenv.Command(t, "observer", g.dir))
	require.Equal(t, "ready", p.Line())
	p.Signal(syscall.SIGSTOP)
	const changes = 200000 // far more than a socket holds, were they queued
	for id := range int64(changes) {
		g.sample.notifier.Notify(t.Context(), content.Updated, uris("items")[0].WithID(id))
	}
	p.Signal(syscall.SIGCONT)
	p.Await("[content://s/items] missed: true")
	assert.Less(t, strings.Count(p.Stdout(), "\n"), changes/10)
	p.Kill()
	testenv.Eventually(t, "the host forgets it", func() bool { return status(t, g.Resolver).Observers == 0 })
}

func TestObserver_OutlivesItsProvider(t *testing.T) {
	testenv.NoLeaks(t)
	dir := testenv.Dir(t)
	p, r := startProvider(t, dir), newResolver(t, dir)
	o := observe(t, r, "items", content.ObserveOptions{Descendants: true})
	for range 2 {
		p.Kill()
		p = startProvider(t, dir)
		assert.Equal(t, content.Change{URIs: uris("items"), Missed: true}, next(t, o))
		assert.Equal(t, []content.URI{insert(t.Context(), t, r, "a")}, next(t, o).URIs)
	}
	p.Kill()
	publish(t, content.HostOptions{Dir: dir, Private: true}, new(sample))
	assert.True(t, next(t, o).Missed)
}

func TestObserver_Limit(t *testing.T) {
	g := newRig(t, content.Limits{Observers: 1})
	observe(t, g.Resolver, "a", content.ObserveOptions{})
	_, err := newResolver(t, g.dir, content.WithoutLocal()).Observe(t.Context(), "content://s", content.ObserveOptions{})
	assert.ErrorIs(t, err, errcode.Limit)
	assert.ErrorContains(t, err, "Observers (1)")
}

func TestCursor_ChangedAndRequery(t *testing.T) {
	bothWays(t, content.Limits{}, func(t *testing.T, g rig) {
		c := query(t, g.Resolver, itemsURI, content.Query{})
		insert(t.Context(), t, g.Resolver, "before anyone asked")
		select {
		case <-c.Changed():
		case <-patient(t).Done():
			t.Fatal("the change was lost")
		}
		assert.False(t, c.Next(), "it keeps its snapshot")

		require.NoError(t, c.Requery(t.Context()))
		require.True(t, c.Next())
		changed := c.Changed()
		require.NoError(t, g.Notify(t.Context(), 0, "content://s/unrelated"))
		assert.Equal(t, 1, len(items(t.Context(), t, g.Resolver)))
		select {
		case <-changed:
			t.Fatal("woken by an old or unrelated change")
		default:
		}
	})
}

func TestLive_LosesNoChange(t *testing.T) {
	bothWays(t, content.Limits{}, func(t *testing.T, g rig) {
		const total = 300
		go func() {
			for range total {
				_, _ = g.Insert(context.Background(), itemsURI, nil)
			}
		}()
		for c, err := range g.Live(patient(t), itemsURI, content.Query{}) {
			require.NoError(t, err)
			if n, _ := c.Count(); n == total {
				break
			}
		}
	})
}

func TestLive_WaitsOutARestartAndEndsWithItsContext(t *testing.T) {
	testenv.NoLeaks(t)
	dir := testenv.Dir(t)
	p, r := startProvider(t, dir), newResolver(t, dir)
	defer r.Close()
	insert(t.Context(), t, r, "lost with the process")
	ctx, cancel := context.WithCancel(patient(t))
	defer cancel()
	var counts []int
	for c, err := range r.Live(ctx, itemsURI, content.Query{}) {
		if err != nil {
			assert.ErrorIs(t, err, context.Canceled)
			continue
		}
		n, _ := c.Count()
		if counts = append(counts, n); n == 0 {
			cancel()
		} else {
			p.Kill()
			startProvider(t, dir)
		}
	}
	assert.Equal(t, []int{1, 0}, counts)
}
