package engine

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestRollBackTo_LeavesAnOpenCursorItsRows(t *testing.T) {
	db := open(t, numbers(1000)+"CREATE TABLE t(v)")
	require.NoError(t, db.Transact(bg, func(ctx context.Context) error {
		require.NoError(t, db.Savepoint(ctx, "empty"))
		exec(ctx, t, db, "INSERT INTO t SELECT v FROM n")
		r, first := started(ctx, t, db, "SELECT v FROM t")
		spool := spooled(t, r)
		require.NoError(t, db.RollBackTo(ctx, "empty"))
		db.begun(ctx).spool()
		require.Equal(t, 1000, len(first)+len(<-spool))
		return nil
	}))
}

func TestTransactDeferred_NeedsNoLockedFunction(t *testing.T) {
	db := open(t, "CREATE TABLE t(v)")
	require.NoError(t, db.TransactDeferred(bg, nil, func(ctx context.Context) error {
		return writeOf(ctx, db, "INSERT INTO t VALUES (1)")()
	}))
	require.EqualValues(t, 1, one(bg, t, db, "SELECT count(*) FROM t"))
}
