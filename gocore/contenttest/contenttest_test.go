package contenttest

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/internal/testenv"
)

const manyRows = 100_000

// squares answers with a merged and wrapped source of many windows.
type squares struct{ closed bool }

func (*squares) Query(context.Context, content.URI, content.Query) (cursor.Source, error) {
	half := cursor.NewMatrix("n", "square")
	for n := range manyRows / 2 {
		if err := half.Add(n, int64(n)*int64(n)); err != nil {
			return nil, err
		}
	}
	whole, err := cursor.Merge(half.Clone(), half)
	return cursor.Wrap(whole, cursor.Hooks{Extras: map[string]any{"kind": "squares"}}), err
}

func (*squares) Transact(ctx context.Context, fn func(context.Context) error) error { return fn(ctx) }

func (s *squares) Close() error {
	s.closed = true
	return nil
}

func TestPublish_GoesThroughSharedMemoryAndCleansUp(t *testing.T) {
	testenv.NoLeaks(t)
	p, dir := new(squares), ""
	t.Run("a user's test", func(t *testing.T) {
		var r *content.Resolver
		r, dir = Publish(t, content.Publication{Authorities: []string{"squares"}, Provider: p})
		c, err := r.Query(t.Context(), "content://squares", content.Query{})
		require.NoError(t, err)
		defer c.Close()
		assert.Equal(t, "squares", c.Extras()["kind"])
		visit := func(pos int) {
			n := int64(pos % (manyRows / 2))
			if !c.MoveTo(pos) || c.Int64(1) != n*n {
				t.Fatalf("row %d is %v: %v", pos, c.Value(1), c.Err())
			}
		}
		for pos := range manyRows {
			visit(pos)
		}
		s, err := r.Status(t.Context(), "content://squares")
		require.NoError(t, err)
		assert.Positive(t, s.WindowBytes)
		visit(3)
	})
	assert.True(t, p.closed)
	assert.NoDirExists(t, dir)
}

func TestServe_LetsTheTestCloseItsResolver(t *testing.T) {
	assert.NoError(t, Serve(t, "squares", new(squares)).Close())
}

// recorder takes the failures that are meant to happen.
type recorder struct {
	testing.TB
	failures []string
}

func (r *recorder) Failed() bool { return r.failures != nil }
func (r *recorder) Errorf(format string, args ...any) {
	r.failures = append(r.failures, fmt.Sprintf(format, args...))
}

func TestServe_FailsATestThatLeavesThingsOpen(t *testing.T) {
	defer func(d time.Duration) { releaseTime = d }(releaseTime)
	releaseTime = 0
	var (
		seen recorder
		c    *cursor.Cursor
		tx   *content.Tx
		err  error
	)
	require.True(t, t.Run("a careless test", func(t *testing.T) {
		seen.TB = t
		r := Serve(&seen, "squares", new(squares))
		c, err = r.Query(t.Context(), "content://squares", content.Query{})
		require.NoError(t, err)
		tx, err = r.Begin(t.Context(), "content://squares", content.TxOptions{})
		require.NoError(t, err)
	}))
	c.Close()
	_ = tx.Rollback()
	assert.Equal(t, []string{`contenttest: left open in "squares": cursors 1, transactions 1`}, seen.failures)
}
