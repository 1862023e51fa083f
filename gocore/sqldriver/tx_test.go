package sqldriver_test

import (
	"context"
	"database/sql"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/testenv"
)

const (
	increment = `UPDATE counter SET n = n + 1`
	current   = `SELECT n FROM counter`
)

func TestTx_IsPrivateUntilCommit(t *testing.T) {
	s := newShop(t)
	tx := s.MustBegin()
	rows, err := tx.Query(naturals + `LIMIT 100000`)
	require.NoError(t, err)
	require.True(t, rows.Next())
	tx.MustExec(increment)
	_, err = tx.Exec(`INSERT INTO author VALUES (1, 'again')`)
	assert.ErrorIs(t, err, errcode.Constraint)
	assert.True(t, rows.Next(), "rows may stay open across writes")
	assert.Equal(t, 1, s.number(tx, current))
	assert.Equal(t, 0, s.number(s, current))
	require.NoError(t, tx.Commit())
	assert.Equal(t, 1, s.number(s, current))
}

func TestTx_CancellingRollsBack(t *testing.T) {
	s := newShop(t)
	ctx, cancel := context.WithCancel(t.Context())
	s.MustBeginTx(ctx, nil).MustExec(`UPDATE counter SET n = 100`)
	cancel()
	s.MustExec(increment)
	assert.Equal(t, 1, s.number(s, current))
}

func TestTx_ReadOnlyIsASnapshot(t *testing.T) {
	s := newShop(t)
	tx := s.MustBeginTx(t.Context(), &sql.TxOptions{ReadOnly: true, Isolation: sql.LevelSnapshot})
	s.MustExec(increment)
	assert.Equal(t, 0, s.number(tx, current))
	_, err := tx.Exec(increment)
	assert.ErrorIs(t, err, errcode.ReadOnly)
	require.NoError(t, tx.Commit())

	_, err = s.BeginTx(t.Context(), &sql.TxOptions{Isolation: sql.LevelLinearizable})
	assert.ErrorIs(t, err, errcode.Unsupported)
}

func TestTx_ManyAtOnceLoseNoUpdate(t *testing.T) {
	s := newShop(t)
	readThenWrite := func() error {
		tx, err := s.Beginx()
		if err != nil {
			return err
		}
		defer func() { _ = tx.Rollback() }()
		var n int
		if err := tx.Get(&n, current); err != nil {
			return err
		}
		if _, err := tx.Exec(`UPDATE counter SET n = ?`, n+1); err != nil {
			return err
		}
		return tx.Commit()
	}
	var wg sync.WaitGroup
	for range 8 {
		wg.Go(func() {
			for range 10 {
				assert.NoError(t, readThenWrite())
			}
		})
	}
	wg.Wait()
	assert.Equal(t, 80, s.number(s, current))
}

func TestTx_AStalledOneLosesTheWriteLock(t *testing.T) {
	s := newShopWithTxTime(t, "300ms")
	var stalled *sql.Tx
	testenv.Eventually(t, "a transaction writes within its time", func() bool {
		stalled = s.MustBegin().Tx
		_, err := stalled.Exec(`UPDATE counter SET n = 100`)
		if err != nil {
			require.ErrorIs(t, err, errcode.Expired)
			_ = stalled.Rollback()
		}
		return err == nil
	})
	s.MustExec(increment) // waits for the lock
	_, err := stalled.Exec(increment)
	assert.ErrorIs(t, err, errcode.Expired)
	assert.ErrorIs(t, stalled.Commit(), errcode.Expired)
	assert.Equal(t, 1, s.number(s, current))
}

func TestTx_IsNotCarriedOverToASuccessor(t *testing.T) {
	s := newShop(t)
	tx := s.MustBegin()
	tx.MustExec(increment)
	s.provider.Kill()
	s.start()
	_, err := tx.Exec(increment)
	assert.ErrorIs(t, err, errcode.Dead)
	assert.Error(t, tx.Commit())
	assert.Equal(t, 0, s.number(s, current))
}
