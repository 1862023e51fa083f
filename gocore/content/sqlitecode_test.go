package content_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/internal/testenv"
)

// failsAsTold fails an insert whose text is a number, with that as SQLite's code.
type failsAsTold struct{}

func (failsAsTold) Query(context.Context, content.URI, content.Query) (cursor.Source, error) {
	return nil, errcode.WithSQLiteCode(errcode.Busy.Errorf("locked"), 517)
}

func (failsAsTold) Insert(_ context.Context, u content.URI, v content.Values) (content.URI, error) {
	if code, ok := v["text"].(int64); ok {
		return u, errcode.WithSQLiteCode(errcode.Constraint.Errorf("no"), int(code))
	}
	return u, nil
}

func TestErrors_KeepSQLitesCode(t *testing.T) {
	ctx, dir := t.Context(), testenv.Dir(t)
	publish(t, content.HostOptions{Dir: dir}, failsAsTold{})
	for _, r := range []*content.Resolver{newResolver(t, dir), newResolver(t, dir, content.WithoutLocal())} {
		_, err := r.Query(ctx, itemsURI, content.Query{})
		assert.Equal(t, 517, errcode.SQLiteCode(err))
		assert.Equal(t, errcode.Busy, errcode.Of(err))

		_, err = r.Apply(ctx, insertOp("fine"), insertOp(2067))
		requireFailsAt(t, err, 1, errcode.Constraint)
		assert.Equal(t, 2067, errcode.SQLiteCode(err))

		rows := cursor.NewMatrix("text")
		require.NoError(t, rows.Add(1555))
		_, err = r.BulkInsert(ctx, itemsURI, rows)
		assert.Equal(t, 1555, errcode.SQLiteCode(err))

		ops := []content.Op{insertOp(0), insertOp("fine"), insertOp(787), insertOp(1299)}
		for i := range ops {
			ops[i].MayFail = true
		}
		results, err := r.Apply(ctx, ops...)
		require.NoError(t, err)
		for i, want := range []int{0, 0, 787, 1299} {
			assert.Equal(t, want, errcode.SQLiteCode(results[i].Err), i)
			assert.Equal(t, i != 1, results[i].Err != nil, i)
		}
	}
}
