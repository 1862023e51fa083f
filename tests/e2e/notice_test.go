package e2e

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
)

func (w *world) observe(path string, opts content.ObserveOptions) *content.Observer {
	w.t.Helper()
	o, err := w.Observe(w.ctx, root+path, opts)
	require.NoError(w.t, err)
	w.t.Cleanup(func() { o.Close() })
	return o
}

func (w *world) next(o *content.Observer) content.Change {
	w.t.Helper()
	change, err := o.Next(w.ctx)
	require.NoError(w.t, err)
	return change
}

// heard lists what an observer of path has waiting, each URI with its flags.
// Notices come in order, so one of its own marks the end.
func (w *world) heard(o *content.Observer, path string) (notices []string) {
	w.t.Helper()
	const mark content.Flags = 1 << 20
	require.NoError(w.t, w.Notify(w.ctx, mark, root+path))
	kinds := map[content.Flags]string{content.Inserted: "+", content.Updated: "~", content.Deleted: "-"}
	for change := w.next(o); change.Flags != mark; change = w.next(o) {
		for _, u := range change.URIs {
			notices = append(notices, kinds[change.Flags]+strings.TrimPrefix(u.String(), root))
		}
	}
	return notices
}

func (w *world) await(changed <-chan struct{}) {
	w.t.Helper()
	select {
	case <-changed:
	case <-w.ctx.Done():
		w.t.Fatal("the cursor was not told of the change")
	}
}

func TestNotices_OfEachKindOfWrite(t *testing.T) {
	w := serve(t, family+`CREATE TABLE many(n)`)
	all, table, row := w.observe("", content.ObserveOptions{Descendants: true}),
		w.observe("/parent", content.ObserveOptions{}), w.observe("/parent/2", content.ObserveOptions{})

	w.insert(w.ctx, "/parent", nil)
	w.insert(w.ctx, "/parent", nil)
	w.insert(w.ctx, "/child", content.Values{"parent": 1})
	_, err := w.Update(w.ctx, root+"/parent/2", content.Values{"name": "b"}, content.Where{})
	require.NoError(t, err)
	assert.Equal(t, []string{"+/parent/1", "+/parent/2", "+/child/1", "~/parent/2"}, w.heard(all, "/many"))

	_, err = w.Delete(w.ctx, root+"/parent", content.Where{})
	require.NoError(t, err)
	assert.ElementsMatch(t, []string{"-/parent/1", "-/parent/2", "-/child/1"}, w.heard(all, "/many"))

	rows := cursor.NewMatrix("n")
	for n := range 10_000 {
		require.NoError(t, rows.Add(n))
	}
	_, err = w.BulkInsert(w.ctx, root+"/many", rows)
	require.NoError(t, err)
	assert.Equal(t, []string{"+/many"}, w.heard(all, "/many"))

	assert.Equal(t, []string{"+/parent/2", "~/parent/2", "-/parent/2"}, w.heard(row, "/parent/2"))
	assert.Empty(t, w.heard(table, "/parent"))
}

func TestNotices_WaitForTheCommit(t *testing.T) {
	w := serve(t, family)
	o := w.observe("", content.ObserveOptions{Descendants: true})
	for _, commit := range []bool{false, true} {
		tx, err := w.Begin(w.ctx, root, content.TxOptions{})
		require.NoError(t, err)
		w.insert(tx.Context(w.ctx), "/parent", nil)
		assert.Empty(t, w.heard(o, ""))
		if commit {
			require.NoError(t, tx.Commit(w.ctx))
		}
		require.NoError(t, tx.Rollback())
	}
	assert.Equal(t, []string{"+/parent/1"}, w.heard(o, ""))

	_, err := w.Apply(w.ctx, insertOp("/parent", nil), insertOp("/late", content.Values{"parent": 9}))
	require.ErrorIs(t, err, errcode.Constraint, "the commit itself fails")
	assert.Empty(t, w.heard(o, ""))
}

func TestNotices_OfAnObserversOwnChanges(t *testing.T) {
	w := serve(t, family)
	deaf, keen := w.observe("/parent", content.ObserveOptions{Descendants: true}), w.observe("/parent", content.ObserveOptions{Descendants: true, Self: true})
	w.insert(deaf.Context(w.ctx), "/parent", nil)
	w.insert(keen.Context(w.ctx), "/parent", nil)
	assert.False(t, w.next(keen).Self)
	assert.True(t, w.next(keen).Self)
	assert.Equal(t, []string{"+/parent/2"}, w.heard(deaf, "/parent"))
}

func TestCursor_LearnsOfEveryKindOfChangeAndRunsAgain(t *testing.T) {
	w := serve(t, family+`CREATE VIEW names AS SELECT * FROM parent`)
	for _, path := range []string{"/parent", "/names"} {
		c := w.query(root+path, content.Query{})
		for _, change := range []func(){
			func() { w.insert(w.ctx, "/parent", nil) },
			func() { w.exec("INSERT INTO parent DEFAULT VALUES") },
			func() { w.exec("ALTER TABLE parent ADD " + path[1:] + "_column") },
		} {
			change()
			w.await(c.Changed())
			require.NoError(t, c.Requery(w.ctx))
			assert.Equal(t, w.stored("SELECT count(*) FROM parent"), count(t, c))
			assert.Len(t, c.Columns(), w.stored("SELECT count(*) FROM pragma_table_info('parent')"))
		}
	}
}

func TestCursor_InASnapshotLearnsOfAChangeMadeBeforeItsQuery(t *testing.T) {
	w := serve(t, family)
	tx, err := w.Begin(w.ctx, root, content.TxOptions{ReadOnly: true})
	require.NoError(t, err)
	defer func() { assert.NoError(t, tx.Rollback()) }()
	w.insert(w.ctx, "/parent", nil)

	c, err := w.Query(tx.Context(w.ctx), root+"/parent", content.Query{})
	require.NoError(t, err)
	defer c.Close()
	require.Zero(t, count(t, c))
	w.await(c.Changed())
}

func TestLive_FollowsCommitsOutsideWritesAndARestart(t *testing.T) {
	w := serve(t, family)
	insert := func() { w.insert(w.ctx, "/parent", nil) }
	steps := []func(){
		insert,
		func() { w.exec("INSERT INTO parent DEFAULT VALUES") },
		func() {
			w.provider.Kill()
			w.exec("INSERT INTO parent DEFAULT VALUES")
			w.restart()
		},
		insert,
	}
	made := 0
	for c, err := range w.Live(w.ctx, root+"/parent", content.Query{}) {
		require.NoError(t, err)
		if count(t, c) < made {
			continue // an earlier change may be announced twice
		}
		if made == len(steps) {
			break
		}
		steps[made]()
		made++
	}
}

func TestLive_EndsOnTheLastOfManyConcurrentCommits(t *testing.T) {
	const commits = 200
	w := serve(t, family)
	written := make(chan error, 1)
	go func() {
		var err error
		for i := 0; i < commits && err == nil; i++ {
			_, err = w.Insert(w.ctx, root+"/parent", nil)
		}
		written <- err
	}()
	seen := 0
	for c, err := range w.Live(w.ctx, root+"/parent", content.Query{}) {
		require.NoError(t, err)
		require.GreaterOrEqual(t, count(t, c), seen)
		if seen = count(t, c); seen == commits {
			break
		}
	}
	require.NoError(t, <-written)
}
