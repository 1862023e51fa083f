package e2e

import (
	"fmt"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/gocore/content"
)

func TestNotices_OfManyWritersComeInCommitOrder(t *testing.T) {
	w := serve(t, family+`CREATE TABLE many(n)`)
	o := w.observe("/parent", content.ObserveOptions{Descendants: true})
	// A commit that changes many rows takes longer to announce than the next one.
	long := []content.Op{insertOp("/parent", nil)}
	for range 40 {
		long = append(long, insertOp("/many", nil))
	}
	const writers, each = 8, 100 // a round fits in the observer's queue
	for round := range 3 {
		var all sync.WaitGroup
		for n := range writers {
			all.Go(func() {
				for range each {
					_, err := w.Apply(w.ctx, long[:1+n%2*40]...)
					assert.NoError(t, err)
				}
			})
		}
		all.Wait()
		notices := w.heard(o, "/parent")
		require.Len(t, notices, writers*each)
		for i, got := range notices {
			require.Equal(t, fmt.Sprint("+/parent/", round*writers*each+i+1), got)
		}
	}
}

func TestNotices_OfAnObserversOwnTransaction(t *testing.T) {
	w := serve(t, family)
	opts := content.ObserveOptions{Descendants: true}
	first, second := w.observe("/parent", opts), w.observe("/parent", opts)
	tx, err := w.Begin(first.Context(w.ctx), root, content.TxOptions{})
	require.NoError(t, err)
	w.insert(tx.Context(w.ctx), "/parent", nil)
	w.insert(second.Context(tx.Context(w.ctx)), "/parent", nil)
	require.NoError(t, tx.Commit(w.ctx))
	assert.Equal(t, []string{"+/parent/2"}, w.heard(first, "/parent"))
	assert.Equal(t, []string{"+/parent/1"}, w.heard(second, "/parent"))
}

func TestSavepoints_UndoOnlyTheirOwnRowsAndNotices(t *testing.T) {
	w := serve(t, family)
	o := w.observe("/parent", content.ObserveOptions{Descendants: true})
	tx, err := w.Begin(w.ctx, root, content.TxOptions{})
	require.NoError(t, err)
	defer func() { _ = tx.Rollback() }()
	ctx := tx.Context(w.ctx)
	for id := 1; id <= 4; id++ {
		inner, err := w.Begin(ctx, root, content.TxOptions{})
		require.NoError(t, err)
		w.insert(inner.Context(ctx), "/parent", content.Values{"rowid": id})
		if id%2 == 0 {
			require.NoError(t, inner.Commit(ctx))
		}
		require.NoError(t, inner.Rollback())
	}
	require.NoError(t, tx.Commit(w.ctx))
	assert.Equal(t, []string{"+/parent/2", "+/parent/4"}, w.heard(o, "/parent"))
	n, err := w.Delete(w.ctx, root+"/parent", content.Where{})
	require.NoError(t, err)
	assert.Equal(t, 2, n)
}
