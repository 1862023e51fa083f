package content_test

import (
	"context"
	"database/sql"
	"errors"
	"math"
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

const itemsURI = "content://s/items"

func insertOp(text any) content.Op {
	return content.Op{Kind: content.OpInsert, URI: itemsURI, Values: content.Values{"text": text}}
}

func requireFailsAt(t *testing.T, err error, index int, code errcode.Code) {
	t.Helper()
	failed, ok := errors.AsType[*content.OpError](err)
	require.True(t, ok, "%v", err)
	assert.Equal(t, index, failed.Index, "%v", err)
	assert.ErrorIs(t, err, code)
}

func TestWrites(t *testing.T) {
	bothWays(t, content.Limits{}, func(t *testing.T, g rig) {
		ctx := t.Context()
		insert(ctx, t, g.Resolver, "a")
		second := insert(ctx, t, g.Resolver, "b")
		assert.Equal(t, itemsURI+"/2", second.String())

		n, err := g.Update(ctx, itemsURI, content.Values{"text": "c"}, content.Where{})
		require.NoError(t, err)
		assert.Equal(t, 2, n)
		n, err = g.Delete(ctx, second.String(), content.Where{})
		require.NoError(t, err)
		assert.Equal(t, 1, n)
		assert.Equal(t, []string{"c"}, items(ctx, t, g.Resolver))

		_, err = g.Insert(ctx, itemsURI, content.Values{"text": "bad"})
		assert.ErrorIs(t, err, errcode.Constraint)
		assert.EqualError(t, err, "that text is not allowed")
	})
}

func TestCall_ExtrasKeepTheirTypes(t *testing.T) {
	bothWays(t, content.Limits{Nesting: 3}, func(t *testing.T, g rig) {
		got, err := g.Call(t.Context(), "content://s", "echo", "", content.Values{
			"null": nil, "int": int64(math.MinInt64), "real": math.Inf(1), "text": "a\x00\xff", "blob": []byte{}, "bool": true,
			"list": []string{"x"}, "map": map[string][]int{"k": {}},
		})
		require.NoError(t, err)
		assert.Equal(t, content.Values{
			"null": nil, "int": int64(math.MinInt64), "real": math.Inf(1), "text": "a\x00\xff", "blob": []byte{}, "bool": true,
			"list": []any{"x"}, "map": map[string]any{"k": []any{}},
		}, got)

		_, err = g.Call(t.Context(), "content://s", "echo", "", content.Values{"deep": [][][][]int{{{{1}}}}})
		assert.ErrorIs(t, err, errcode.Limit)
		assert.ErrorContains(t, err, "Nesting")
		cycle := content.Values{}
		cycle["self"] = cycle
		_, err = g.Call(t.Context(), "content://s", "echo", "", cycle)
		assert.ErrorContains(t, err, "nested")
	})
}

func TestApply_RefsAndAsserts(t *testing.T) {
	bothWays(t, content.Limits{}, func(t *testing.T, g rig) {
		results, err := g.Apply(t.Context(),
			insertOp("first"),
			insertOp(content.Ref{Index: 0}),
			content.Op{Kind: content.OpAssert, URI: itemsURI, Expect: new(2)},
			content.Op{Kind: content.OpCall, URI: "content://s", Method: "echo", Extras: content.Values{"n": content.Ref{Index: 2}, "s": "42"}},
			content.Op{Kind: content.OpUpdate, URI: itemsURI + "/1", Values: content.Values{"text": content.Ref{Index: 3, Key: "s"}},
				Where: content.Where{Selection: "x", Args: []any{content.Ref{Index: 1}, sql.Named("n", content.Ref{Index: 2})}}, Expect: new(1)},
			content.Op{Kind: content.OpAssert, URI: itemsURI + "/2", Values: content.Values{"text": 1.0, "_id": "2"}},
		)
		require.NoError(t, err)
		assert.Equal(t, itemsURI+"/2", results[1].URI.String())
		assert.Equal(t, content.Values{"n": int64(2), "s": "42"}, results[3].Extras)
		assert.Equal(t, 1, results[5].Count)
		assert.Equal(t, []string{"422 {{} n 2}", "1"}, items(t.Context(), t, g.Resolver))
	})
}

func TestApply_FailureNamesTheOperationAndUndoesAll(t *testing.T) {
	bothWays(t, content.Limits{}, func(t *testing.T, g rig) {
		for _, c := range []struct {
			op   content.Op
			code errcode.Code
		}{
			{insertOp("bad"), errcode.Constraint},
			{insertOp(content.Ref{Index: 1}), errcode.Invalid},
			{insertOp(make(chan int)), errcode.Type},
			{content.Op{Kind: content.OpAssert, URI: itemsURI, Values: content.Values{"text": "other"}}, errcode.Assert},
			{content.Op{Kind: content.OpAssert, URI: itemsURI, Values: content.Values{"text": nil}}, errcode.Assert},
			{content.Op{Kind: content.OpDelete, URI: itemsURI, Expect: new(0)}, errcode.Assert},
			{content.Op{Kind: content.OpDelete, URI: "content://elsewhere/items"}, errcode.Invalid},
			{content.Op{Kind: content.OpInsert, URI: itemsURI, Expect: new(1)}, errcode.Invalid},
			{content.Op{Kind: content.OpUpdate, URI: itemsURI}, errcode.Invalid},
			{content.Op{Kind: content.OpAssert, URI: itemsURI}, errcode.Invalid},
			{content.Op{URI: itemsURI}, errcode.Invalid},
		} {
			_, err := g.Apply(t.Context(), insertOp("kept?"), c.op, insertOp("after"))
			requireFailsAt(t, err, 1, c.code)
			assert.Empty(t, items(t.Context(), t, g.Resolver))
		}
	})
}

func TestApply_StepThatMayFailIsUndoneAlone(t *testing.T) {
	bothWays(t, content.Limits{}, func(t *testing.T, g rig) {
		results, err := g.Apply(t.Context(), insertOp("a"),
			content.Op{Kind: content.OpDelete, URI: itemsURI, Expect: new(7), MayFail: true}, insertOp("b"))
		require.NoError(t, err)
		assert.ErrorIs(t, results[1].Err, errcode.Assert)
		assert.Equal(t, []string{"a", "b"}, items(t.Context(), t, g.Resolver))
	})
}

func texts(t *testing.T, column string, all ...string) cursor.Source {
	m := cursor.NewMatrix(column)
	for _, text := range all {
		require.NoError(t, m.Add(text))
	}
	return m
}

func TestBulkInsert_ThroughAPlainInserter(t *testing.T) {
	bothWays(t, content.Limits{}, func(t *testing.T, g rig) {
		_, err := g.BulkInsert(t.Context(), itemsURI, texts(t, "text", "a", "b"), texts(t, "text", "c", "bad"))
		requireFailsAt(t, err, 3, errcode.Constraint)
		assert.Empty(t, items(t.Context(), t, g.Resolver))

		long := strings.Repeat("x", 1<<20)
		n, err := g.BulkInsert(t.Context(), itemsURI, texts(t, "text", "a", long, "b"), texts(t, "text"), texts(t, "other", "c"))
		require.NoError(t, err)
		assert.Equal(t, 4, n)
		assert.Equal(t, []string{"a", long, "b", "<nil>"}, items(t.Context(), t, g.Resolver))

		n, err = g.BulkInsert(t.Context(), itemsURI)
		require.NoError(t, err)
		assert.Zero(t, n)
	})
}

func begin(t *testing.T, r *content.Resolver) (*content.Tx, context.Context) {
	tx, err := r.Begin(patient(t), "content://s", content.TxOptions{})
	require.NoError(t, err)
	t.Cleanup(func() { _ = tx.Rollback() })
	return tx, tx.Context(t.Context())
}

func TestTx_CommitAndRollback(t *testing.T) {
	bothWays(t, content.Limits{}, func(t *testing.T, g rig) {
		tx, ctx := begin(t, g.Resolver)
		insert(ctx, t, g.Resolver, "undone")
		require.NoError(t, tx.Rollback())

		tx, ctx = begin(t, g.Resolver)
		insert(ctx, t, g.Resolver, "kept")
		c, err := g.Query(ctx, rowsURI(9000, 100, "&rewind"), content.Query{})
		require.NoError(t, err)
		defer c.Close()
		assert.Zero(t, g.sample.open.Load(), "a cursor must not outlive its call inside the transaction")
		require.NoError(t, tx.Commit(t.Context()))
		assert.Equal(t, 9000, readOn(t, c, 100))
		assert.Equal(t, []string{"kept"}, items(t.Context(), t, g.Resolver))

		_, err = g.Insert(ctx, itemsURI, nil)
		assert.ErrorIs(t, err, errcode.Closed)
		assert.ErrorIs(t, tx.Commit(t.Context()), errcode.Closed)
	})
}

func TestTx_StalledClientLosesIt(t *testing.T) {
	bothWays(t, content.Limits{TxTime: 30 * time.Millisecond}, func(t *testing.T, g rig) {
		tx, ctx := begin(t, g.Resolver)
		_, _ = g.Insert(ctx, itemsURI, content.Values{"text": "undone"}) // may itself be too late
		_, err := g.Apply(patient(t), insertOp("other"))
		require.NoError(t, err)
		err = tx.Commit(t.Context())
		assert.ErrorIs(t, err, errcode.Expired)
		assert.ErrorContains(t, err, "TxTime")
		assert.Equal(t, []string{"other"}, items(t.Context(), t, g.Resolver))
	})
}

func TestTx_EndsWithItsResolver(t *testing.T) {
	g := newRig(t, content.Limits{TxTime: time.Hour})
	other := newResolver(t, g.dir, content.WithoutLocal())
	_, ctx := begin(t, other)
	insert(ctx, t, other, "undone")
	other.Close()
	testenv.Eventually(t, "it is rolled back", func() bool { return status(t, g.Resolver).Transactions == 0 })
	assert.Empty(t, items(t.Context(), t, g.Resolver))
}

func TestWrite_GivenUpOnHasAnUnknownOutcome(t *testing.T) {
	g := newRig(t, content.Limits{}, content.WithoutLocal())
	status(t, g.Resolver) // connects, so that the deadline falls in the call
	ctx, cancel := context.WithCancel(t.Context())
	before := g.FramesSent()
	go func() {
		testenv.Eventually(t, "the call is sent", func() bool { return g.FramesSent() > before })
		cancel()
	}()
	_, err := g.Call(ctx, "content://s", "wait", "", nil)
	assert.ErrorIs(t, err, errcode.OutcomeUnknown)
	assert.ErrorIs(t, err, context.Canceled)

	_, err = g.Call(ctx, "content://s", "wait", "", nil)
	assert.ErrorIs(t, err, context.Canceled)
	assert.NotErrorIs(t, err, errcode.OutcomeUnknown, "it was never sent")
}
